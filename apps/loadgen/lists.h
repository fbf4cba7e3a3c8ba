/* The flags whose values are lists: the sizes of values, and the rates of an open loop. */
#pragma once

#include "base/error.h"

#define SIZE_RANGES_MAX 32
#define SIZE_BYTES_MIN 16
#define SIZE_BYTES_MAX (128 * MIB)

#define RATES_MAX 32
#define RATE_MAX 1000000000

/* A histogram of sizes. Within a range, each is as likely as any other. */
struct sizes {
    unsigned count;
    uint32_t least;
    uint32_t greatest;
    struct size_range {
        uint32_t least;
        uint32_t greatest;
        uint32_t weight_so_far; /* its own, and that of those before it */
    } ranges[SIZE_RANGES_MAX];
};

struct rates {
    unsigned count;
    uint32_t per_second[RATES_MAX];
};

/*
 * Such as "32", "100-1000" or "32:90,1000-4000:10". A weight follows the colon, and defaults to 1.
 */
int sizes_parse(struct sizes *sizes, struct span text, struct error *error);

/* The same for a key in every run. */
uint32_t sizes_of_key(const struct sizes *sizes, uint32_t key);

/* Such as "1000" or "10k,20k,1M". Empty text has none. */
int rates_parse(struct rates *rates, struct span text, struct error *error);
