/*
 * Zipfian ranks are drawn in constant time by the method that YCSB uses, and with its exponent.
 * The first two ranks are exact, and the rest follow a continuous approximation.
 */
#include "keys.h"

#include <endian.h>
#include <math.h>
#include <string.h>

#define THETA 0.99
#define RANKS_SUMMED 10000
#define EIGHT_DIGITS_LIMIT 100000000
#define SHORT_KEY_BYTES 32
/* A prime above any number of keys, so that multiplying by it permutes them. */
#define SCATTER UINT64_C(4222234741)

/* The sum of rank^-THETA: exact over the first ranks, and by its integral over the rest. */
static double zeta(uint32_t count)
{
    uint32_t summed = (uint32_t)min_u64(count, RANKS_SUMMED);
    double sum = (pow(count + 0.5, 1 - THETA) - pow(summed + 0.5, 1 - THETA)) / (1 - THETA);

    for (uint32_t rank = 1; rank <= summed; rank++)
        sum += pow(rank, -THETA);
    return sum;
}

void keys_init(struct keys *keys, const struct options *options)
{
    size_t prefix_bytes = strlen(options->prefix);

    *keys = (struct keys){
        .count = options->keys,
        .first_length = max_u64(options->key_bytes, prefix_bytes + 1),
        .first_longer = 1,
        .is_zipfian = options->distribution == DISTRIBUTION_ZIPFIAN,
        .zeta = zeta(options->keys),
        .second_weight = pow(2, -THETA),
    };
    memset(keys->first, '0', sizeof(keys->first));
    memcpy(keys->first, options->prefix, prefix_bytes);
    for (size_t at = prefix_bytes; at < keys->first_length && keys->first_longer <= UINT32_MAX;
         at++)
        keys->first_longer *= 10;
    if (keys->count > 2)
        keys->eta = (1 - pow(2.0 / keys->count, 1 - THETA)) / (1 - zeta(2) / keys->zeta);
}

static uint64_t zipfian_rank(const struct keys *keys, struct random *random)
{
    double uniform = (double)(random_next(random) >> 11) * 0x1p-53;

    if (uniform * keys->zeta < 1)
        return 0;
    if (uniform * keys->zeta < 1 + keys->second_weight)
        return 1;
    return (uint64_t)(keys->count * pow(keys->eta * (uniform - 1) + 1, 1 / (1 - THETA)));
}

uint32_t keys_choose(const struct keys *keys, struct random *random)
{
    if (!keys->is_zipfian)
        return (uint32_t)random_below(random, keys->count);
    /* Otherwise the popular keys would be neighbours, in the order in which they were loaded. */
    return (uint32_t)(zipfian_rank(keys, random) * SCATTER % keys->count);
}

/* With leading zeros. Each step splits every lane in two: into fours, pairs, and digits. */
static uint64_t spell_eight_digits(uint32_t number)
{
    uint64_t fours = number / 10000 | (uint64_t)(number % 10000) << 32;
    uint64_t hundreds = fours * 10486 >> 20 & UINT64_C(0x0000007f0000007f);
    uint64_t pairs = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = pairs * 103 >> 10 & UINT64_C(0x000f000f000f000f);

    return htole64((tens | (pairs - 10 * tens) << 8) + UINT64_C(0x3030303030303030));
}

static size_t spell_any(const struct keys *keys, uint32_t key, char *text)
{
    size_t length = keys->first_length;

    for (uint64_t longer = keys->first_longer; key >= longer; longer *= 10)
        length++;
    memcpy(text, keys->first, length);
    for (char *next = text + length; key > 0; key /= 10)
        *--next = (char)('0' + key % 10);
    return length;
}

size_t keys_spell(const struct keys *keys, uint32_t key, char *text)
{
    size_t length = keys->first_length;

    if (key >= EIGHT_DIGITS_LIMIT || keys->first_longer < EIGHT_DIGITS_LIMIT ||
        length > SHORT_KEY_BYTES)
        return spell_any(keys, key, text);

    uint64_t digits = spell_eight_digits(key);

    memcpy(text, keys->first, SHORT_KEY_BYTES);
    memcpy(text + length - sizeof(digits), &digits, sizeof(digits));
    return length;
}
