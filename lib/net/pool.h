/* Blocks whose sizes are powers of two, recycled so that steady traffic allocates nothing. */
#pragma once

#include "base/util.h"

#define POOL_SMALLEST_SHIFT 8
#define POOL_RANKS 12
#define POOL_LARGEST_BYTES (1U << (POOL_SMALLEST_SHIFT + POOL_RANKS - 1))
#define POOL_SPARE_BYTES_MAX (4 * MIB)

struct spare_block {
    struct spare_block *next;
};

struct pool {
    struct spare_block *spares[POOL_RANKS];
    uint64_t spare_bytes;
    uint64_t used_bytes;
};

/* The size of the smallest block that holds `bytes`. */
static inline uint32_t pool_block_bytes(uint32_t bytes)
{
    return 2U << (31 - __builtin_clz((bytes - 1) | ((1U << POOL_SMALLEST_SHIFT) - 1)));
}

/* Returns NULL if there is no memory. Callers hold `used_bytes` to their own limits. */
void *pool_take(struct pool *pool, uint32_t block_bytes);
void pool_give(struct pool *pool, void *block, uint32_t block_bytes);

/* After every block has been given back. */
void pool_destroy(struct pool *pool);
