/*
 * Who is connected, written down for the next dataplane.
 *
 * When a process dies, no kernel resets the DPDK port's connections, and a client that is waiting
 * for a reply would wait for ever. So the next dataplane nudges each client in the guestbook, and
 * resets the connection when the client answers.
 *
 * Workers only queue changes. A thread of the guestbook's own applies them to the file within about
 * a millisecond, so no worker takes a disk fault.
 */
#pragma once

#include "net/net.h"

struct guestbook;

struct guestbook *guestbook_open(const char *directory, struct net_endpoint server,
                                 unsigned worker_count, uint32_t clients_max, struct error *error);

/* After the workers have stopped. */
void guestbook_close(struct guestbook *guestbook);

/* Each worker gives its own index. Returns false if its queue is full, and the change is lost. */
bool guestbook_note(struct guestbook *guestbook, unsigned worker, struct net_endpoint client,
                    bool is_open);

/* Has the changes that are queued written down. May make a system call. */
void guestbook_commit(struct guestbook *guestbook);

/* For the first worker, in every poll. Returns whether it nudged anyone. */
bool guestbook_nudge(struct guestbook *guestbook, struct net *net, uint64_t now_ns);
