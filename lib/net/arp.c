/* ARP (RFC 826), and the table of neighbours that it fills. */
#include "net/ip.h"

#define ASK_INTERVAL_MS 100 /* between requests for one address */
#define GATEWAY_RETRY_MS 1000
#define GATEWAY_REFRESH_MS 30000
#define ANNOUNCEMENTS 2 /* RFC 5227 section 2.3 */
#define ANNOUNCE_INTERVAL_MS 2000

static const struct net_mac everyone = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

static void send_packet(struct net *net, uint16_t operation, const struct net_mac *to,
                        uint32_t target)
{
    struct arp_packet *packet = ethernet_begin(net, to, ETHER_ARP, sizeof(*packet), false);

    if (packet == NULL)
        return;
    *packet = (struct arp_packet){
        .hardware = htobe16(ARP_ETHERNET),
        .protocol = htobe16(ETHER_IPV4),
        .hardware_bytes = NET_MAC_BYTES,
        .protocol_bytes = sizeof(target),
        .operation = htobe16(operation),
        .sender_mac = net->device.mac,
        .sender = htobe32(net->settings.address),
        .target = htobe32(target),
    };
    if (operation == ARP_REPLY)
        packet->target_mac = *to;
    else
        NET_COUNT(net, arp_requests_sent);
}

static void ask(struct net *net, struct neighbour *neighbour, uint32_t interval_ms)
{
    if (net->now_ms - neighbour->asked_ms < interval_ms)
        return;
    neighbour->asked_ms = net->now_ms;
    send_packet(net, ARP_REQUEST, &everyone, neighbour->address);
}

static struct neighbour *set_of(struct net *net, uint32_t address)
{
    return net->neighbours.sets[address % NEIGHBOUR_SETS];
}

static struct neighbour *find(struct net *net, uint32_t address)
{
    struct neighbour *set = set_of(net, address);

    if (address == net->settings.gateway)
        return &net->neighbours.gateway;
    for (unsigned way = 0; way < NEIGHBOUR_WAYS; way++) {
        if (set[way].address == address)
            return &set[way];
    }
    return NULL;
}

static uint32_t idle_ms(const struct net *net, const struct neighbour *neighbour)
{
    return neighbour->address == 0 ? UINT32_MAX : net->now_ms - neighbour->used_ms;
}

/* Connections keep their own copy of a MAC address, so an eviction does not disturb them. */
static struct neighbour *find_or_add(struct net *net, uint32_t address)
{
    struct neighbour *set = set_of(net, address);
    struct neighbour *neighbour = find(net, address);

    if (neighbour == NULL) {
        neighbour = &set[0];
        for (unsigned way = 1; way < NEIGHBOUR_WAYS; way++) {
            if (idle_ms(net, &set[way]) > idle_ms(net, neighbour))
                neighbour = &set[way];
        }
        *neighbour =
            (struct neighbour){.address = address, .asked_ms = net->now_ms - ASK_INTERVAL_MS};
    }
    neighbour->used_ms = net->now_ms;
    return neighbour;
}

static void learn(struct net *net, struct neighbour *neighbour, const struct net_mac *mac)
{
    if (neighbour->is_known && mac_equals(&neighbour->mac, mac))
        return;
    neighbour->mac = *mac;
    neighbour->is_known = true;
    net->neighbours.epoch++;
}

static bool is_well_formed(const struct arp_packet *packet, size_t length)
{
    return length >= sizeof(*packet) && packet->hardware == htobe16(ARP_ETHERNET) &&
           packet->protocol == htobe16(ETHER_IPV4) && packet->hardware_bytes == NET_MAC_BYTES &&
           packet->protocol_bytes == sizeof(packet->sender) && !(packet->sender_mac.bytes[0] & 1);
}

void arp_receive(struct net *net, const struct net_frame *frame, const uint8_t *bytes,
                 size_t length)
{
    const struct arp_packet *packet = (const struct arp_packet *)bytes;

    if (!is_well_formed(packet, length)) {
        NET_COUNT(net, arp_malformed);
        return;
    }

    uint32_t sender = be32toh(packet->sender);
    bool is_for_us = be32toh(packet->target) == net->settings.address;

    if (sender == net->settings.address) {
        if (mac_equals(&packet->sender_mac, &net->device.mac))
            NET_COUNT(net, arp_other_host);
        else
            NET_COUNT(net, arp_conflicts);
        return;
    }

    /* Only another stack may know this sender, and need to hear that it has moved. */
    if (!frame->is_shared && net->device.share != NULL)
        net->device.share(net->device.context, frame);
    if (is_host_address(sender) && is_on_link(net, sender)) {
        struct neighbour *neighbour = is_for_us ? find_or_add(net, sender) : find(net, sender);

        if (neighbour != NULL)
            learn(net, neighbour, &packet->sender_mac);
    }
    if (frame->is_shared)
        return;
    if (!is_for_us)
        NET_COUNT(net, arp_other_host);
    else if (packet->operation == htobe16(ARP_REQUEST))
        send_packet(net, ARP_REPLY, &packet->sender_mac, sender);
}

void arp_observe(struct net *net, const struct packet *packet)
{
    const struct net_mac *mac = &((const struct ethernet_header *)packet->frame->bytes)->source;

    if (!is_on_link(net, packet->source) || mac->bytes[0] & 1)
        return;

    struct neighbour *neighbour = find_or_add(net, packet->source);

    /* Only ARP may change what is known. */
    if (!neighbour->is_known)
        learn(net, neighbour, mac);
    else if (!mac_equals(&neighbour->mac, mac))
        ask(net, neighbour, ASK_INTERVAL_MS);
}

static struct neighbour *next_hop_to(struct net *net, uint32_t address)
{
    if (is_on_link(net, address))
        return find_or_add(net, address);
    return net->settings.gateway != 0 ? &net->neighbours.gateway : NULL;
}

bool arp_resolve(struct net *net, uint32_t address, struct net_mac *mac)
{
    struct neighbour *neighbour = next_hop_to(net, address);

    if (neighbour == NULL) {
        NET_COUNT(net, ip_no_route);
        return false;
    }
    if (!neighbour->is_known) {
        NET_COUNT(net, arp_unresolved);
        ask(net, neighbour, ASK_INTERVAL_MS);
        return false;
    }
    *mac = neighbour->mac;
    return true;
}

void arp_doubt(struct net *net, uint32_t address)
{
    struct neighbour *neighbour = next_hop_to(net, address);

    if (neighbour != NULL)
        ask(net, neighbour, ASK_INTERVAL_MS);
}

void arp_tick(struct net *net)
{
    struct neighbours *neighbours = &net->neighbours;
    struct neighbour *gateway = &neighbours->gateway;

    if (neighbours->announcements_left > 0 && !is_before(net->now_ms, neighbours->announce_ms)) {
        neighbours->announcements_left--;
        neighbours->announce_ms = net->now_ms + ANNOUNCE_INTERVAL_MS;
        send_packet(net, ARP_REQUEST, &everyone, net->settings.address);
    }
    if (gateway->address != 0)
        ask(net, gateway, gateway->is_known ? GATEWAY_REFRESH_MS : GATEWAY_RETRY_MS);
}

void net_announce(struct net *net)
{
    net->neighbours.announcements_left = ANNOUNCEMENTS;
    net->neighbours.announce_ms = net->now_ms;
    net->neighbours.gateway.asked_ms = net->now_ms - GATEWAY_REFRESH_MS;
    arp_tick(net);
}
