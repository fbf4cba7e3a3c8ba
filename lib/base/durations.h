/* How long things took, in buckets that double. One thread writes it, and anybody may read. */
#pragma once

#include "base/clock.h"
#include "base/counter.h"
#include "base/util.h"

/* Bucket i ends at 2^i microseconds, but the last has no end. */
#define DURATION_BUCKETS 25

struct durations {
    struct counter total_ns;
    struct counter buckets[DURATION_BUCKETS];
};

static inline void durations_add(struct durations *durations, uint64_t ns, uint64_t count)
{
    uint64_t whole_us = (ns - (ns > 0)) / NS_PER_US;
    unsigned bits = 63U - (unsigned)__builtin_clzll(2 * whole_us + 1);

    counter_add(&durations->buckets[min_u64(bits, DURATION_BUCKETS - 1)], count);
    counter_add(&durations->total_ns, ns * count);
}

/* Takes each bucket's contents to be spread evenly. It is negative if all are empty. */
static inline double durations_quantile_us(const uint64_t counts[DURATION_BUCKETS], double quantile)
{
    double rank = 0;

    for (unsigned i = 0; i < DURATION_BUCKETS; i++)
        rank += (double)counts[i];
    rank *= quantile;
    for (unsigned i = 0; i < DURATION_BUCKETS; i++) {
        double start_us = (double)(1U << i >> 1);

        if (counts[i] > 0 && rank <= (double)counts[i])
            return start_us + ((double)(1U << i) - start_us) * rank / (double)counts[i];
        rank -= (double)counts[i];
    }
    return -1;
}
