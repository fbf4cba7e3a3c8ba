/* What the load generator prints: progress on standard error, and the result on standard output. */
#pragma once

#include "base/clock.h"
#include "run.h"

static inline double per_second(uint64_t count, uint64_t duration_ns)
{
    return duration_ns > 0 ? (double)count * NS_PER_S / (double)duration_ns : 0;
}

static inline double step_per_second(const struct step *step)
{
    return per_second(step->ops, step->ended_ns - step->began_ns);
}

static inline double latency_us(const struct histogram *latencies_ns, double fraction)
{
    return (double)histogram_quantile(latencies_ns, fraction) / NS_PER_US;
}

/* Those that are reported. The last is the greatest. */
#define QUANTILE_COUNT 4

extern const struct quantile {
    const char *name;
    const char *json_name;
    double fraction;
} quantiles[QUANTILE_COUNT];

/* One phase's line. A terminal sees it redrawn, and a file gets a new one each second. */
struct progress {
    enum phase phase;
    uint64_t start_ns;
    uint64_t swept_at_start;
    uint64_t shown_ns;
    uint64_t answered_when_shown;
    bool is_on_screen;
};

struct progress progress_begin(const struct run *run, enum phase phase);
void progress_show(struct progress *progress, const struct run *run);
void progress_end(const struct progress *progress);

/* After run_gather(). */
void report_print(const struct run *run);
