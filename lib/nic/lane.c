/* A lane's life, and its turn. */
#include "nic/lane.h"
#include "base/log.h"

#include <rte_errno.h>

#define LOOK_INTERVAL_NS (5 * NS_PER_MS)

/* Drops that mean a mistake in the set-up, which would otherwise show only as clients that hang. */
static const struct {
    size_t counter_offset;
    const char *text;
} warnings[] = {
    {offsetof(struct net_counters, ip_unfinished_checksum),
     "a peer leaves its checksums for a device to finish, so its TCP cannot get through; "
     "run `ethtool -K DEVICE tx off` on the peer"},
    {offsetof(struct net_counters, ip_truncated),
     "packets arrive cut short, as when a peer's segmentation offload or MTU makes them too large; "
     "run `ethtool -K DEVICE tso off gso off` on the peer and `ethtool -K DEVICE gro off` here"},
    {offsetof(struct net_counters, arp_conflicts),
     "another host claims the DPDK port's address; give one of them another"},
    {offsetof(struct net_counters, ip_no_route),
     "a client is outside the DPDK port's subnet, so it gets no answer; set dpdk.gateway"},
};

struct nic_lane *nic_attach(struct nic *nic, unsigned index, const struct net_handlers *handlers,
                            struct net_counters *counters, struct error *error)
{
    ASSERT(index < nic->lane_count);

    /* This is what gives the thread its own cache in each pool. */
    if (rte_thread_register() < 0) {
        eal_fail(error, -rte_errno, "DPDK has no room for another thread");
        return NULL;
    }

    struct nic_lane *lane = calloc(1, sizeof(*lane));
    struct net_device device = nic->device;

    device.context = lane;
    device.transmit = transmit_frame;
    device.share = nic->lane_count > 1 ? steer_share : NULL;
    device.receives = nic->is_steered ? steer_receives : NULL;
    if (lane != NULL)
        lane->net = net_create(&nic->net, handlers, &device, counters, clock_monotonic_ns());
    if (lane == NULL || lane->net == NULL) {
        error_format(error, "no memory for a network stack");
        free(lane);
        return NULL;
    }
    lane->nic = nic;
    lane->counters = counters;
    lane->queue = &nic->queues[index % nic->queue_count];
    lane->index = (uint16_t)index;
    lane->owns_queue = index < nic->queue_count;
    return lane;
}

void nic_detach(struct nic_lane *lane)
{
    nic_flush(lane);
    net_destroy(lane->net);
    rte_pktmbuf_free_bulk(lane->backlog, lane->backlog_count);
    rte_pktmbuf_free_bulk(lane->spares, lane->spare_count);
    free(lane);
}

struct net *nic_stack(struct nic_lane *lane)
{
    return lane->net;
}

static void catch_up(struct counter *counter, uint64_t *seen, uint64_t total)
{
    counter_add(counter, total - *seen);
    *seen = total;
}

/* The first lane speaks for the device. */
static void follow_monitor(struct nic_lane *lane)
{
    const struct monitor *monitor = &lane->nic->monitor;
    uint32_t link_changes = monitor->link_changes;

    catch_up(&lane->counters->nic_missed, &lane->missed, monitor->missed);
    catch_up(&lane->counters->nic_errors, &lane->errors, monitor->errors);
    if (link_changes == lane->link_changes)
        return;
    counter_add(&lane->counters->nic_link_changes, link_changes - lane->link_changes);
    lane->link_changes = link_changes;
    if (link_changes & 1)
        net_announce(lane->net);
}

static void look_around(struct nic_lane *lane)
{
    lane->next_look_ns = lane->now_ns + LOOK_INTERVAL_NS;
    if (lane->index == 0)
        follow_monitor(lane);
    for (unsigned i = 0; i < ARRAY_LENGTH(warnings); i++) {
        const void *counter = (const char *)lane->counters + warnings[i].counter_offset;

        if (counter_read(counter) > 0 && !(lane->warned & 1U << i)) {
            lane->warned |= 1U << i;
            log_warning("%s", warnings[i].text);
        }
    }
}

/* The `count` mbufs that follow those already lent are lent too. */
static void feed_stack(struct nic_lane *lane, unsigned count, bool is_from_inbox)
{
    struct rte_mbuf **mbufs = lane->lent + lane->lent_count;
    struct net_frame frames[BURST_FRAMES];
    size_t frame_count = 0;

    for (unsigned i = 0; i < count; i++) {
        if (unlikely(mbufs[i]->nb_segs > 1)) {
            counter_add(&lane->counters->nic_oversized, 1);
            continue;
        }

        struct net_frame *frame = &frames[frame_count++];

        *frame = frame_of(mbufs[i]);
        frame->is_shared = is_from_inbox && steer_is_shared(mbufs[i]);
        __builtin_prefetch(frame->bytes);
        __builtin_prefetch(frame->bytes + CACHE_LINE_BYTES);
    }
    lane->lent_count += count;
    net_receive(lane->net, frames, frame_count);
}

static bool poll_device(struct nic_lane *lane)
{
    struct nic *nic = lane->nic;
    struct rte_mbuf **mbufs = lane->lent + lane->lent_count;

    if (!device_enter(nic))
        return false;

    unsigned count = rte_eth_rx_burst(nic->port, lane->index, mbufs, BURST_FRAMES);

    device_leave(nic);
    if (count == 0)
        return false;
    counter_add(&lane->counters->nic_frames_received, count);
    if (unlikely(tap_is_on(nic)))
        tap_show(lane, mbufs, count);
    feed_stack(lane, nic->is_steered ? steer_burst(lane, mbufs, count) : count, false);
    return true;
}

static bool poll_inbox(struct nic_lane *lane, struct rte_ring *inbox)
{
    void **mbufs = (void **)(lane->lent + lane->lent_count);
    unsigned count = rte_ring_sc_dequeue_burst(inbox, mbufs, BURST_FRAMES, NULL);

    feed_stack(lane, count, true);
    return count > 0;
}

bool nic_poll(struct nic_lane *lane, uint64_t now_ns)
{
    struct rte_ring *inbox = lane->nic->inboxes[lane->index];
    struct rte_ring *outbox = lane->queue->outbox;
    bool is_busy = net_advance(lane->net, now_ns);

    ASSERT(lane->lent_count == 0);
    lane->now_ns = now_ns;
    if (unlikely(now_ns >= lane->next_look_ns))
        look_around(lane);
    if (lane->owns_queue) {
        is_busy |= poll_device(lane);
        is_busy |= outbox != NULL && !rte_ring_empty(outbox);
    }
    if (inbox != NULL)
        is_busy |= poll_inbox(lane, inbox);
    return is_busy;
}

/* Replies go out in the mbufs that the requests came in, which are still in the cache. */
static void take_back_lent(struct nic_lane *lane)
{
    for (unsigned i = 0; i < lane->lent_count; i++) {
        struct rte_mbuf *mbuf = lane->lent[i];

        if (likely(lane->spare_count < LENT_FRAMES_MAX && mbuf->nb_segs == 1 &&
                   RTE_MBUF_DIRECT(mbuf) && rte_mbuf_refcnt_read(mbuf) == 1)) {
            rte_pktmbuf_reset(mbuf);
            lane->spares[lane->spare_count++] = mbuf;
        } else {
            rte_pktmbuf_free(mbuf);
        }
    }
    lane->lent_count = 0;
}

void nic_flush(struct nic_lane *lane)
{
    take_back_lent(lane);
    net_flush(lane->net);
    transmit_flush(lane);
}
