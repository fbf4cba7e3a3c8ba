/* One stack's counters. Only the thread that runs the stack writes them. */
#pragma once

#include "base/counter.h"

struct net_counters {
#define COUNTER(name, help) struct counter name;
#define GAUGE COUNTER
#include "net/counters.def"
#undef COUNTER
#undef GAUGE
};
