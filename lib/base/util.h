/* Small tools that every module uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CACHE_LINE_BYTES 64
#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define CACHE_ALIGNED __attribute__((aligned(CACHE_LINE_BYTES)))
#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NEVER_INLINE __attribute__((noinline))
/* For the loops that every request passes through: all that they call is inlined into them. */
#define FLATTEN __attribute__((flatten))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* Checks one of our own invariants, in release builds too. Never use it on outside input. */
#define ASSERT(condition) \
    (likely(condition) ? (void)0 : assertion_failed(#condition, __FILE__, __LINE__))

__attribute__((noreturn, cold)) void assertion_failed(const char *condition, const char *file,
                                                      int line);

/* Bytes that belong to somebody else. Not terminated. */
struct span {
    const char *bytes;
    size_t length;
};

#define SPAN(literal) ((struct span){"" literal, sizeof(literal) - 1})

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* The least power of two that holds `capacity` entries, at `load` to a bucket. */
static inline uint64_t bucket_count_for(uint64_t capacity, uint64_t load)
{
    uint64_t count = 1;

    while (count * load < capacity)
        count *= 2;
    return count;
}

/* `unit` is a power of two. */
static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) & ~(unit - 1);
}
