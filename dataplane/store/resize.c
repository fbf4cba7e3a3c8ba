/* Keeps the index in proportion to its keys, by splitting and merging buckets a few at a time. */
#include "store/heap.h"
#include "store/index.h"

#include <stdlib.h>

#define STEPS_MIN 64
#define PREFETCH_BUCKETS_AHEAD 4

static uint32_t chain_length(const struct store *store, const struct bucket *bucket)
{
    uint32_t length = 0;

    for (; bucket != NULL; bucket = bucket_next(store, bucket))
        length++;
    return length;
}

/* Locks the bucket's partition, with enough spare buckets in hand to move all of its chain. */
static bool lock_to_move(struct store_user *user, uint64_t number)
{
    unsigned partition = number % STORE_PARTITIONS;

    for (;;) {
        store_lock(user, partition);

        uint32_t needed = chain_length(user->store, index_bucket_at(user->store, number)) + 1;

        if (user->spare_bucket_count >= needed)
            return true;
        store_unlock(user, partition);
        if (!index_stock(user, needed))
            return false;
    }
}

static uint64_t hash_of(const struct store_user *user, uint64_t slot)
{
    const struct item *item = slot_item(user->store, slot);

    return store_key(user, item_key(item, item_shape(item))).hash;
}

/* Moves the items whose hash has `bit`, or with no bit all of them. */
static void move_items(struct store_user *user, struct bucket *from, struct bucket *to,
                       uint64_t bit)
{
    for (struct bucket *bucket = from; bucket != NULL; bucket = bucket_next(user->store, bucket)) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = LOAD_RELAXED(&bucket->slots[i]);

            if (slot_has_item(slot) && (bit == 0 || hash_of(user, slot) & bit)) {
                bucket_insert(user, to, slot);
                STORE_RELAXED(&bucket->slots[i], 0);
            }
        }
    }
    bucket_prune(user, from);
}

static void prefetch_items(const struct store *store, const struct bucket *bucket)
{
    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        __builtin_prefetch((const char *)slot_item(store, LOAD_RELAXED(&bucket->slots[i])) +
                           sizeof(struct item));
}

static bool split(struct store_user *user, uint64_t count)
{
    struct store *store = user->store;
    uint64_t round = index_round(count);
    uint64_t source = count - round;
    uint32_t page = NO_SEGMENT;

    if (count % PAGE_BUCKETS == 0) {
        page = index_take_segment(user);
        if (page == NO_SEGMENT)
            return false;
        STORE_RELAXED(&index_directory(store)[count / PAGE_BUCKETS], page);
    }
    prefetch_items(store, index_bucket_at(store, (source + PREFETCH_BUCKETS_AHEAD) % round));
    if (!lock_to_move(user, source)) {
        if (page != NO_SEGMENT)
            heap_push_spare(user, page);
        return false;
    }
    bucket_clear(index_bucket_at(store, count));
    move_items(user, index_bucket_at(store, source), index_bucket_at(store, count), round);
    atomic_store_explicit(&store->bucket_count, count + 1, memory_order_release);
    store_unlock(user, source % STORE_PARTITIONS);
    return true;
}

static bool merge(struct store_user *user, uint64_t count)
{
    struct store *store = user->store;
    uint64_t last = count - 1;

    if (!lock_to_move(user, last))
        return false;
    move_items(user, index_bucket_at(store, last), index_bucket_at(store, last - index_round(last)),
               0);
    atomic_store_explicit(&store->bucket_count, last, memory_order_release);
    store_unlock(user, last % STORE_PARTITIONS);
    if (last % PAGE_BUCKETS == 0)
        heap_push_spare(user, LOAD_RELAXED(&index_directory(store)[last / PAGE_BUCKETS]));
    return true;
}

static bool step(struct store_user *user)
{
    uint64_t count = LOAD_RELAXED(&user->store->bucket_count);
    int64_t room = (int64_t)count * KEYS_PER_BUCKET;
    int64_t keys = LOAD_RELAXED(&user->store->key_count) + user->unreported_keys;

    if (keys > room)
        return split(user, count);
    return keys < room / 2 && count > PAGE_BUCKETS && merge(user, count);
}

void index_resize(struct store_user *user)
{
    struct store *store = user->store;
    int64_t steps = STEPS_MIN + llabs(user->unreported_keys);

    atomic_fetch_add_explicit(&store->key_count, user->unreported_keys, memory_order_relaxed);
    user->unreported_keys = 0;
    if (!spin_try_lock(&store->resize_lock))
        return;
    while (steps-- > 0 && step(user))
        continue;
    spin_unlock(&store->resize_lock);
}
