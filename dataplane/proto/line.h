/* Lines, words and numbers, read as memcached reads them. */
#pragma once

#include "proto/parse.h"

#include <endian.h>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))
#define LINE_BYTES_MAX (16 * KIB)
#define LINE_WORDS_MAX 23 /* more than any command but a multi-get may have */

struct line {
    struct span text; /* up to the line's end or its first zero byte */
    size_t length;    /* with its end */
    unsigned word_count;
    struct span words[LINE_WORDS_MAX];
};

/*
 * Returns the length of the line at the front of `input` with its end, or 0 if it has no end within
 * `limit_bytes`. The parser remembers how far it has looked.
 */
size_t line_find(struct parser *parser, struct span input, size_t limit_bytes);

/* Splits a whole line, end included. */
void line_split(struct span bytes, struct line *line);

/* The line from the word at `index` on, which may be one past the last. */
struct span line_from(const struct line *line, unsigned index);

/* Returns the first space or control character, or `end`. It looks at eight bytes at a time. */
static inline const char *find_low_byte_by_words(const char *at, const char *end)
{
    for (; end - at >= 8; at += 8) {
        uint64_t bytes;

        memcpy(&bytes, at, 8);
        bytes = le64toh(bytes);

        uint64_t low = (bytes - EACH_BYTE(' ' + 1)) & ~bytes & EACH_BYTE(0x80);

        if (low != 0)
            return at + __builtin_ctzll(low) / 8;
    }
    while (at < end && (uint8_t)*at > ' ')
        at++;
    return at;
}

/* The same, sixteen at a time. The last sixteen overlap those before them. */
static inline const char *find_low_byte(const char *at, const char *end)
{
#if defined(__SSE2__)
    if (end - at >= 16) {
        for (const char *last = end - 16;; at = at + 16 < last ? at + 16 : last) {
            __m128i bytes = _mm_loadu_si128((const __m128i *)at);
            int low =
                _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes));

            if (low != 0)
                return at + __builtin_ctz((unsigned)low);
            if (at == last)
                return end;
        }
    }
#endif
    return find_low_byte_by_words(at, end);
}

/* Returns the first space or zero byte, or `end`. */
static inline const char *word_end(const char *at, const char *end)
{
    while ((at = find_low_byte(at, end)) < end && *at != ' ' && *at != '\0')
        at++;
    return at;
}

/* Takes the first word off `text`. It is empty if there is none. */
struct span word_next(struct span *text);

static inline bool word_is(struct span word, struct span wanted)
{
    return word.length == wanted.length && memcmp(word.bytes, wanted.bytes, word.length) == 0;
}

static inline bool is_line_end(const char *bytes)
{
    return memcmp(bytes, "\r\n", 2) == 0;
}

bool word_to_u64(struct span word, uint64_t *number);

/* These two keep the low 32 bits of a 64-bit number, as memcached does. */
bool word_to_u32(struct span word, uint32_t *number);
bool word_to_i32(struct span word, int32_t *number);

/* The length of a data block, which with its terminator is below 2 GiB. */
bool word_to_length(struct span word, uint32_t *length);
