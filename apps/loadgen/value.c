#include "value.h"

#include "base/random.h"

#include <endian.h>
#include <string.h>

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

static uint64_t letter_source(const struct value_format *format, uint32_t key, uint32_t version)
{
    return random_next(&(struct random){format->salt ^ ((uint64_t)key << 32 | version)});
}

/* The source is well mixed already, so a step need only keep the words from repeating. */
static uint64_t eight_letters(uint64_t *source)
{
    *source = __builtin_bswap64(*source) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return (*source >> 4 & EACH_BYTE(0x0f)) + EACH_BYTE('g');
}

/* All eight digits at once: each nibble gets a byte, which then becomes its character. */
static uint64_t spell_version(uint32_t version)
{
    uint64_t nibbles = version;

    nibbles = (nibbles | nibbles << 16) & UINT64_C(0x0000ffff0000ffff);
    nibbles = (nibbles | nibbles << 8) & UINT64_C(0x00ff00ff00ff00ff);
    nibbles = (nibbles | nibbles << 4) & EACH_BYTE(0x0f);

    uint64_t is_letter = (nibbles + EACH_BYTE(6)) >> 4 & EACH_BYTE(1);

    return htobe64(nibbles + EACH_BYTE('0') + is_letter * ('a' - '0' - 10));
}

/* The inverse. What it makes of other characters does not spell them again. */
static uint32_t version_of(uint64_t digits)
{
    uint64_t is_letter = be64toh(digits) >> 6 & EACH_BYTE(1);
    uint64_t nibbles = (be64toh(digits) + is_letter * 9) & EACH_BYTE(0x0f);

    nibbles = (nibbles | nibbles >> 4) & UINT64_C(0x00ff00ff00ff00ff);
    nibbles = (nibbles | nibbles >> 8) & UINT64_C(0x0000ffff0000ffff);
    return (uint32_t)(nibbles | nibbles >> 16);
}

char *value_make_piece(const struct value_format *format, uint32_t key, uint32_t version,
                       char *piece)
{
    uint64_t source = letter_source(format, key, version);
    uint64_t word = spell_version(version);
    size_t piece_bytes = value_piece_bytes(format, key);
    size_t at = 0;

    for (; at + sizeof(word) <= piece_bytes; at += sizeof(word)) {
        memcpy(piece + at, &word, sizeof(word));
        word = eight_letters(&source);
    }
    return mempcpy(piece + at, &word, piece_bytes - at);
}

static ALWAYS_INLINE bool read_piece(const struct value_format *format, uint32_t key,
                                     const char *piece, size_t piece_bytes, uint32_t *version)
{
    uint64_t word = 0;
    size_t at = 0;

    memcpy(&word, piece, sizeof(word));
    *version = version_of(word);
    word = spell_version(*version);

    uint64_t source = letter_source(format, key, *version);

    for (; at + sizeof(word) <= piece_bytes; at += sizeof(word)) {
        if (memcmp(piece + at, &word, sizeof(word)) != 0)
            return false;
        word = eight_letters(&source);
    }
    return at == piece_bytes || memcmp(piece + at, &word, piece_bytes - at) == 0;
}

bool value_read(const struct value_format *format, uint32_t key, struct span value,
                struct writes *writes)
{
    size_t piece_bytes = value_piece_bytes(format, key);

    *writes = (struct writes){0, 1};
    if (format->pieces_max == 1)
        return value.length == piece_bytes &&
               read_piece(format, key, value.bytes, piece_bytes, &writes->first);

    writes->pieces = 0;
    for (size_t at = 0; at < value.length; at += piece_bytes) {
        uint32_t version = 0;

        if (value.length - at < piece_bytes ||
            !read_piece(format, key, value.bytes + at, piece_bytes, &version))
            return false;

        struct writes piece = value_write(format, version);

        if (at > 0 && (piece.first != writes->first || piece.pieces <= writes->pieces))
            return false;
        *writes = (struct writes){piece.first, writes->pieces | piece.pieces};
    }
    return writes->pieces & 1;
}
