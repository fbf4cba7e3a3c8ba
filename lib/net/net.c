/* A stack's life, and its turn. */
#include "base/clock.h"
#include "net/ip.h"
#include "net/tcp_state.h"

#include <stdlib.h>

/* So many stay in a core's own cache from one request to the next. */
#define CACHED_CONNECTIONS_MAX 512

struct net *net_create(const struct net_settings *settings, const struct net_handlers *handlers,
                       const struct net_device *device, struct net_counters *counters,
                       uint64_t now_ns)
{
    struct net *net = calloc(1, sizeof(*net));

    ASSERT(device->mtu >= NET_MTU_MIN && device->mtu <= NET_MTU_MAX);
    if (net == NULL)
        return NULL;
    net->settings = *settings;
    net->handlers = *handlers;
    net->device = *device;
    net->counters = counters;
    net->now_ns = now_ns;
    net->now_ms = (uint32_t)(now_ns / NS_PER_MS);
    net->netmask = netmask_of(settings->prefix_length);
    net->random.state = tcp_keyed_hash(net, HASH_SEED, 0, 0);
    net->neighbours.gateway.address = settings->gateway;
    list_init(&net->pending);
    for (size_t slot = 0; slot < WHEEL_SLOTS; slot++)
        list_init(&net->wheel[slot]);
    if (!tcp_table_init(net)) {
        free(net);
        return NULL;
    }
    return net;
}

static void publish_gauges(const struct net *net)
{
    counter_set(&net->counters->tcp_connections, net->table.count);
    counter_set(&net->counters->tcp_half_open, net->table.half_open_count);
    counter_set(&net->counters->tcp_lingering, net->table.lingering_count);
    counter_set(&net->counters->tcp_buffer_bytes, net->pool.used_bytes);
}

void net_destroy(struct net *net)
{
    tcp_table_destroy(net);
    tcp_reassembly_take_back(net);
    publish_gauges(net);
    pool_destroy(&net->pool);
    free(net);
}

bool net_advance(struct net *net, uint64_t now_ns)
{
    uint32_t then_ms = net->now_ms;

    if (now_ns <= net->now_ns)
        return false;
    net->now_ns = now_ns;
    net->now_ms = (uint32_t)(now_ns / NS_PER_MS);
    if (likely(net->now_ms == then_ms))
        return false;
    arp_tick(net);
    return tcp_timers_run(net, then_ms);
}

static NEVER_INLINE void receive_in_full(struct net *net, const struct net_frame *frame)
{
    struct packet packet;

    if (ip_receive(net, frame, &packet))
        tcp_receive(net, &packet);
}

FLATTEN void net_receive(struct net *net, const struct net_frame *frames, size_t count)
{
    for (const struct net_frame *frame = frames; frame < frames + count; frame++)
        tcp_prefetch(net, frame);
    for (size_t i = 0; net->table.count > CACHED_CONNECTIONS_MAX && i < count; i++)
        tcp_prefetch_further(net, &frames[i]);
    for (const struct net_frame *frame = frames; frame < frames + count; frame++) {
        if (unlikely(!tcp_receive_usual(net, frame)))
            receive_in_full(net, frame);
    }
}

FLATTEN void net_flush(struct net *net)
{
    while (!list_is_empty(&net->pending)) {
        struct tcp *tcp = CONTAINER_OF(net->pending.next, struct tcp, in_pending);
        bool is_done = likely(tcp_has_lone_reply(net, tcp)) ? tcp_send_lone_reply(net, tcp)
                                                            : tcp_output(net, tcp);

        list_remove(&tcp->in_pending);
        tcp_timer_update(net, tcp);
        if (unlikely(!is_done)) {
            /* To the back, so that one long reply does not keep a full device to itself. */
            tcp_make_pending(net, tcp);
            break;
        }
    }
    if (unlikely(net->lent != NULL))
        tcp_reassembly_take_back(net);
    if (unlikely(!list_is_empty(&net->table.finished)))
        tcp_table_free_finished(net);
    publish_gauges(net);
}
