/* A statistic that one thread writes and any thread or process reads. As cheap as an integer. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

struct counter {
    _Atomic uint64_t value;
};

static inline uint64_t counter_read(const struct counter *counter)
{
    return atomic_load_explicit(&counter->value, memory_order_relaxed);
}

static inline void counter_set(struct counter *counter, uint64_t value)
{
    atomic_store_explicit(&counter->value, value, memory_order_relaxed);
}

static inline void counter_add(struct counter *counter, uint64_t amount)
{
    counter_set(counter, counter_read(counter) + amount);
}

/* One thread's share of a gauge may wrap below zero. The sum over all threads is right. */
static inline void counter_subtract(struct counter *counter, uint64_t amount)
{
    counter_set(counter, counter_read(counter) - amount);
}
