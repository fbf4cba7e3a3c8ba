/*
 * When the requests of an open loop are due. The times follow from the rate and the seed alone, so
 * a server that stalls cannot put them off. Those that are overdue take no memory. Does no I/O.
 */
#pragma once

#include "base/random.h"
#include "histogram.h"

struct schedule {
    uint64_t start_ns;
    uint64_t due_ns;  /* of the next request */
    double offset_ns; /* the same from the start, with its fraction */
    double gap_ns;    /* on average */
    bool is_even;     /* or else a Poisson process */
    struct random random;
};

void schedule_init(struct schedule *schedule, uint64_t start_ns, double per_second, bool is_even,
                   uint64_t seed);

/* Returns when the next request was due, and moves on to the one after it. */
uint64_t schedule_take(struct schedule *schedule);

/* Drops the requests that are due before `until_ns`. */
void schedule_skip(struct schedule *schedule, uint64_t until_ns);

/*
 * Records how long the requests that were due before `end_ns`, but never taken, had waited by then.
 * Returns their number. It takes them to be evenly spaced, so that the work is bounded.
 */
uint64_t schedule_record_overdue(const struct schedule *schedule, uint64_t end_ns,
                                 struct histogram *latencies_ns);
