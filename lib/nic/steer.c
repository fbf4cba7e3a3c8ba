/* Frames that pass from one lane to another: flows that RSS did not sort, and news for all. */
#include "nic/lane.h"

/* An mbuf's hash has done its work by the time it enters an inbox. */
enum { MARK_STEERED, MARK_SHARED };

bool steer_is_shared(const struct rte_mbuf *mbuf)
{
    return mbuf->hash.usr == MARK_SHARED;
}

static unsigned lane_of(const struct nic *nic, uint32_t flow_hash)
{
    return (unsigned)((uint64_t)flow_hash * nic->lane_count >> 32);
}

bool steer_receives(void *context, uint32_t flow_hash)
{
    const struct nic_lane *lane = context;

    return lane_of(lane->nic, flow_hash) == lane->index;
}

static void post(struct nic_lane *lane, unsigned to, struct rte_mbuf **mbufs, unsigned count)
{
    unsigned posted = rte_ring_enqueue_burst(lane->nic->inboxes[to], (void **)mbufs, count, NULL);

    counter_add(&lane->counters->nic_frames_steered, posted);
    counter_add(&lane->counters->nic_steering_full, count - posted);
    rte_pktmbuf_free_bulk(mbufs + posted, count - posted);
}

unsigned steer_burst(struct nic_lane *lane, struct rte_mbuf **mbufs, unsigned count)
{
    struct rte_mbuf *sorted[NIC_LANES_MAX][BURST_FRAMES];
    uint8_t counts[NIC_LANES_MAX] = {0};
    unsigned lane_count = lane->nic->lane_count;

    for (unsigned i = 0; i < count; i++) {
        struct net_frame frame = frame_of(mbufs[i]);
        unsigned to = lane_of(lane->nic, net_flow_hash(&frame));

        mbufs[i]->hash.usr = MARK_STEERED;
        sorted[to][counts[to]++] = mbufs[i];
    }
    for (unsigned to = 0; to < lane_count; to++) {
        if (to != lane->index && counts[to] > 0)
            post(lane, to, sorted[to], counts[to]);
    }
    memcpy(mbufs, sorted[lane->index], counts[lane->index] * sizeof(struct rte_mbuf *));
    return counts[lane->index];
}

void steer_share(void *context, const struct net_frame *frame)
{
    struct nic_lane *lane = context;

    for (unsigned to = 0; to < lane->nic->lane_count; to++) {
        if (to == lane->index)
            continue;

        struct rte_mbuf *copy = rte_pktmbuf_alloc(lane->queue->pool);
        char *bytes = copy != NULL ? rte_pktmbuf_append(copy, frame->length) : NULL;

        if (bytes == NULL) {
            rte_pktmbuf_free(copy);
            counter_add(&lane->counters->nic_steering_full, 1);
            continue;
        }
        memcpy(bytes, frame->bytes, frame->length);
        copy->vlan_tci = frame->stripped_vlan;
        copy->ol_flags = RTE_MBUF_F_RX_VLAN_STRIPPED;
        copy->hash.usr = MARK_SHARED;
        post(lane, to, &copy, 1);
    }
}
