/* Headers as they are on the wire. Their fields are in network order, and may be unaligned. */
#pragma once

#include "net/net.h"

#include <endian.h>

#define WIRE __attribute__((packed, may_alias))

enum { ETHER_IPV4 = 0x0800, ETHER_ARP = 0x0806, ETHER_VLAN = 0x8100 };
enum { VLAN_ID_MASK = 0x0fff };

struct ethernet_header {
    struct net_mac destination;
    struct net_mac source;
    uint16_t type;
} WIRE;

struct vlan_tag {
    uint16_t control;
    uint16_t type;
} WIRE;

enum { ARP_ETHERNET = 1 };
enum { ARP_REQUEST = 1, ARP_REPLY = 2 };

struct arp_packet {
    uint16_t hardware;
    uint16_t protocol;
    uint8_t hardware_bytes;
    uint8_t protocol_bytes;
    uint16_t operation;
    struct net_mac sender_mac;
    uint32_t sender;
    struct net_mac target_mac;
    uint32_t target;
} WIRE;

enum { PROTOCOL_ICMP = 1, PROTOCOL_TCP = 6, PROTOCOL_UDP = 17 };
enum { IP_PLAIN_HEADER = 0x45, IP_DONT_FRAGMENT = 0x4000, IP_FRAGMENT_MASK = 0x3fff };

struct ip_header {
    uint8_t version_and_words;
    uint8_t service;
    uint16_t length;
    uint16_t id;
    uint16_t fragment;
    uint8_t ttl;
    uint8_t protocol;
    uint16_t checksum;
    uint32_t source;
    uint32_t destination;
} WIRE;

static inline size_t ip_header_bytes(const struct ip_header *header)
{
    return (size_t)(header->version_and_words & 0x0f) * 4;
}

enum { ICMP_ECHO_REPLY = 0, ICMP_UNREACHABLE = 3, ICMP_ECHO = 8 };
enum { UNREACHABLE_PORT = 3, UNREACHABLE_TOO_BIG = 4 };
enum { ICMP_QUOTED_BYTES = 8 }; /* of the offending packet, after its IP header */

struct icmp_header {
    uint8_t type;
    uint8_t code;
    uint16_t checksum;
    uint16_t id;
    uint16_t sequence_or_mtu;
} WIRE;

struct udp_header {
    uint16_t source;
    uint16_t destination;
    uint16_t length;
    uint16_t checksum;
} WIRE;

enum { TCP_FIN = 0x01, TCP_SYN = 0x02, TCP_RST = 0x04, TCP_PSH = 0x08, TCP_ACK = 0x10 };

struct tcp_header {
    uint16_t source;
    uint16_t destination;
    uint32_t seq;
    uint32_t ack;
    uint8_t words; /* in the upper four bits */
    uint8_t flags;
    uint16_t window;
    uint16_t checksum;
    uint16_t urgent;
} WIRE;

enum {
    OPTION_END = 0,
    OPTION_NOP = 1,
    OPTION_MSS = 2,
    OPTION_WINDOW_SCALE = 3,
    OPTION_SACK_PERMITTED = 4,
    OPTION_SACK = 5,
    OPTION_TIMESTAMP = 8,
};

/* Two NOPs and a timestamp: the layout of RFC 7323 appendix A, which nearly every sender uses. */
enum { TIMESTAMP_PREAMBLE = 0x0101080a };

struct timestamp_option {
    uint32_t preamble;
    uint32_t value;
    uint32_t echo;
} WIRE;

struct sack_block {
    uint32_t start;
    uint32_t end;
} WIRE;

/* Sequence numbers, timestamps and our milliseconds all wrap, and compare by RFC 1982. */
static inline bool is_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

static inline uint32_t earlier(uint32_t a, uint32_t b)
{
    return is_before(a, b) ? a : b;
}

static inline uint32_t later(uint32_t a, uint32_t b)
{
    return is_before(a, b) ? b : a;
}

static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}
