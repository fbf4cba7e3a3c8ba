/* The keys of a run: numbered from 0, chosen at random, and spelled as a prefix and digits. */
#pragma once

#include "base/config.h"
#include "base/random.h"
#include "options.h"

struct keys {
    uint32_t count;
    char first[KEY_BYTES_MAX]; /* key 0: the prefix and zeros */
    size_t first_length;
    uint64_t first_longer; /* the least key that has more digits */

    bool is_zipfian;
    double zeta; /* the sum of every rank's weight */
    double second_weight;
    double eta;
};

void keys_init(struct keys *keys, const struct options *options);

uint32_t keys_choose(const struct keys *keys, struct random *random);

/* `text` has room for KEY_BYTES_MAX. Returns the length, and writes no terminator. */
size_t keys_spell(const struct keys *keys, uint32_t key, char *text);
