/* What the load generator prints: progress on standard error, and the result on standard output. */
#pragma once

#include "base/clock.h"
#include "run.h"

static inline double per_second(uint64_t count, uint64_t duration_ns)
{
    return duration_ns > 0 ? (double)count * NS_PER_S / (double)duration_ns : 0;
}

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

/* Once the runners' threads have ended. */
void report_print(const struct run *run);
