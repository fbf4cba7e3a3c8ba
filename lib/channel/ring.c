#include "channel/ring.h"

#include <string.h>

size_t ring_write(struct ring *ring, const void *bytes, size_t length)
{
    uint64_t written = atomic_load_explicit(&ring->written, memory_order_relaxed);
    size_t offset = written % RING_BYTES;

    length = min_u64(length, ring_writable(ring));
    if (length == 0)
        return 0;

    size_t before_wrap = min_u64(length, RING_BYTES - offset);

    memcpy(ring->bytes + offset, bytes, before_wrap);
    memcpy(ring->bytes, (const char *)bytes + before_wrap, length - before_wrap);
    atomic_store(&ring->written, written + length);
    return length;
}

size_t ring_read(struct ring *ring, void *bytes, size_t length)
{
    uint64_t read = atomic_load_explicit(&ring->read, memory_order_relaxed);
    size_t offset = read % RING_BYTES;

    length = min_u64(length, ring_readable(ring));
    if (length == 0)
        return 0;

    size_t before_wrap = min_u64(length, RING_BYTES - offset);

    memcpy(bytes, ring->bytes + offset, before_wrap);
    memcpy((char *)bytes + before_wrap, ring->bytes, length - before_wrap);
    atomic_store(&ring->read, read + length);
    return length;
}

void ring_reset(struct ring *ring)
{
    atomic_store(&ring->written, 0);
    atomic_store(&ring->read, 0);
}
