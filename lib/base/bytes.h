/* Copying and comparing without a call, for the lengths that most keys and small values have. */
#pragma once

#include "base/util.h"

#include <string.h>

/* Anything from one `unit` to two is covered by its first and its last, which may overlap. */
static ALWAYS_INLINE bool is_covered_by_two(size_t length, size_t unit)
{
    return length - unit <= unit;
}

static ALWAYS_INLINE void copy_ends(char *to, const char *from, size_t length, size_t unit)
{
    memcpy(to, from, unit);
    memcpy(to + length - unit, from + length - unit, unit);
}

/* As mempcpy(). */
static ALWAYS_INLINE char *bytes_copy(char *to, const char *from, size_t length)
{
    if (is_covered_by_two(length, 16))
        copy_ends(to, from, length, 16);
    else if (is_covered_by_two(length, 32))
        copy_ends(to, from, length, 32);
    else if (is_covered_by_two(length, 8))
        copy_ends(to, from, length, 8);
    else if (is_covered_by_two(length, 64))
        copy_ends(to, from, length, 64);
    else
        memcpy(to, from, length);
    return to + length;
}

static ALWAYS_INLINE bool have_equal_ends(const char *a, const char *b, size_t length, size_t unit)
{
    return memcmp(a, b, unit) == 0 && memcmp(a + length - unit, b + length - unit, unit) == 0;
}

static ALWAYS_INLINE bool bytes_equal(const char *a, const char *b, size_t length)
{
    if (is_covered_by_two(length, 8))
        return have_equal_ends(a, b, length, 8);
    if (is_covered_by_two(length, 16))
        return have_equal_ends(a, b, length, 16);
    return memcmp(a, b, length) == 0;
}
