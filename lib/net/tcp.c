/* What the owner of a connection can do with it. */
#include "net/tcp_state.h"

#define EPHEMERAL_PORT_FIRST 1024
#define EPHEMERAL_PORTS (65536 - EPHEMERAL_PORT_FIRST)

static bool would_receive(const struct net *net, struct net_endpoint from, uint16_t port)
{
    uint32_t hash = flow_hash(from.address, (uint32_t)from.port << 16 | port);

    return net->device.receives == NULL || net->device.receives(net->device.context, hash);
}

/* RFC 6056 section 3.3.1. Returns 0 if every port is taken. */
static uint64_t find_free_key(struct net *net, struct net_endpoint to)
{
    uint64_t start = random_below(&net->random, EPHEMERAL_PORTS);

    for (uint64_t i = start; i < start + EPHEMERAL_PORTS; i++) {
        uint16_t port = (uint16_t)(EPHEMERAL_PORT_FIRST + i % EPHEMERAL_PORTS);
        uint64_t key = tcp_key(to.address, to.port, port);

        if (port != net->settings.tcp_port && would_receive(net, to, port) &&
            tcp_table_find(net, key) == NULL)
            return key;
    }
    return 0;
}

struct tcp *tcp_connect(struct net *net, struct net_endpoint to)
{
    bool has_route = is_on_link(net, to.address) || net->settings.gateway != 0;

    if (!is_host_address(to.address) || !has_route || !tcp_table_has_room(net))
        return NULL;

    uint64_t key = find_free_key(net, to);
    struct tcp *tcp =
        key != 0 ? tcp_table_add(net, key, STATE_SYN_SENT, tcp_initial_sequence(net, key)) : NULL;

    if (tcp != NULL)
        tcp->is_owned = true;
    return tcp;
}

size_t tcp_send(struct net *net, struct tcp *tcp, struct span bytes)
{
    if (unlikely(tcp->state != STATE_ESTABLISHED && tcp->state != STATE_CLOSE_WAIT) ||
        bytes.length == 0)
        return 0;
    if (tcp->snd_una == tcp->snd_end)
        tcp->since_ms = net->now_ms;
    tcp_make_pending(net, tcp);
    return tcp_queue_append(net, tcp, bytes);
}

void tcp_pause(struct net *net, struct tcp *tcp, bool paused)
{
    tcp->is_paused = paused;

    /* A peer that still has half a window needs no update (RFC 9293 section 3.8.6.2.2). */
    if (!paused && tcp->state == STATE_ESTABLISHED &&
        tcp->rcv_edge - tcp->rcv_nxt < tcp_full_window(tcp) / 2) {
        tcp->must_ack = true;
        tcp_make_pending(net, tcp);
    }
}

void tcp_close(struct net *net, struct tcp *tcp, bool reset)
{
    ASSERT(tcp->is_owned);
    tcp->is_owned = false;
    tcp->wants_room = false;
    if (tcp->state == STATE_CLOSED || tcp->state == STATE_SYN_SENT) {
        tcp_drop(net, tcp);
        return;
    }
    if (reset) {
        tcp_send_reset(net, tcp);
        tcp_drop(net, tcp);
        return;
    }

    /* A peer that is blocked in writing might never read what is left for it. */
    tcp_pause(net, tcp, false);
    if (tcp->snd_una == tcp->snd_end)
        tcp->since_ms = net->now_ms;
    tcp_set_state(net, tcp, tcp->state == STATE_ESTABLISHED ? STATE_FIN_WAIT_1 : STATE_LAST_ACK);
    tcp_make_pending(net, tcp);
}

void tcp_nudge(struct net *net, struct net_endpoint peer)
{
    struct segment stray = {
        .key = tcp_key(peer.address, peer.port, net->settings.tcp_port),
        .seq = (uint32_t)random_next(&net->random),
        .flags = TCP_ACK,
    };

    NET_COUNT(net, tcp_nudges);
    tcp_send_segment(net, &stray);
}

struct net_endpoint tcp_peer(const struct tcp *tcp)
{
    return (struct net_endpoint){key_address(tcp->key), key_peer_port(tcp->key)};
}
