/*
 * Growable byte queues for requests and replies in transit. An empty buffer holds no memory, and
 * memory is recycled through a pool, so steady traffic allocates nothing. One thread uses a pool.
 */
#pragma once

#include "base/counter.h"
#include "base/util.h"

#include <string.h>

#define BUFFER_RANKS 23 /* powers of two, from 512 bytes */

struct buffer_pool {
    void *spare[BUFFER_RANKS];
    uint64_t spare_bytes;
    uint64_t limit_bytes;
    struct counter *allocated_bytes; /* in buffers or spare */
};

struct buffer {
    struct buffer_pool *pool;
    char *bytes;
    uint32_t start;
    uint32_t end;
    uint32_t capacity;
    bool failed; /* the pool's limit was reached, and bytes were lost; it stays set */
};

void buffer_pool_init(struct buffer_pool *pool, uint64_t limit_bytes,
                      struct counter *allocated_bytes);
void buffer_pool_destroy(struct buffer_pool *pool);

char *buffer_grow(struct buffer *buffer, size_t length);

/* Returns room for `length` more bytes, or NULL. buffer_commit() says how far it was filled. */
static inline char *buffer_reserve(struct buffer *buffer, size_t length)
{
    if (likely(buffer->capacity - buffer->end > length))
        return buffer->bytes + buffer->end;
    return buffer_grow(buffer, length);
}

static inline void buffer_commit(struct buffer *buffer, const char *end)
{
    buffer->end = (uint32_t)(end - buffer->bytes);
}

static inline void buffer_append(struct buffer *buffer, struct span bytes)
{
    char *room = bytes.length > 0 ? buffer_reserve(buffer, bytes.length) : NULL;

    if (room != NULL)
        buffer_commit(buffer, mempcpy(room, bytes.bytes, bytes.length));
}

void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);

static inline size_t buffer_length(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline struct span buffer_span(const struct buffer *buffer)
{
    return buffer->bytes != NULL
               ? (struct span){buffer->bytes + buffer->start, buffer_length(buffer)}
               : SPAN("");
}

/* Drops bytes from the front. The memory goes back to the pool with the last of them. */
void buffer_consume(struct buffer *buffer, size_t length);

/* Takes back all but the first `length` bytes. */
static inline void buffer_truncate(struct buffer *buffer, size_t length)
{
    buffer->end = buffer->start + (uint32_t)length;
    buffer_consume(buffer, 0);
}

static inline void buffer_clear(struct buffer *buffer)
{
    buffer_consume(buffer, buffer_length(buffer));
}
