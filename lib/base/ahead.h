/*
 * The text in weir_progress that lists the records which were applied ahead of a lane's LSN: hex
 * numbers between commas, each the distance from the one before, and the first from that LSN.
 */
#pragma once

#include "base/util.h"

#define AHEAD_DIGITS_MAX 16

/* Writes a distance and a comma, in at most AHEAD_DIGITS_MAX + 1 bytes. Returns their end. */
static inline char *ahead_put(char *at, uint64_t distance)
{
    for (int shift = (63 - __builtin_clzll(distance | 1)) & ~3; shift >= 0; shift -= 4)
        *at++ = "0123456789abcdef"[(distance >> shift) & 15];
    *at++ = ',';
    return at;
}

/* Moves `*lsn` on to the next record. If it returns false with text left, that is malformed. */
static inline bool ahead_next(struct span *text, uint64_t *lsn)
{
    uint64_t distance = 0;
    size_t length = 0;

    for (; length < text->length && text->bytes[length] != ','; length++) {
        char digit = text->bytes[length];
        bool is_decimal = digit >= '0' && digit <= '9';

        if (length == AHEAD_DIGITS_MAX || !(is_decimal || (digit >= 'a' && digit <= 'f')))
            return false;
        distance = distance << 4 | (uint64_t)(is_decimal ? digit - '0' : digit - 'a' + 10);
    }
    if (length == 0 || __builtin_add_overflow(*lsn, distance, lsn))
        return false;
    length += length < text->length;
    *text = (struct span){text->bytes + length, text->length - length};
    return true;
}
