/* The store's memory as a whole: mapping it, sharing it among users, and keeping room in hand. */
#include "store/clean.h"
#include "store/heap.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>

#define PAGE_BYTES (4 * KIB)
#define HELD_PERCENT 60
#define SPARE_BUCKETS_KEPT 16
#define KEYS_BETWEEN_RESIZES 64
/* An item does not span segments, and the largest leaves this much of one in use. */
#define SEGMENT_BYTES_SURELY_USED (SEGMENT_BYTES - ITEM_REACH_BYTES)

/* Past the last segment is room for a racing reader to overrun into. It is never written. */
static size_t mapped_bytes(uint64_t memory_bytes)
{
    return memory_bytes + ITEM_REACH_BYTES;
}

struct store *store_create(const struct store_settings *settings, struct error *error)
{
    uint32_t segment_count = (uint32_t)(settings->memory_bytes / SEGMENT_BYTES);
    uint64_t directory_offset = sizeof(struct store) + segment_count * sizeof(struct segment);
    uint64_t header_bytes = directory_offset + segment_count * sizeof(uint32_t);
    struct store *store = mmap(NULL, mapped_bytes(settings->memory_bytes), PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (store == MAP_FAILED) {
        error_from_errno(error, "cannot map the store's %" PRIu64 " MiB; lower node.memory",
                         settings->memory_bytes / MIB);
        return NULL;
    }
    madvise(store, settings->memory_bytes, MADV_HUGEPAGE);
    for (uint64_t at = 0; settings->prefaults && at < settings->memory_bytes; at += PAGE_BYTES)
        ((volatile char *)store)[at] = 0;
    store->version = STORE_LAYOUT_VERSION;
    store->first_segment = (uint32_t)(round_up(header_bytes, SEGMENT_BYTES) / SEGMENT_BYTES);
    store->segment_count = segment_count;
    store->evicts = settings->evicts;
    store->memory_bytes = settings->memory_bytes;
    store->hash_seed = settings->hash_seed;
    store->directory_offset = directory_offset;

    index_directory(store)[0] = store->first_segment;
    store->bucket_count = PAGE_BUCKETS;
    store->untouched_segment = store->first_segment + 1;
    store->free_count = segment_count - store->untouched_segment;
    return store;
}

void store_destroy(struct store *store)
{
    if (store != NULL)
        munmap(store, mapped_bytes(store->memory_bytes));
}

void store_join(struct store *store, struct store_user *user, unsigned number,
                struct worker_counters *counters)
{
    *user = (struct store_user){
        .store = store,
        .counters = counters,
        .hash_seed = store->hash_seed,
        .number = number,
        .random = {store->hash_seed + number},
    };
    heap_take_first(user);
}

bool store_promise_room(struct store_user *user, unsigned user_count)
{
    if (!clean_until(user, user_count))
        return false;
    user->store->promised_count = user_count;
    return true;
}

void store_leave(struct store_user *user)
{
    index_resize(user);
    while (clean_finish(user))
        continue;
    index_return_spares(user, 0);
    heap_return_spares(user, 0);
    for (unsigned queue = 0; queue < STORE_QUEUES; queue++)
        heap_close_segment(user, queue);
}

uint64_t store_held_limit_bytes(const struct store *store, unsigned user_count)
{
    uint64_t taken = store->first_segment + user_count * (STORE_QUEUES + SPARE_SEGMENTS_KEPT);

    return (store->segment_count - taken) * SEGMENT_BYTES * HELD_PERCENT / 100;
}

/* Each queue that is written may start a segment, and one spare must be left for cleaning. */
static uint64_t segments_for(uint64_t bytes, uint32_t count)
{
    return bytes / SEGMENT_BYTES_SURELY_USED + min_u64(count, STORE_QUEUES) + 1;
}

bool store_has_room(const struct store_user *user, uint64_t bytes, uint32_t count)
{
    return user->spare_segment_count >= segments_for(bytes, count) &&
           user->spare_bucket_count >= count;
}

bool store_make_room(struct store_user *user, uint64_t bytes, uint32_t count)
{
    uint64_t segments = segments_for(bytes, count);

    /* Emptying most of the cache for one request, and perhaps in vain, helps nobody. */
    return segments <= user->store->segment_count / 2 && index_stock(user, count) &&
           clean_until(user, (uint32_t)segments);
}

void store_tidy(struct store_user *user)
{
    if (llabs(user->unreported_keys) >= KEYS_BETWEEN_RESIZES)
        index_resize(user);
    if (user->written_effort > 0)
        clean_ahead(user);
    if (user->spare_bucket_count > 4 * SPARE_BUCKETS_KEPT)
        index_return_spares(user, SPARE_BUCKETS_KEPT);
    heap_return_spares(user, SPARE_SEGMENTS_KEPT);
}

struct store_usage store_usage(struct store *store)
{
    uint64_t bucket_count = atomic_load(&store->bucket_count);
    struct store_usage usage = {
        .bucket_count = bucket_count,
        .index_bytes = round_up(bucket_count, PAGE_BUCKETS) * sizeof(struct bucket),
    };

    spin_lock(&store->heap_lock);
    usage.index_bytes += store->overflow_segment_count * SEGMENT_BYTES;
    usage.free_bytes = store->free_count * SEGMENT_BYTES;
    spin_unlock(&store->heap_lock);
    return usage;
}
