#include "channel/counters.h"

const struct counter_info counter_infos[] = {
#define COUNTER(name, help) {#name, help, offsetof(struct worker_counters, name), false},
#define GAUGE(name, help) {#name, help, offsetof(struct worker_counters, name), true},
#include "channel/counters.def"
#undef COUNTER
#undef GAUGE

#define COUNTER(name, help) {#name, help, offsetof(struct worker_counters, net.name), false},
#define GAUGE(name, help) {#name, help, offsetof(struct worker_counters, net.name), true},
#include "net/counters.def"
#undef COUNTER
#undef GAUGE
};

const size_t counter_info_count = ARRAY_LENGTH(counter_infos);

uint64_t counters_total(const struct worker_counters *workers, size_t count, size_t offset)
{
    uint64_t total = 0;

    for (size_t i = 0; i < count; i++)
        total += counter_read((const struct counter *)((const char *)&workers[i] + offset));
    return total;
}
