/*
 * A network stack, from Ethernet to TCP. It is handed frames and a time, makes no system call, and
 * shares nothing with other stacks. One thread uses a stack.
 *
 * A turn is net_advance(), any number of net_receive() and tcp_ calls, then net_flush().
 * IPv4 addresses and ports are in host order.
 */
#pragma once

#include "base/error.h"
#include "net/counters.h"

#define NET_MAC_BYTES 6
#define NET_SECRET_BYTES 16
#define NET_MTU_MIN 576
#define NET_MTU_MAX 9216
#define NET_LINK_HEADER_BYTES_MAX 18 /* Ethernet and one VLAN tag */

struct net;
struct tcp;

struct net_mac {
    uint8_t bytes[NET_MAC_BYTES];
};

struct net_endpoint {
    uint32_t address;
    uint16_t port;
};

struct net_settings {
    uint32_t address;
    uint8_t prefix_length;
    uint32_t gateway;          /* or 0 */
    uint16_t vlan;             /* or 0 */
    uint16_t tcp_port;         /* to listen on, or 0 */
    uint16_t udp_port;         /* to listen on, or 0 */
    uint32_t connections_max;  /* not counting those half open or in TIME_WAIT */
    uint64_t buffer_bytes_max; /* for unacknowledged and out-of-order bytes */
    uint32_t keepalive_ms;     /* silence before a peer is probed; 0 never probes */
};

/*
 * What a stack tells its owner, only from within net_advance() and net_receive(). A handler may
 * make any tcp_ call. No handler mentions a connection after tcp_close().
 */
struct net_handlers {
    void *context;
    /* The handshake is done, whoever began it. Returning false resets and closes the connection. */
    bool (*opened)(void *context, struct tcp *tcp);
    /* The next bytes of the stream. They stay valid until net_flush(). */
    void (*received)(void *context, struct tcp *tcp, struct span bytes);
    /* There is room again after a short tcp_send(). */
    void (*writable)(void *context, struct tcp *tcp);
    /* The peer has sent all that it will. It can still receive. */
    void (*ended)(void *context, struct tcp *tcp);
    /* Refused, reset or timed out. The owner must still call tcp_close(). */
    void (*broken)(void *context, struct tcp *tcp);
    /* Needed only with a `udp_port`. The bytes stay valid until net_flush(). */
    void (*datagram)(void *context, struct net_endpoint from, struct span bytes);
    /* Optional: bytes may be about to arrive. It can prefetch, and must change nothing. */
    void (*expected)(struct tcp *tcp);
};

struct net_frame {
    const uint8_t *bytes;
    uint16_t length;
    uint16_t stripped_vlan; /* the tag that the device took out, or 0 */
    bool is_verified;       /* the device vouches for the TCP or UDP checksum */
    bool is_shared;         /* from another stack's share(): learnt from, but never answered */
};

/* What a stack needs of the device under it. lib/nic provides one, and so does a simulation. */
struct net_device {
    void *context;
    /*
     * Queues a frame and returns its bytes, which the stack fills before it calls again or returns.
     * Returns NULL while the device is full. If `tcp_at` is not 0, it is the offset of a TCP header
     * whose checksum covers only the pseudo-header, for the device to finish.
     */
    uint8_t *(*transmit)(void *context, size_t length, size_t tcp_at);
    /* Passes a frame on to the other stacks that have this address. NULL if there are none. */
    void (*share)(void *context, const struct net_frame *frame);
    /* Whether frames with this net_flow_hash() come to this stack. NULL if all do. */
    bool (*receives)(void *context, uint32_t flow_hash);
    struct net_mac mac;
    uint16_t mtu;
    bool finishes_tcp_checksums;
    bool has_local_peers; /* such as a veth, whose frames come with their checksums unfinished */
    uint8_t secret[NET_SECRET_BYTES]; /* random; keys sequence numbers, cookies and tables */
};

/* Copies the three structures. Returns NULL if there is no memory. */
struct net *net_create(const struct net_settings *settings, const struct net_handlers *handlers,
                       const struct net_device *device, struct net_counters *counters,
                       uint64_t now_ns);

/* Frees every connection, closed or not, and sends nothing. */
void net_destroy(struct net *net);

/* Moves the clock and runs the timers that are due. Returns whether any were. */
bool net_advance(struct net *net, uint64_t now_ns);

/* The frames' bytes must stay as they are until net_flush(). */
void net_receive(struct net *net, const struct net_frame *frames, size_t count);

/* Transmits data and acknowledgements. What the device has no room for waits for the next call. */
void net_flush(struct net *net);

/* Tells the network where this address is. Call it when the link comes up. */
void net_announce(struct net *net);

/* The same number for every frame of one TCP or UDP flow. For steering frames between stacks. */
uint32_t net_flow_hash(const struct net_frame *frame);

/* Sends one datagram from `udp_port`. Returns false if the device is full just now. */
bool udp_send(struct net *net, struct net_endpoint to, struct span header, struct span body);

/* Reads "192.0.2.1/24" and a gateway, which may be "", into `settings`. */
int net_parse_addresses(struct net_settings *settings, const char *address, const char *gateway,
                        struct error *error);
