#include "histogram.h"

#define STEPS (UINT64_C(1) << HISTOGRAM_STEP_BITS)
#define VALUE_MAX ((UINT64_C(1) << HISTOGRAM_VALUE_BITS) - 1)

static size_t bucket_of(uint64_t value)
{
    unsigned shift = 63U - (unsigned)__builtin_clzll(value | STEPS) - HISTOGRAM_STEP_BITS;

    return shift * STEPS + (value >> shift);
}

static uint64_t greatest_in(size_t bucket)
{
    uint64_t shift = max_u64(bucket / STEPS, 1) - 1;

    return ((bucket - shift * STEPS + 1) << shift) - 1;
}

void histogram_record_many(struct histogram *histogram, uint64_t value, uint64_t count)
{
    histogram->buckets[bucket_of(min_u64(value, VALUE_MAX))] += count;
    histogram->count += count;
    histogram->greatest = max_u64(histogram->greatest, value);
}

void histogram_record(struct histogram *histogram, uint64_t value)
{
    histogram_record_many(histogram, value, 1);
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i < ARRAY_LENGTH(into->buckets); i++)
        into->buckets[i] += from->buckets[i];
    into->count += from->count;
    into->greatest = max_u64(into->greatest, from->greatest);
}

uint64_t histogram_quantile(const struct histogram *histogram, double fraction)
{
    uint64_t seen = 0;

    for (size_t i = 0; i < ARRAY_LENGTH(histogram->buckets); i++) {
        seen += histogram->buckets[i];
        if ((double)seen >= fraction * (double)histogram->count)
            return min_u64(greatest_in(i), histogram->greatest);
    }
    return histogram->greatest;
}
