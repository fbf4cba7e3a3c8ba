/*
 * The Internet checksum (RFC 1071). Sums are of words as they lie in memory, so a result is stored
 * without swapping its bytes.
 */
#pragma once

#include "net/wire.h"

#include <string.h>

static inline uint64_t checksum_add(uint64_t sum, uint64_t word)
{
    sum += word;
    return sum + (sum < word);
}

/* The next `length` bytes, at most 8, as a word. */
static inline uint64_t checksum_take(const uint8_t **bytes, size_t length)
{
    uint64_t word = 0;

    memcpy(&word, *bytes, length);
    *bytes += length;
    return word;
}

static inline uint64_t checksum_add_bytes(uint64_t sum, const void *start, size_t length)
{
    const uint8_t *bytes = start;
    uint64_t other = 0; /* a second chain of carries, which runs beside the first */

    for (size_t pairs = length / 16; pairs > 0; pairs--) {
        sum = checksum_add(sum, checksum_take(&bytes, 8));
        other = checksum_add(other, checksum_take(&bytes, 8));
    }
    if (length & 8)
        sum = checksum_add(sum, checksum_take(&bytes, 8));
    if (length & 4)
        other = checksum_add(other, checksum_take(&bytes, 4));
    if (length & 2)
        sum = checksum_add(sum, checksum_take(&bytes, 2));
    if (length & 1)
        other = checksum_add(other, checksum_take(&bytes, 1));
    return checksum_add(sum, other);
}

/* Adding a word to itself rotated by half leaves the sum of its halves, carry included, on top. */
static inline uint16_t checksum_fold(uint64_t sum)
{
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);

    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

static inline uint16_t checksum_of(uint64_t sum, const void *bytes, size_t length)
{
    return (uint16_t)~checksum_fold(checksum_add_bytes(sum, bytes, length));
}

/* The sum of the pseudo-header of TCP and UDP. The addresses are in host order. */
static inline uint64_t checksum_pseudo(uint32_t source, uint32_t destination, uint8_t protocol,
                                       size_t length)
{
    return htobe64((uint64_t)source + destination + protocol + length);
}
