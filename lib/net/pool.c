#include "net/pool.h"

#include <stdlib.h>

static struct spare_block **spares_of(struct pool *pool, uint32_t block_bytes)
{
    return &pool->spares[__builtin_ctz(block_bytes) - POOL_SMALLEST_SHIFT];
}

void *pool_take(struct pool *pool, uint32_t block_bytes)
{
    struct spare_block **spares = spares_of(pool, block_bytes);
    struct spare_block *block = *spares;

    if (likely(block != NULL)) {
        *spares = block->next;
        pool->spare_bytes -= block_bytes;
    } else {
        block = aligned_alloc(CACHE_LINE_BYTES, block_bytes);
        if (block == NULL)
            return NULL;
    }
    pool->used_bytes += block_bytes;
    return block;
}

void pool_give(struct pool *pool, void *block, uint32_t block_bytes)
{
    struct spare_block **spares = spares_of(pool, block_bytes);
    struct spare_block *spare = block;

    pool->used_bytes -= block_bytes;
    if (unlikely(pool->spare_bytes + block_bytes > POOL_SPARE_BYTES_MAX)) {
        free(block);
        return;
    }
    spare->next = *spares;
    *spares = spare;
    pool->spare_bytes += block_bytes;
}

void pool_destroy(struct pool *pool)
{
    ASSERT(pool->used_bytes == 0);
    for (unsigned rank = 0; rank < POOL_RANKS; rank++) {
        while (pool->spares[rank] != NULL) {
            struct spare_block *spare = pool->spares[rank];

            pool->spares[rank] = spare->next;
            free(spare);
        }
    }
}
