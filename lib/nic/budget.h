/* How much memory a DPDK port takes. It needs no DPDK, so that weirctl can reserve that much. */
#pragma once

#include "net/net.h"

#define BUDGET_FRAMES_FOR_LANE 12032 /* its own and its queue's */
#define FRAME_OVERHEAD_BYTES 512
#define DRIVER_HEADROOM_BYTES 256 /* before a frame, for XDP or for af_packet's own header */
#define EAL_OVERHEAD_BYTES (16 * MIB)

static inline uint16_t budget_frame_room_bytes(uint64_t mtu)
{
    uint64_t frame_bytes = mtu + NET_LINK_HEADER_BYTES_MAX + DRIVER_HEADROOM_BYTES;

    return (uint16_t)max_u64(round_up(frame_bytes, KIB), 2 * KIB);
}

/* Before the queues are known, so as if each lane had one. Objects do not straddle pages. */
static inline uint64_t budget_memory_bytes(uint16_t frame_room_bytes, unsigned lane_count)
{
    uint64_t frame_bytes = round_up(frame_room_bytes + FRAME_OVERHEAD_BYTES, 4096);

    return EAL_OVERHEAD_BYTES + frame_bytes * BUDGET_FRAMES_FOR_LANE * lane_count;
}
