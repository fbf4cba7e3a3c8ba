/* Throughput over time, in bounded space: when it is full, its samples are merged in pairs. */
#pragma once

#include "base/util.h"

#define TIMELINE_SAMPLES_MAX 512

/* Totals since the start. */
struct sample {
    uint64_t elapsed_ns;
    uint64_t answered;
    double offered;
};

struct timeline {
    unsigned merge_count;
    size_t count;
    struct sample samples[TIMELINE_SAMPLES_MAX];
};

/* A sample that comes too soon after the last one is dropped. */
void timeline_add(struct timeline *timeline, struct sample sample);
