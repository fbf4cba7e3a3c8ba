/* Writing replies into room that has been reserved. Each returns the end of what it wrote. */
#pragma once

#include "base/bytes.h"

#define NUMBER_BYTES_MAX 20

static inline char *put_span(char *at, struct span bytes)
{
    return bytes_copy(at, bytes.bytes, bytes.length);
}

static inline char *put_number(char *at, uint64_t number)
{
    if (number < 10) {
        *at = (char)('0' + number);
        return at + 1;
    }
    if (number < 100) {
        at[0] = (char)('0' + (uint8_t)number / 10);
        at[1] = (char)('0' + (uint8_t)number % 10);
        return at + 2;
    }

    char *end = at + 2;

    for (uint64_t rest = number; rest >= 100; rest /= 10)
        end++;
    for (char *digit = end; digit > at; number /= 10)
        *--digit = (char)('0' + number % 10);
    return end;
}

static inline char *put_line_end(char *at)
{
    return put_span(at, SPAN("\r\n"));
}
