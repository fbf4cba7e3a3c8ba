/* Showing the device's frames to a capture. */
#include "nic/lane.h"

void nic_tap(struct nic *nic, nic_tapper *tapper, void *context)
{
    nic->tapper_context = context;
    nic->tapper = tapper;
}

NEVER_INLINE void tap_show(struct nic_lane *lane, struct rte_mbuf *const *mbufs, unsigned count)
{
    nic_tapper *tapper = lane->nic->tapper;
    struct net_frame frames[BURST_FRAMES];

    for (unsigned first = 0; tapper != NULL && first < count; first += BURST_FRAMES) {
        size_t length = min_u64(count - first, BURST_FRAMES);

        for (size_t i = 0; i < length; i++)
            frames[i] = frame_of(mbufs[first + i]);
        tapper(lane->nic->tapper_context, lane->index, frames, length);
    }
}
