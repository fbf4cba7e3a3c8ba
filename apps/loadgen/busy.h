/*
 * How busy the load generator itself is. A thread is busy while it runs or waits for a core, except
 * when it spins with nothing to do. For the main thread.
 */
#pragma once

#include "run.h"

/* From here on, the figures may be the load generator's and not the server's. */
#define BUSY_SHARE_LIMIT 0.9

struct busy_mark {
    uint64_t wall_ns;
    uint64_t working_ns; /* on a core, for all runners together */
};

/* Only the latest mark is of use. */
struct busy_mark busy_begin(struct run *run);

/*
 * From 0 to 1: the share of the busiest thread, or of the cores that all may use if that is more.
 */
double busy_share_since(struct run *run, struct busy_mark mark);
