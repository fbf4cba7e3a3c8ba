/*
 * The Internet checksum (RFC 1071). Sums are of words as they lie in memory, so a result is stored
 * without swapping its bytes.
 */
#pragma once

#include "net/wire.h"

#include <string.h>

#define CHECKSUM_BLOCK_BYTES 64
#define CHECKSUM_BY_WORDS_BYTES_MAX 128

static inline uint64_t checksum_add(uint64_t sum, uint64_t word)
{
    bool carry = __builtin_add_overflow(sum, word, &sum);

    return sum + carry;
}

static inline uint64_t checksum_word_at(const uint8_t *bytes)
{
    uint64_t word;

    memcpy(&word, bytes, sizeof(word));
    return word;
}

/* Sums blocks of CHECKSUM_BLOCK_BYTES, with the widest vectors that this processor has. */
uint64_t checksum_sum_blocks(const uint8_t *bytes, size_t count);

/* There is at least one byte. If there are fewer than 8, a header must lie before them. */
static ALWAYS_INLINE uint64_t checksum_add_bytes(uint64_t sum, const void *start, size_t length)
{
    const uint8_t *bytes = start;
    const uint8_t *last = bytes + length - 8;

    if (unlikely(length > CHECKSUM_BY_WORDS_BYTES_MAX)) {
        size_t count = length / CHECKSUM_BLOCK_BYTES;

        sum = checksum_add(sum, checksum_sum_blocks(bytes, count));
        bytes += count * CHECKSUM_BLOCK_BYTES;
        if (bytes == last + 8)
            return sum;
    }
    for (; bytes < last; bytes += 8)
        sum = checksum_add(sum, checksum_word_at(bytes));

    /* The last word, without the bytes that the whole words before it have covered. */
    return checksum_add(sum, htole64(le64toh(checksum_word_at(last)) >> 8 * (-length & 7)));
}

/* Adding a word to itself rotated by half leaves the sum of its halves, carry included, on top. */
static inline uint16_t checksum_fold(uint64_t sum)
{
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);

    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

static ALWAYS_INLINE uint16_t checksum_of(uint64_t sum, const void *bytes, size_t length)
{
    return (uint16_t)~checksum_fold(checksum_add_bytes(sum, bytes, length));
}

/* The sum of the pseudo-header of TCP and UDP. The addresses are in host order. */
static inline uint64_t checksum_pseudo(uint32_t source, uint32_t destination, uint8_t protocol,
                                       size_t length)
{
    return htobe64((uint64_t)source + destination + protocol + length);
}
