/* Latencies, in buckets that are less than 1% of their value wide. One thread uses a histogram. */
#pragma once

#include "base/util.h"

#define HISTOGRAM_STEP_BITS 7 /* each doubling has 128 buckets */
#define HISTOGRAM_VALUE_BITS 47

struct histogram {
    uint64_t count;
    uint64_t greatest;
    uint64_t buckets[(HISTOGRAM_VALUE_BITS - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS];
};

void histogram_record(struct histogram *histogram, uint64_t value);
void histogram_record_many(struct histogram *histogram, uint64_t value, uint64_t count);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* A value that at least `fraction` of those recorded do not exceed. 0 if there are none. */
uint64_t histogram_quantile(const struct histogram *histogram, double fraction);
