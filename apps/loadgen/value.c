#include "value.h"

#include "base/random.h"

#include <string.h>

#define VERSION_DIGITS 8
#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

static struct random letter_source(const struct value_format *format, uint32_t key,
                                   uint32_t version)
{
    return (struct random){format->salt ^ ((uint64_t)key << 32 | version)};
}

static uint64_t eight_letters(struct random *source)
{
    return (random_next(source) & EACH_BYTE(0x0f)) + EACH_BYTE('g');
}

static void spell_version(uint32_t version, char *digits)
{
    for (int i = VERSION_DIGITS - 1; i >= 0; i--, version >>= 4)
        digits[i] = "0123456789abcdef"[version & 0xf];
}

void value_make_piece(const struct value_format *format, uint32_t key, uint32_t version,
                      char *piece)
{
    struct random source = letter_source(format, key, version);
    uint64_t letters = eight_letters(&source);
    size_t at = VERSION_DIGITS;

    spell_version(version, piece);
    for (; at + sizeof(letters) < format->piece_bytes; at += sizeof(letters)) {
        memcpy(piece + at, &letters, sizeof(letters));
        letters = eight_letters(&source);
    }
    memcpy(piece + at, &letters, format->piece_bytes - at);
}

static bool read_version(const char *digits, uint32_t *version)
{
    char spelled[VERSION_DIGITS];
    uint32_t sum = 0;

    /* Right for hexadecimal digits. Anything else is found out by spelling the result again. */
    for (int i = 0; i < VERSION_DIGITS; i++)
        sum = sum << 4 | (((uint8_t)digits[i] + 9U * ((uint8_t)digits[i] >> 6)) & 0xf);
    spell_version(sum, spelled);
    *version = sum;
    return memcmp(spelled, digits, VERSION_DIGITS) == 0;
}

static bool read_piece(const struct value_format *format, uint32_t key, const char *piece,
                       uint32_t *version)
{
    if (!read_version(piece, version))
        return false;

    struct random source = letter_source(format, key, *version);
    uint64_t letters = eight_letters(&source);
    size_t at = VERSION_DIGITS;

    for (; at + sizeof(letters) < format->piece_bytes; at += sizeof(letters)) {
        if (memcmp(piece + at, &letters, sizeof(letters)) != 0)
            return false;
        letters = eight_letters(&source);
    }
    return memcmp(piece + at, &letters, format->piece_bytes - at) == 0;
}

bool value_read(const struct value_format *format, uint32_t key, struct span value,
                struct writes *writes)
{
    *writes = (struct writes){0};
    for (size_t at = 0; at < value.length; at += format->piece_bytes) {
        uint32_t version = 0;

        if (value.length - at < format->piece_bytes ||
            !read_piece(format, key, value.bytes + at, &version))
            return false;

        struct writes piece = value_write(format, version);

        if (at > 0 && (piece.first != writes->first || piece.pieces <= writes->pieces))
            return false;
        *writes = (struct writes){piece.first, writes->pieces | piece.pieces};
    }
    return writes->pieces & 1;
}
