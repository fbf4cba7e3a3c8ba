/*
 * A TCP connection, as its owner sees it. net.h has the events. Nothing leaves until net_flush().
 */
#pragma once

#include "net/net.h"

#define TCP_OWNER_BYTES 24

/* Every connection begins with TCP_OWNER_BYTES for its owner's use, zeroed and pointer-aligned. */
static inline void *tcp_owner(struct tcp *tcp)
{
    return tcp;
}

static inline struct tcp *tcp_of_owner(const void *owner)
{
    return (struct tcp *)owner;
}

/*
 * Begins a handshake, and opened() or broken() follows. Returns NULL if there is no room for the
 * connection, no free port or no route. Replies must reach this stack, so it has to be the only one
 * on its device.
 */
struct tcp *tcp_connect(struct net *net, struct net_endpoint to);

/*
 * Copies as many bytes as fit, once the connection has opened. After a short count, writable() or
 * broken() follows.
 */
size_t tcp_send(struct net *net, struct tcp *tcp, struct span bytes);

/* While a connection is paused its window does not move, so at most one window more arrives. */
void tcp_pause(struct net *net, struct tcp *tcp, bool paused);

/*
 * Gives the connection up. The stack still delivers what tcp_send() accepted and then ends the
 * stream, unless `reset` asks it to abort.
 */
void tcp_close(struct net *net, struct tcp *tcp, bool reset);

/*
 * Sends a stray acknowledgement from `tcp_port`. A peer that still has a connection to an earlier
 * stack answers it, and is then reset. To any other peer it does nothing.
 */
void tcp_nudge(struct net *net, struct net_endpoint peer);

struct net_endpoint tcp_peer(const struct tcp *tcp);
