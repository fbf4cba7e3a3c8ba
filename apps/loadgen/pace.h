/*
 * When a runner may begin an operation, and from when its latency counts.
 *
 * In a closed loop it begins one whenever a connection has room. In an open loop it follows a
 * schedule, and latency counts from when the operation was due, however long it then had to wait
 * for a connection. So a stall weighs on every request that it delayed.
 */
#pragma once

#include "operation.h"
#include "schedule.h"

#include <stdatomic.h>

/* One runner's share of a step of the open loop. */
struct lap {
    struct schedule schedule;
    uint64_t measured_from_ns; /* what is due before then is the warm-up */
    uint64_t served_count;
    struct histogram latencies_ns;
};

struct pace {
    struct lap *laps; /* one for each step; NULL in a closed loop */
    /* Once the main thread has put a lap here, it is the runner's until that has ended. */
    struct lap *_Atomic lap;
    bool is_early; /* an operation was refused for that reason; the driver clears this */
};

static inline struct lap *pace_lap(const struct pace *pace)
{
    return atomic_load_explicit(&pace->lap, memory_order_acquire);
}

/* Returns false if no operation is due yet. */
static inline bool pace_admit(struct pace *pace, uint64_t now_ns, struct arrival *arrival)
{
    struct lap *lap = pace_lap(pace);

    if (lap == NULL) {
        *arrival = (struct arrival){NULL, now_ns};
        return true;
    }
    if (now_ns >= lap->measured_from_ns)
        schedule_skip(&lap->schedule, lap->measured_from_ns);
    pace->is_early = lap->schedule.due_ns > now_ns;
    if (!pace->is_early)
        *arrival = (struct arrival){lap, schedule_take(&lap->schedule)};
    return !pace->is_early;
}

/* There is nothing to send, so nothing is overdue. */
static inline void pace_rest(struct pace *pace, uint64_t now_ns)
{
    struct lap *lap = pace_lap(pace);

    pace->is_early = lap != NULL;
    if (lap != NULL)
        schedule_skip(&lap->schedule, now_ns + 1);
}

/* One that failed counts too: leaving out those that time out would hide the worst stalls. */
static inline bool lap_record(struct arrival arrival, bool is_served, uint64_t now_ns)
{
    if (arrival.due_ns < arrival.lap->measured_from_ns)
        return false;
    histogram_record(&arrival.lap->latencies_ns, now_ns - arrival.due_ns);
    arrival.lap->served_count += is_served;
    return is_served;
}
