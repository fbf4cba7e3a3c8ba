/*
 * The store's one mapping. It begins with `struct store` and its two tables, and the rest is equal
 * segments that hold items or index buckets. It has no pointers: a `ref` is an offset in words.
 */
#pragma once

#include "base/spin.h"
#include "store/store.h"

#define STORE_LAYOUT_VERSION 1
#define SEGMENT_BYTES (256 * KIB)
#define REF_BYTES 8
#define NO_SEGMENT 0 /* segment 0 is part of the header */

enum queue { QUEUE_SMALL, QUEUE_MAIN, QUEUE_PINNED };

/* A sequence lock, and what it guards besides the partition's buckets and items. */
struct partition {
    CACHE_ALIGNED _Atomic uint32_t version; /* odd while it is locked */
    uint64_t last_cas;
    uint64_t flushed_cas; /* items up to this one have been flushed */
    uint64_t removed_lsn; /* the latest record that made one of its keys a miss */
};

struct segment {
    uint32_t next; /* in its queue, the free list or a user's spares */
    uint32_t previous;
    uint32_t used_bytes;
    _Atomic uint32_t dead_bytes;
    _Atomic uint32_t first_lapse_s; /* no item lapses before this */
    _Atomic uint32_t last_lapse_s;  /* a hint: every item has lapsed by then */
    uint8_t queue;
    bool is_queued;
    bool is_claimed; /* a user is walking it */
};

struct segment_queue {
    uint32_t oldest;
    uint32_t newest;
    uint32_t count;
};

struct store {
    uint32_t version;
    uint32_t first_segment;
    uint32_t segment_count; /* the header's included */
    bool evicts;
    uint64_t memory_bytes;
    uint64_t hash_seed;
    uint64_t directory_offset; /* of the segment numbers of the index's pages */

    CACHE_ALIGNED _Atomic uint64_t bucket_count;

    CACHE_ALIGNED struct spin resize_lock;
    _Atomic int64_t key_count;
    _Atomic uint64_t ghost_clock;

    /* Guards what follows it, and the links and states of queued and free segments. */
    CACHE_ALIGNED struct spin heap_lock;
    uint32_t untouched_segment; /* this one and all after it have never been used */
    uint32_t free_segment;
    _Atomic uint32_t free_count; /* of both kinds */
    uint32_t promised_count;     /* of those, to users that have yet to join */
    uint32_t swept_segment;
    uint32_t overflow_segment_count;
    uint64_t free_bucket;
    struct segment_queue queues[STORE_QUEUES];

    struct partition partitions[STORE_PARTITIONS];
    struct segment segments[];
};

static inline void *store_at(const struct store *store, uint64_t ref)
{
    return (char *)store + ref * REF_BYTES;
}

static inline uint64_t store_ref_of(const struct store *store, const void *place)
{
    return (uint64_t)((const char *)place - (const char *)store) / REF_BYTES;
}

/* A reader without the lock may meet any number where a ref should be. */
static inline bool store_contains(const struct store *store, uint64_t ref)
{
    return ref * REF_BYTES < store->segment_count * SEGMENT_BYTES;
}

static inline char *segment_start(const struct store *store, uint32_t segment)
{
    return (char *)store + segment * SEGMENT_BYTES;
}

static inline struct segment *segment_of(struct store *store, const void *place)
{
    return &store->segments[store_ref_of(store, place) * REF_BYTES / SEGMENT_BYTES];
}

static inline struct partition *partition_of(struct store *store, uint64_t hash)
{
    return &store->partitions[hash % STORE_PARTITIONS];
}

#define LOAD_RELAXED(place) atomic_load_explicit(place, memory_order_relaxed)
#define STORE_RELAXED(place, value) atomic_store_explicit(place, value, memory_order_relaxed)

/* Between these, reads race with writers on purpose: the partition's version says who won. */
#if defined(__SANITIZE_THREAD__)
void AnnotateIgnoreReadsBegin(const char *file, int line);
void AnnotateIgnoreReadsEnd(const char *file, int line);
#define RACE_BEGIN() AnnotateIgnoreReadsBegin(__FILE__, __LINE__)
#define RACE_END() AnnotateIgnoreReadsEnd(__FILE__, __LINE__)
#define RACE_FENCE(order) atomic_signal_fence(order)
#else
#define RACE_BEGIN() ((void)0)
#define RACE_END() ((void)0)
#define RACE_FENCE(order) atomic_thread_fence(order)
#endif
