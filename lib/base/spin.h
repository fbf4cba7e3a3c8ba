/* A lock for sections of a few hundred instructions. All zero is unlocked. */
#pragma once

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

#define SPINS_BEFORE_YIELD 256

struct spin {
    atomic_bool held;
};

/* One round of a wait. It yields in the end, since the holder may be waiting for this core. */
static inline void spin_relax(unsigned *rounds)
{
    if (++*rounds >= SPINS_BEFORE_YIELD)
        sched_yield();
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

static inline bool spin_try_lock(struct spin *spin)
{
    return !atomic_load_explicit(&spin->held, memory_order_relaxed) &&
           !atomic_exchange_explicit(&spin->held, true, memory_order_acquire);
}

static inline void spin_lock(struct spin *spin)
{
    for (unsigned rounds = 0; !spin_try_lock(spin);)
        spin_relax(&rounds);
}

static inline void spin_unlock(struct spin *spin)
{
    atomic_store_explicit(&spin->held, false, memory_order_release);
}
