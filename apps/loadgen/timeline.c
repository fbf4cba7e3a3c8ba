#include "timeline.h"

#include "base/clock.h"

#define FIRST_INTERVAL_NS (100 * NS_PER_MS)

void timeline_add(struct timeline *timeline, struct sample sample)
{
    struct sample *samples = timeline->samples;
    uint64_t interval_ns = FIRST_INTERVAL_NS << timeline->merge_count;
    uint64_t previous_ns = timeline->count > 0 ? samples[timeline->count - 1].elapsed_ns : 0;

    if (sample.elapsed_ns - previous_ns < interval_ns)
        return;
    samples[timeline->count++] = sample;
    if (timeline->count < TIMELINE_SAMPLES_MAX)
        return;
    timeline->count /= 2;
    timeline->merge_count++;
    for (size_t i = 0; i < timeline->count; i++)
        samples[i] = samples[2 * i + 1];
}
