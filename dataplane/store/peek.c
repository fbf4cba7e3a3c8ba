/* Reading without a lock: copy first, and believe the copy only if the partition did not change. */
#include "store/index.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* A reader that races with a writer may be led in a circle. */
#define CHAIN_HOPS_MAX 8

struct key store_key(const struct store_user *user, struct span name)
{
    return (struct key){name, XXH3_64bits_withSeed(name.bytes, name.length, user->hash_seed)};
}

void store_prefetch_bucket(const struct store_user *user, struct key key)
{
    __builtin_prefetch(index_bucket_of(user->store, key.hash));
    __builtin_prefetch(partition_of(user->store, key.hash));
}

void store_prefetch_item(const struct store_user *user, struct key key)
{
    const struct bucket *bucket = index_bucket_of(user->store, key.hash);

    RACE_BEGIN();
    unsigned matches = bucket_matches(bucket, tag_of(key.hash));

    if (matches != 0) {
        const char *item =
            (char *)slot_item(user->store, LOAD_RELAXED(&bucket->slots[__builtin_ctz(matches)]));

        __builtin_prefetch(item);
        __builtin_prefetch(item + CACHE_LINE_BYTES - 1);
    } else {
        __builtin_prefetch(bucket_next(user->store, bucket));
    }
    RACE_END();
}

uint32_t store_version(const struct store_user *user, unsigned partition)
{
    return atomic_load_explicit(&user->store->partitions[partition].version, memory_order_acquire);
}

struct sighting {
    slot_t *place;
    uint64_t slot;
    struct shape shape;
};

static enum peek look_up(const struct store *store, struct key key, struct sighting *seen)
{
    struct bucket *bucket = index_bucket_of(store, key.hash);

    for (unsigned hops = 0; hops < CHAIN_HOPS_MAX; hops++) {
        for (unsigned left = bucket_matches(bucket, tag_of(key.hash)); left; left &= left - 1) {
            seen->place = &bucket->slots[__builtin_ctz(left)];
            seen->slot = LOAD_RELAXED(seen->place);
            if (!store_contains(store, seen->slot & SLOT_REF))
                return PEEK_UNSURE;
            seen->shape = item_shape(slot_item(store, seen->slot));
            if (item_has_key(slot_item(store, seen->slot), seen->shape, key.name))
                return PEEK_HIT;
        }
        bucket = bucket_next(store, bucket);
        if (bucket == NULL)
            return PEEK_MISS;
    }
    return PEEK_UNSURE;
}

/* Only a plain value is read here: one whose reading changes nothing but its slot. */
static enum peek copy_out(const struct store_user *user, const struct partition *partition,
                          const struct sighting *seen, struct entry *entry, char *value)
{
    const struct item *item = slot_item(user->store, seen->slot);

    if (seen->shape.bits & (ITEM_KIND | ITEM_CHUNKED | ITEM_STALE | ITEM_WON))
        return PEEK_UNSURE;
    item_read(item, seen->shape, entry);
    if (item_judge(user, partition, entry) != FOUND ||
        (entry->accessed_s != 0 && entry->accessed_s != user->now_s))
        return PEEK_UNSURE;
    entry->fetched = seen->slot & SLOT_FETCHED;
    if (value != NULL)
        memcpy(value, item_body(item, seen->shape), seen->shape.body_length);
    return PEEK_HIT;
}

/* A hot item's slot soon stops changing, and then its readers share the line. */
static void count_use(slot_t *place, uint64_t slot, uint64_t marks)
{
    uint64_t counted = ((slot & SLOT_USES) == SLOT_USES ? slot : slot + SLOT_USE) | marks;

    if (counted == slot)
        return;
    /* If a writer has changed the slot since, or given its page away, this does nothing. */
    RACE_BEGIN();
    atomic_compare_exchange_strong_explicit(place, &slot, counted, memory_order_relaxed,
                                            memory_order_relaxed);
    RACE_END();
}

enum peek store_peek(const struct store_user *user, struct key key, struct entry *entry,
                     char *value)
{
    const struct partition *partition = partition_of(user->store, key.hash);
    uint32_t version = atomic_load_explicit(&partition->version, memory_order_acquire);
    struct sighting seen;

    RACE_BEGIN();
    enum peek peek = look_up(user->store, key, &seen);

    if (peek == PEEK_HIT)
        peek = copy_out(user, partition, &seen, entry, value);
    else
        entry->lsn = partition->removed_lsn;
    RACE_END();

    RACE_FENCE(memory_order_acquire);
    if (version % 2 != 0 || LOAD_RELAXED(&partition->version) != version)
        return PEEK_UNSURE;
    if (peek == PEEK_HIT)
        count_use(seen.place, seen.slot, SLOT_FETCHED);
    return peek;
}

void store_note_use(const struct store_user *user, struct key key, bool fetched)
{
    slot_t *place = index_find(user->store, key);

    if (place != NULL)
        count_use(place, LOAD_RELAXED(place), fetched ? SLOT_FETCHED : 0);
}
