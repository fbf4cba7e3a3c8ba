/* One thread's share of the device. Private to lib/nic. */
#pragma once

#include "nic/device.h"

#define LENT_FRAMES_MAX (2 * BURST_FRAMES) /* a burst from the device, and one from other lanes */

struct nic_lane {
    struct nic *nic;
    struct net *net;
    struct net_counters *counters;
    struct queue *queue; /* its own, or the one that it sends through */
    uint16_t index;
    bool owns_queue;
    uint64_t now_ns;
    uint64_t next_look_ns;
    uint64_t drained_ns; /* when the backlog was last empty, or moved */
    uint32_t link_changes;
    unsigned warned; /* a bit for each warning that has been given */
    uint64_t missed;
    uint64_t errors;

    unsigned lent_count;
    unsigned spare_count;
    unsigned backlog_count;
    unsigned offered_count; /* of the backlog, which the device has had no room for */
    struct rte_mbuf *lent[LENT_FRAMES_MAX];
    struct rte_mbuf *spares[LENT_FRAMES_MAX];
    struct rte_mbuf *backlog[BACKLOG_FRAMES];
};

static inline struct net_frame frame_of(const struct rte_mbuf *mbuf)
{
    return (struct net_frame){
        .bytes = rte_pktmbuf_mtod(mbuf, const uint8_t *),
        .length = mbuf->data_len,
        .stripped_vlan = mbuf->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED ? mbuf->vlan_tci : 0,

        /* The bit is also part of L4_CKSUM_NONE: unfinished, but the bytes are vouched for. */
        .is_verified = mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_GOOD,
    };
}

/* tap.c */

void tap_show(struct nic_lane *lane, struct rte_mbuf *const *mbufs, unsigned count);

static inline bool tap_is_on(const struct nic *nic)
{
    return atomic_load_explicit(&nic->tapper, memory_order_relaxed) != NULL;
}

/* steer.c */

/* Passes on the frames that are other lanes', and returns how many are left at the front. */
unsigned steer_burst(struct nic_lane *lane, struct rte_mbuf **mbufs, unsigned count);
/* A net_device's share(). */
void steer_share(void *context, const struct net_frame *frame);
/* Of a frame that came out of an inbox. */
bool steer_receives(void *context, uint32_t flow_hash);

bool steer_is_shared(const struct rte_mbuf *mbuf);

/* transmit.c */

/* A net_device's transmit(). */
uint8_t *transmit_frame(void *context, size_t length, size_t tcp_at);
/* Hands on as much of the backlog as there is room for, and what other lanes have queued. */
void transmit_flush(struct nic_lane *lane);
