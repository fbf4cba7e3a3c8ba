/*
 * A lane's way out. Frames that the device has no room for wait in a backlog, and when that is full
 * too, TCP keeps its bytes. So a busy link loses nothing here.
 */
#include "nic/lane.h"

#define STALL_NS (500 * NS_PER_MS) /* after which TCP has sent them again anyway */

static unsigned hand_on(struct nic_lane *lane)
{
    struct nic *nic = lane->nic;

    if (!lane->owns_queue)
        return rte_ring_enqueue_burst(lane->queue->outbox, (void **)lane->backlog,
                                      lane->backlog_count, NULL);
    if (!device_enter(nic))
        return 0;
    if (unlikely(tap_is_on(nic)))
        tap_show(lane, lane->backlog + lane->offered_count,
                 lane->backlog_count - lane->offered_count);

    unsigned count =
        rte_eth_tx_burst(nic->port, lane->index, lane->backlog, (uint16_t)lane->backlog_count);

    device_leave(nic);
    lane->offered_count = lane->backlog_count - count;
    counter_add(&lane->counters->nic_frames_sent, count);
    return count;
}

static void drain(struct nic_lane *lane)
{
    unsigned count = hand_on(lane);

    if (count == 0)
        return;
    lane->drained_ns = lane->now_ns;
    lane->backlog_count -= count;
    memmove(lane->backlog, lane->backlog + count, lane->backlog_count * sizeof(struct rte_mbuf *));
}

static struct rte_mbuf *take_mbuf(struct nic_lane *lane)
{
    if (unlikely(lane->spare_count == 0)) {
        if (rte_pktmbuf_alloc_bulk(lane->queue->pool, lane->spares, BURST_FRAMES) != 0)
            return NULL;
        lane->spare_count = BURST_FRAMES;
    }
    return lane->spares[--lane->spare_count];
}

uint8_t *transmit_frame(void *context, size_t length, size_t tcp_at)
{
    struct nic_lane *lane = context;

    /* Every frame before this one is complete. */
    if (lane->backlog_count % BURST_FRAMES == 0 && lane->backlog_count > 0)
        drain(lane);

    struct rte_mbuf *mbuf = lane->backlog_count < BACKLOG_FRAMES ? take_mbuf(lane) : NULL;

    if (unlikely(mbuf == NULL))
        return NULL;
    mbuf->data_len = (uint16_t)length;
    mbuf->pkt_len = (uint32_t)length;
    if (tcp_at != 0) {
        size_t ip_bytes = sizeof(struct rte_ipv4_hdr);

        mbuf->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_TCP_CKSUM;
        mbuf->tx_offload = rte_mbuf_tx_offload(tcp_at - ip_bytes, ip_bytes, 0, 0, 0, 0, 0);
    }
    lane->backlog[lane->backlog_count++] = mbuf;
    return rte_pktmbuf_mtod(mbuf, uint8_t *);
}

void transmit_flush(struct nic_lane *lane)
{
    struct rte_ring *outbox = lane->queue->outbox;

    if (lane->owns_queue && outbox != NULL)
        lane->backlog_count +=
            rte_ring_sc_dequeue_burst(outbox, (void **)(lane->backlog + lane->backlog_count),
                                      BACKLOG_FRAMES - lane->backlog_count, NULL);
    if (lane->backlog_count == 0)
        lane->drained_ns = lane->now_ns;
    else
        drain(lane);
    if (unlikely(lane->now_ns - lane->drained_ns > STALL_NS)) {
        counter_add(&lane->counters->nic_transmit_stalled, lane->backlog_count);
        rte_pktmbuf_free_bulk(lane->backlog, lane->backlog_count);
        lane->backlog_count = 0;
        lane->offered_count = 0;
    }
}
