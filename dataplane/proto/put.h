/* Writing replies into room that has been reserved. Each returns the end of what it wrote. */
#pragma once

#include "base/util.h"

#include <string.h>

#define NUMBER_BYTES_MAX 20

static inline char *put_span(char *at, struct span bytes)
{
    return mempcpy(at, bytes.bytes, bytes.length);
}

static inline char *put_number(char *at, uint64_t number)
{
    if (number < 10) {
        *at = (char)('0' + number);
        return at + 1;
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
