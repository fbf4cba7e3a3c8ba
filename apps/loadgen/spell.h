/* Writing words and numbers into a buffer that has room, and reading them off the front of text. */
#pragma once

#include "base/util.h"

#include <string.h>

#define NUMBER_DIGITS_MAX 19

static inline char *put(char *out, struct span text)
{
    return mempcpy(out, text.bytes, text.length);
}

static inline char *put_number(char *out, uint64_t number)
{
    char digits[NUMBER_DIGITS_MAX + 1];
    char *start = digits + sizeof(digits);

    do {
        *--start = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    return mempcpy(out, start, (size_t)(digits + sizeof(digits) - start));
}

static inline struct span skip(struct span text, size_t length)
{
    return (struct span){text.bytes + length, text.length - length};
}

/* Moves past `word` if the text starts with it. */
static inline bool take(struct span *text, struct span word)
{
    if (text->length < word.length || memcmp(text->bytes, word.bytes, word.length) != 0)
        return false;
    *text = skip(*text, word.length);
    return true;
}

static inline bool take_number(struct span *text, uint64_t *number)
{
    size_t digits = 0;

    *number = 0;
    while (digits < min_u64(text->length, NUMBER_DIGITS_MAX) && text->bytes[digits] >= '0' &&
           text->bytes[digits] <= '9')
        *number = *number * 10 + (uint64_t)(text->bytes[digits++] - '0');
    *text = skip(*text, digits);
    return digits > 0;
}
