#include "buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define SMALLEST_SHIFT 9
#define SPARE_BYTES_MAX (16 * MIB)

static size_t rank_bytes(unsigned rank)
{
    return (size_t)1 << (SMALLEST_SHIFT + rank);
}

static unsigned rank_of(size_t bytes)
{
    if (bytes <= rank_bytes(0))
        return 0;
    return (unsigned)(64 - __builtin_clzll(bytes - 1) - SMALLEST_SHIFT);
}

/* A spare block's first word points to the next of its size. */
static void *take_spare(struct buffer_pool *pool, unsigned rank)
{
    void *block = pool->spare[rank];

    pool->spare[rank] = *(void **)block;
    pool->spare_bytes -= rank_bytes(rank);
    return block;
}

static void free_block(struct buffer_pool *pool, void *block, unsigned rank)
{
    free(block);
    counter_subtract(pool->allocated_bytes, rank_bytes(rank));
}

static void free_spares(struct buffer_pool *pool)
{
    for (unsigned rank = 0; rank < BUFFER_RANKS; rank++) {
        while (pool->spare[rank] != NULL)
            free_block(pool, take_spare(pool, rank), rank);
    }
}

static bool is_within_limit(const struct buffer_pool *pool, size_t more_bytes)
{
    return counter_read(pool->allocated_bytes) + more_bytes <= pool->limit_bytes;
}

static void *take_block(struct buffer_pool *pool, unsigned rank)
{
    if (rank >= BUFFER_RANKS)
        return NULL;
    if (pool->spare[rank] != NULL)
        return take_spare(pool, rank);

    /* The smallest blocks are exempt, so that greedy clients cannot starve modest ones. */
    if (rank > 0 && !is_within_limit(pool, rank_bytes(rank))) {
        free_spares(pool);
        if (!is_within_limit(pool, rank_bytes(rank)))
            return NULL;
    }

    void *block = malloc(rank_bytes(rank));

    if (block != NULL)
        counter_add(pool->allocated_bytes, rank_bytes(rank));
    return block;
}

static void return_block(struct buffer_pool *pool, void *block, size_t bytes)
{
    unsigned rank = (unsigned)__builtin_ctzll(bytes) - SMALLEST_SHIFT;

    if (unlikely(pool->spare_bytes + bytes > SPARE_BYTES_MAX)) {
        free_block(pool, block, rank);
        return;
    }
    *(void **)block = pool->spare[rank];
    pool->spare[rank] = block;
    pool->spare_bytes += bytes;
}

void buffer_pool_init(struct buffer_pool *pool, uint64_t limit_bytes,
                      struct counter *allocated_bytes)
{
    *pool = (struct buffer_pool){.limit_bytes = limit_bytes, .allocated_bytes = allocated_bytes};
}

void buffer_pool_destroy(struct buffer_pool *pool)
{
    free_spares(pool);
}

static NEVER_INLINE char *slide_or_move(struct buffer *buffer, size_t length)
{
    size_t used = buffer_length(buffer);
    struct buffer_pool *pool = buffer->pool;

    /* Sliding down pays only if it frees as much as it moves. */
    if (used + length < buffer->capacity && buffer->start >= used) {
        memmove(buffer->bytes, buffer->bytes + buffer->start, used);
    } else {
        unsigned rank = rank_of(max_u64(used + length + 1, 2 * used));
        char *block = take_block(pool, rank);

        if (block == NULL) {
            buffer->failed = true;
            return NULL;
        }
        if (buffer->bytes != NULL) {
            memcpy(block, buffer->bytes + buffer->start, used);
            return_block(pool, buffer->bytes, buffer->capacity);
        }
        buffer->bytes = block;
        buffer->capacity = (uint32_t)rank_bytes(rank);
    }
    buffer->start = 0;
    buffer->end = (uint32_t)used;
    return buffer->bytes + used;
}

char *buffer_grow(struct buffer *buffer, size_t length)
{
    /* This is how nearly every reply begins. */
    if (likely(buffer->bytes == NULL && length < rank_bytes(0) && buffer->pool->spare[0] != NULL)) {
        buffer->capacity = (uint32_t)rank_bytes(0);
        return buffer->bytes = take_spare(buffer->pool, 0);
    }
    return slide_or_move(buffer, length);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);

    char *room = buffer_reserve(buffer, size);

    if (room == NULL)
        return;
    va_start(arguments, format);
    buffer_commit(buffer, room + vsnprintf(room, size, format, arguments));
    va_end(arguments);
}

void buffer_consume(struct buffer *buffer, size_t length)
{
    ASSERT(length <= buffer_length(buffer));
    buffer->start += (uint32_t)length;
    if (buffer->start == buffer->end && buffer->bytes != NULL) {
        return_block(buffer->pool, buffer->bytes, buffer->capacity);
        buffer->bytes = NULL;
        buffer->start = buffer->end = buffer->capacity = 0;
    }
}
