#include "net/ip.h"

/* What follows the Ethernet header and any VLAN tag. */
struct contents {
    const uint8_t *bytes;
    size_t length;
    uint16_t type;
    uint16_t vlan;
};

static inline bool unwrap(const struct net_frame *frame, struct contents *contents)
{
    const struct ethernet_header *header = (const struct ethernet_header *)frame->bytes;

    if (frame->length < sizeof(*header) + sizeof(struct vlan_tag))
        return false;
    *contents = (struct contents){
        .bytes = frame->bytes + sizeof(*header),
        .length = frame->length - sizeof(*header),
        .type = be16toh(header->type),
        .vlan = frame->stripped_vlan & VLAN_ID_MASK,
    };
    if (contents->type == ETHER_VLAN && contents->vlan == 0) {
        const struct vlan_tag *tag = (const struct vlan_tag *)contents->bytes;

        contents->bytes += sizeof(*tag);
        contents->length -= sizeof(*tag);
        contents->type = be16toh(tag->type);
        contents->vlan = be16toh(tag->control) & VLAN_ID_MASK;
    }
    return true;
}

static bool is_peer_address(const struct net *net, uint32_t address)
{
    /* The two smallest kinds of subnet have no broadcast address (RFC 3021). */
    bool is_broadcast =
        address == (net->settings.address | ~net->netmask) && net->settings.prefix_length < 31;

    return is_host_address(address) && address != net->settings.address && !is_broadcast;
}

/* Returns the counter of the reason to drop a packet, or NULL if there is none. */
static struct counter *find_fault(const struct net *net, const struct contents *contents)
{
    const struct ip_header *header = (const struct ip_header *)contents->bytes;
    struct net_counters *counters = net->counters;

    if (contents->length < sizeof(*header) || header->version_and_words >> 4 != 4)
        return &counters->ip_malformed;

    size_t header_bytes = ip_header_bytes(header);
    size_t length = be16toh(header->length);

    if (header_bytes < sizeof(*header) || length < header_bytes)
        return &counters->ip_malformed;
    if (be32toh(header->destination) != net->settings.address)
        return &counters->ip_other_host;
    if (length > contents->length)
        return &counters->ip_truncated;
    if ((likely(header_bytes == sizeof(*header)) ? checksum_of(0, header, sizeof(*header))
                                                 : checksum_of(0, header, header_bytes)) != 0)
        return &counters->ip_bad_checksum;
    if (header->fragment & htobe16(IP_FRAGMENT_MASK))
        return &counters->ip_fragments;
    if (!is_peer_address(net, be32toh(header->source)))
        return &counters->ip_bad_source;
    return NULL;
}

static bool receive_packet(struct net *net, const struct net_frame *frame,
                           const struct contents *contents, struct packet *packet)
{
    const struct ip_header *header = (const struct ip_header *)contents->bytes;
    struct counter *fault = find_fault(net, contents);

    if (unlikely(fault != NULL)) {
        counter_add(fault, 1);
        return false;
    }
    *packet = (struct packet){
        .frame = frame,
        .header = header,
        .payload = contents->bytes + ip_header_bytes(header),
        .length = (uint32_t)(be16toh(header->length) - ip_header_bytes(header)),
        .source = be32toh(header->source),
    };
    if (likely(header->protocol == PROTOCOL_TCP))
        return true;
    if (header->protocol == PROTOCOL_UDP)
        udp_receive(net, packet);
    else if (header->protocol == PROTOCOL_ICMP)
        icmp_receive(net, packet);
    else
        NET_COUNT(net, ip_other_protocol);
    return false;
}

bool ip_receive(struct net *net, const struct net_frame *frame, struct packet *packet)
{
    const struct ethernet_header *header = (const struct ethernet_header *)frame->bytes;
    struct contents contents;

    if (unlikely(!unwrap(frame, &contents))) {
        NET_COUNT(net, eth_truncated);
        return false;
    }

    bool is_ours = mac_equals(&header->destination, &net->device.mac);
    bool is_for_all = header->destination.bytes[0] & 1;

    if (unlikely(contents.vlan != net->settings.vlan))
        NET_COUNT(net, eth_other_vlan);
    else if (likely(contents.type == ETHER_IPV4 && is_ours))
        return receive_packet(net, frame, &contents, packet);
    else if (contents.type == ETHER_ARP && (is_ours || is_for_all))
        arp_receive(net, frame, contents.bytes, contents.length);
    else if (contents.type == ETHER_ARP || contents.type == ETHER_IPV4)
        NET_COUNT(net, eth_other_host);
    else
        NET_COUNT(net, eth_other_protocol);
    return false;
}

bool ip_route(struct net *net, uint32_t to, size_t length, struct net_mac *next_hop)
{
    if (sizeof(struct ip_header) + length > net->device.mtu) {
        NET_COUNT(net, ip_too_large);
        return false;
    }
    return arp_resolve(net, to, next_hop);
}

uint32_t net_flow_hash(const struct net_frame *frame)
{
    struct contents contents;
    uint32_t ports;

    if (!unwrap(frame, &contents) || contents.type != ETHER_IPV4 ||
        contents.length < sizeof(struct ip_header))
        return 0;

    const struct ip_header *header = (const struct ip_header *)contents.bytes;

    if (contents.length < ip_header_bytes(header) + sizeof(ports))
        return 0;
    memcpy(&ports, contents.bytes + ip_header_bytes(header), sizeof(ports));
    return flow_hash(be32toh(header->source), be32toh(ports));
}
