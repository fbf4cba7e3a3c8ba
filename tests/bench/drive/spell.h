/* A spell of work: some of the workers run, each on a core of its own, and are timed. */
#pragma once

#include "feed.h"

struct spell {
    struct work work;
    uint64_t workers;
    uint64_t requests;     /* for each worker, or 0 to go by the clock */
    uint64_t milliseconds; /* if it does */
    uint64_t times_turns;  /* which costs a system call for each */
};

/* Prints what it measured as one line of JSON. */
void spell_run(const struct spell *spell, struct worker **workers, struct feed **feeds);
