/* ICMP (RFC 792): ping, closed UDP ports, and the messages of path MTU discovery (RFC 1191). */
#include "net/ip.h"
#include "net/tcp_state.h"

static void send_message(struct net *net, const struct packet *cause, struct icmp_header header,
                         const void *body, size_t body_bytes)
{
    size_t length = sizeof(header) + body_bytes;
    struct net_mac next_hop;

    arp_observe(net, cause);
    if (!ip_route(net, cause->source, length, &next_hop))
        return;

    struct icmp_header *message = ip_begin(net, &next_hop, cause->source, PROTOCOL_ICMP, length);

    if (message == NULL)
        return;
    header.checksum = 0;
    *message = header;
    memcpy(message + 1, body, body_bytes);
    message->checksum = checksum_of(0, message, length);
}

/* Returns whether the message quoted a segment that is in flight from this stack. */
static bool heed_too_big(struct net *net, const struct icmp_header *header, size_t quoted_bytes)
{
    const struct ip_header *quoted = (const struct ip_header *)(header + 1);

    if (quoted_bytes < sizeof(*quoted) ||
        quoted_bytes < ip_header_bytes(quoted) + ICMP_QUOTED_BYTES ||
        quoted->protocol != PROTOCOL_TCP || be32toh(quoted->source) != net->settings.address)
        return false;

    const struct tcp_header *segment =
        (const struct tcp_header *)((const uint8_t *)quoted + ip_header_bytes(quoted));
    struct tcp *tcp =
        tcp_table_find(net, tcp_key(be32toh(quoted->destination), be16toh(segment->destination),
                                    be16toh(segment->source)));

    return tcp != NULL &&
           tcp_heed_path_mtu(net, tcp, be32toh(segment->seq), be16toh(header->sequence_or_mtu));
}

void icmp_receive(struct net *net, const struct packet *packet)
{
    const struct icmp_header *header = (const struct icmp_header *)packet->payload;

    if (packet->length < sizeof(*header) || checksum_of(0, header, packet->length) != 0) {
        NET_COUNT(net, icmp_malformed);
        return;
    }

    size_t body_bytes = packet->length - sizeof(*header);

    if (header->type == ICMP_ECHO) {
        struct icmp_header reply = *header;

        reply.type = ICMP_ECHO_REPLY;
        send_message(net, packet, reply, header + 1, body_bytes);
        NET_COUNT(net, icmp_echoes);
        return;
    }
    if (header->type == ICMP_UNREACHABLE && header->code == UNREACHABLE_TOO_BIG) {
        if (heed_too_big(net, header, body_bytes))
            return;

        /* It came from a router, so it was not steered with the flow that it is about. */
        if (!packet->frame->is_shared && net->device.share != NULL)
            net->device.share(net->device.context, packet->frame);
    }
    NET_COUNT(net, icmp_ignored);
}

void icmp_refuse_port(struct net *net, const struct packet *packet)
{
    struct icmp_header header = {.type = ICMP_UNREACHABLE, .code = UNREACHABLE_PORT};

    send_message(net, packet, header, packet->header,
                 ip_header_bytes(packet->header) + ICMP_QUOTED_BYTES);
}
