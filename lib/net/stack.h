/* A stack's state, and the layers below TCP. Private to lib/net. */
#pragma once

#include "base/list.h"
#include "base/random.h"
#include "net/checksum.h"
#include "net/pool.h"

#define NEIGHBOUR_SETS 1024
#define NEIGHBOUR_WAYS 4
#define WHEEL_SLOTS 4096 /* of a millisecond each */

#define NET_COUNT(net, name) counter_add(&(net)->counters->name, 1)

struct neighbour {
    uint32_t address; /* 0 if the entry is free */
    uint32_t used_ms;
    uint32_t asked_ms;
    struct net_mac mac;
    bool is_known;
};

struct neighbours {
    uint32_t epoch; /* moves when a MAC address does, which tells connections to look again */
    uint32_t announce_ms;
    unsigned announcements_left;
    struct neighbour gateway;
    struct neighbour sets[NEIGHBOUR_SETS][NEIGHBOUR_WAYS];
};

struct tcp_table {
    struct tcp **buckets;
    uint64_t multiplier; /* secret and odd, so that a peer cannot aim at one bucket */
    unsigned shift;
    uint32_t count;
    uint32_t half_open_count;
    uint32_t lingering_count;
    struct list lingering; /* oldest first */
    struct list finished;  /* to be freed by the next flush */
};

struct net {
    struct net_settings settings;
    struct net_handlers handlers;
    struct net_device device;
    struct net_counters *counters;
    uint64_t now_ns;
    uint32_t now_ms;
    uint32_t netmask;
    struct random random;

    struct tcp_table table;
    struct list pending; /* connections that the next flush must visit */
    struct pool pool;
    struct held_segment *lent; /* reassembled bytes that the owner may read until the next flush */
    uint64_t cookies_until_ns; /* no cookie of ours can come back after this */
    struct neighbours neighbours;
    struct list wheel[WHEEL_SLOTS];
};

/* An IPv4 packet for this host. */
struct packet {
    const struct net_frame *frame;
    const struct ip_header *header;
    const uint8_t *payload;
    uint32_t length; /* of the payload */
    uint32_t source;
};

static inline bool mac_equals(const struct net_mac *a, const struct net_mac *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

/* False of "this network", loopback, multicast and broadcast (RFC 1122 section 3.2.1.3). */
static inline bool is_host_address(uint32_t address)
{
    uint32_t first = address >> 24;

    return first != 0 && first != 127 && first >> 4 != 0xe && address != UINT32_MAX;
}

static inline uint32_t netmask_of(uint8_t prefix_length)
{
    return (uint32_t)(UINT64_MAX << (32 - prefix_length));
}

static inline bool is_on_link(const struct net *net, uint32_t address)
{
    return ((address ^ net->settings.address) & net->netmask) == 0;
}

/* arp.c */

void arp_receive(struct net *net, const struct net_frame *frame, const uint8_t *bytes,
                 size_t length);

/* Notes where a packet came from, so that its answer need not wait for ARP. */
void arp_observe(struct net *net, const struct packet *packet);

/* Finds the next hop to an address. If that is not known, asks for it and returns false. */
bool arp_resolve(struct net *net, uint32_t address, struct net_mac *mac);

/* Asks again for the next hop to an address that has stopped answering. */
void arp_doubt(struct net *net, uint32_t address);

void arp_tick(struct net *net);

/* Of frames from a peer. Its port is the upper half of `ports`. */
static inline uint32_t flow_hash(uint32_t peer_address, uint32_t ports)
{
    /* The generator's mixing spreads any pattern of ports, such as Linux's even ones. */
    return (uint32_t)random_next(&(struct random){(uint64_t)peer_address << 32 | ports});
}

/* icmp.c */

void icmp_receive(struct net *net, const struct packet *packet);
void icmp_refuse_port(struct net *net, const struct packet *packet);

/* udp.c */

void udp_receive(struct net *net, const struct packet *packet);
