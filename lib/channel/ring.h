/* A stream of bytes in shared memory, from one thread to one other. Neither side ever blocks. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

#define RING_BYTES (256 * KIB)

struct ring {
    CACHE_ALIGNED _Atomic uint64_t written;
    CACHE_ALIGNED _Atomic uint64_t read;
    CACHE_ALIGNED char bytes[RING_BYTES];
};

static inline size_t ring_readable(const struct ring *ring)
{
    return atomic_load(&ring->written) - atomic_load(&ring->read);
}

static inline size_t ring_writable(const struct ring *ring)
{
    return RING_BYTES - ring_readable(ring);
}

/* Each returns how many bytes it moved. What one call writes becomes readable all at once. */
size_t ring_write(struct ring *ring, const void *bytes, size_t length);
size_t ring_read(struct ring *ring, void *bytes, size_t length);

/* Only while the other side is not using the ring. */
void ring_reset(struct ring *ring);
