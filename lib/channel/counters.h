/* One worker's counters. They live in the channel, so that control reads them without asking. */
#pragma once

#include "base/counter.h"
#include "base/util.h"
#include "net/counters.h"

struct worker_counters {
#define COUNTER(name, help) struct counter name;
#define GAUGE COUNTER
#include "channel/counters.def"
#undef COUNTER
#undef GAUGE
    struct net_counters net;
} CACHE_ALIGNED;

struct counter_info {
    const char *name;
    const char *help;
    size_t offset; /* in struct worker_counters */
    bool is_gauge;
};

extern const struct counter_info counter_infos[];
extern const size_t counter_info_count;

/* The sum of one counter over `count` workers. */
uint64_t counters_total(const struct worker_counters *workers, size_t count, size_t offset);
