/* UDP (RFC 768), on one port. */
#include "net/ip.h"

#define NO_CHECKSUM 0

void udp_receive(struct net *net, const struct packet *packet)
{
    const struct udp_header *header = (const struct udp_header *)packet->payload;

    if (packet->length < sizeof(*header) || be16toh(header->length) != packet->length) {
        NET_COUNT(net, udp_malformed);
        return;
    }
    if (header->checksum != NO_CHECKSUM &&
        !ip_verify_payload(net, packet, header->checksum, &net->counters->udp_bad_checksum))
        return;
    if (net->settings.udp_port == 0 || be16toh(header->destination) != net->settings.udp_port) {
        NET_COUNT(net, udp_closed_port);
        icmp_refuse_port(net, packet);
        return;
    }

    struct net_endpoint from = {packet->source, be16toh(header->source)};
    struct span bytes = {(const char *)(header + 1), packet->length - sizeof(*header)};

    arp_observe(net, packet);
    net->handlers.datagram(net->handlers.context, from, bytes);
}

bool udp_send(struct net *net, struct net_endpoint to, struct span header, struct span body)
{
    size_t length = sizeof(struct udp_header) + header.length + body.length;
    struct net_mac next_hop;

    if (!ip_route(net, to.address, length, &next_hop))
        return true;

    struct udp_header *datagram = ip_begin(net, &next_hop, to.address, PROTOCOL_UDP, length);

    if (datagram == NULL)
        return false;
    *datagram = (struct udp_header){
        .source = htobe16(net->settings.udp_port),
        .destination = htobe16(to.port),
        .length = htobe16((uint16_t)length),
    };
    memcpy(mempcpy(datagram + 1, header.bytes, header.length), body.bytes, body.length);

    uint64_t pseudo = checksum_pseudo(net->settings.address, to.address, PROTOCOL_UDP, length);
    uint16_t checksum = checksum_of(pseudo, datagram, length);

    datagram->checksum = checksum == NO_CHECKSUM ? UINT16_MAX : checksum;
    return true;
}
