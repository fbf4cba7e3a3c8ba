/* Ethernet and IPv4 framing. What every segment passes through is inline. Private to lib/net. */
#pragma once

#include "net/stack.h"

#define IP_TTL_HOPS 64

/* Queues a frame, and returns where its payload goes, or NULL if the device is full. */
static ALWAYS_INLINE void *ethernet_begin(struct net *net, const struct net_mac *to, uint16_t type,
                                          size_t length, bool has_unfinished_tcp)
{
    uint16_t vlan = net->settings.vlan;
    size_t header_bytes = sizeof(struct ethernet_header) + (vlan ? sizeof(struct vlan_tag) : 0);
    size_t tcp_at = has_unfinished_tcp ? header_bytes + sizeof(struct ip_header) : 0;
    uint8_t *bytes = net->device.transmit(net->device.context, header_bytes + length, tcp_at);
    struct ethernet_header *header = (struct ethernet_header *)bytes;

    if (unlikely(bytes == NULL)) {
        NET_COUNT(net, nic_transmit_full);
        return NULL;
    }
    header->destination = *to;
    header->source = net->device.mac;
    header->type = htobe16(vlan ? ETHER_VLAN : type);
    if (vlan)
        *(struct vlan_tag *)(header + 1) = (struct vlan_tag){htobe16(vlan), htobe16(type)};
    return bytes + header_bytes;
}

/* Likewise for a packet. It is never fragmented, so it needs no identification (RFC 6864). */
static ALWAYS_INLINE void *ip_begin(struct net *net, const struct net_mac *next_hop, uint32_t to,
                                    uint8_t protocol, size_t length)
{
    size_t total = sizeof(struct ip_header) + length;
    bool is_unfinished = protocol == PROTOCOL_TCP && net->device.finishes_tcp_checksums;
    struct ip_header *header = ethernet_begin(net, next_hop, ETHER_IPV4, total, is_unfinished);
    uint64_t sum = (IP_PLAIN_HEADER << 8) + total + IP_DONT_FRAGMENT + (IP_TTL_HOPS << 8) +
                   protocol + net->settings.address + to;

    if (unlikely(header == NULL))
        return NULL;
    *header = (struct ip_header){
        .version_and_words = IP_PLAIN_HEADER,
        .length = htobe16((uint16_t)total),
        .fragment = htobe16(IP_DONT_FRAGMENT),
        .ttl = IP_TTL_HOPS,
        .protocol = protocol,
        .checksum = htobe16((uint16_t)~checksum_fold(sum)),
        .source = htobe32(net->settings.address),
        .destination = htobe32(to),
    };
    return header + 1;
}

/* Finds the next hop for a payload of `length`. Returns false if the packet has to be dropped. */
bool ip_route(struct net *net, uint32_t to, size_t length, struct net_mac *next_hop);

/* Deals with every frame but a TCP segment for this host, for which it returns true. */
bool ip_receive(struct net *net, const struct net_frame *frame, struct packet *packet);

/* Checks a TCP or UDP checksum, which is `field`. Counts a wrong one in `wrong`. */
static inline bool ip_verify_payload(struct net *net, const struct packet *packet, uint16_t field,
                                     struct counter *wrong)
{
    uint64_t pseudo = checksum_pseudo(packet->source, net->settings.address,
                                      packet->header->protocol, packet->length);

    if (packet->frame->is_verified || checksum_of(pseudo, packet->payload, packet->length) == 0)
        return true;

    /* A sender that counts on its device puts just the pseudo-header's sum in the field. */
    bool is_unfinished = field == checksum_fold(pseudo);

    if (is_unfinished && net->device.has_local_peers)
        return true;
    counter_add(is_unfinished ? &net->counters->ip_unfinished_checksum : wrong, 1);
    return false;
}
