/* Reading and mending frames by their offsets in the RFCs, with none of the stack's own code. */
#pragma once

#include "net/net.h"

#include <string.h>

#define FRAME_BYTES_MAX (NET_MTU_MAX + NET_LINK_HEADER_BYTES_MAX)

enum { FIN = 0x01, SYN = 0x02, RST = 0x04, PSH = 0x08, ACK = 0x10 };
enum { ICMP = 1, TCP = 6, UDP = 17 };

static inline uint32_t get(const uint8_t *bytes, size_t length)
{
    uint32_t value = 0;

    for (size_t i = 0; i < length; i++)
        value = value << 8 | bytes[i];
    return value;
}

/* Returns the end of what it wrote. */
static inline uint8_t *put(uint8_t *bytes, size_t length, uint32_t value)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)(value >> 8 * (length - 1 - i));
    return bytes + length;
}

static inline uint16_t sum_words(uint32_t sum, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i + 1 < length; i += 2)
        sum += (uint32_t)bytes[i] << 8 | bytes[i + 1];
    if (length % 2)
        sum += (uint32_t)bytes[length - 1] << 8;
    while (sum > 0xffff)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)sum;
}

/* Where the payload of Ethernet begins. Its type is in the two bytes before. */
static inline uint8_t *network_header(uint8_t *frame)
{
    return frame + (get(frame + 12, 2) == 0x8100 ? 18 : 14);
}

static inline uint8_t *transport_header(uint8_t *ip)
{
    return ip + (ip[0] & 0x0f) * 4;
}

static inline size_t transport_length(uint8_t *ip)
{
    return get(ip + 2, 2) - (size_t)(transport_header(ip) - ip);
}

static inline uint16_t pseudo_sum(uint8_t *ip)
{
    return ip[9] == ICMP ? 0 : sum_words(ip[9] + (uint32_t)transport_length(ip), ip + 12, 8);
}

static inline uint8_t *transport_checksum(uint8_t *ip)
{
    return transport_header(ip) + (ip[9] == TCP ? 16 : ip[9] == UDP ? 6 : 2);
}

static inline void mend_checksums(uint8_t *ip)
{
    put(ip + 10, 2, 0);
    put(ip + 10, 2, (uint16_t)~sum_words(0, ip, (size_t)(transport_header(ip) - ip)));
    put(transport_checksum(ip), 2, 0);
    put(transport_checksum(ip), 2,
        (uint16_t)~sum_words(pseudo_sum(ip), transport_header(ip), transport_length(ip)));
}

static inline bool has_right_checksums(uint8_t *ip)
{
    return sum_words(0, ip, 20) == 0xffff &&
           sum_words(pseudo_sum(ip), transport_header(ip), transport_length(ip)) == 0xffff;
}

/* What a device with the offload does: it sums the segment as it stands. */
static inline void finish_tcp_checksum(uint8_t *frame, size_t length, size_t tcp_at)
{
    put(frame + tcp_at + 16, 2, (uint16_t)~sum_words(0, frame + tcp_at, length - tcp_at));
}

/* Returns the option's first byte, or NULL. */
static inline uint8_t *find_option(uint8_t *tcp, uint8_t kind)
{
    for (uint8_t *at = tcp + 20; at < tcp + (tcp[12] >> 4) * 4; at += *at == 1 ? 1 : at[1]) {
        if (*at == kind)
            return at;
    }
    return NULL;
}
