/* Reading without a lock: copy first, and believe the copy only if the partition did not change. */
#include "store/index.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* A reader that races with a writer may be led in a circle. */
#define CHAIN_HOPS_MAX 8
/* By then the processor has seen where a copy is going. */
#define PREFETCHED_BYTES_MAX (2 * KIB)

struct key store_key(const struct store_user *user, struct span name)
{
    return (struct key){name, XXH3_64bits_withSeed(name.bytes, name.length, user->hash_seed)};
}

void store_prefetch_bucket(const struct store_user *user, struct key key)
{
    __builtin_prefetch(index_bucket_of(user->store, key.hash));
    __builtin_prefetch(partition_of(user->store, key.hash));
}

static void begin_lead(const struct store_user *user, struct key key, struct lead *lead)
{
    lead->partition = partition_of(user->store, key.hash);
    lead->version = atomic_load_explicit(&lead->partition->version, memory_order_acquire);
    lead->slot = NULL;
}

static bool is_lead_good(const struct lead *lead)
{
    RACE_FENCE(memory_order_acquire);
    return LOAD_RELAXED(&lead->partition->version) == (lead->version & ~1U);
}

/* Returns false if the slot has changed to one that names no item. */
static bool follow_slot(const struct store *store, slot_t *slot, struct lead *lead)
{
    uint64_t ref = LOAD_RELAXED(slot) & SLOT_REF;

    if (unlikely(!store_contains(store, ref)))
        return false;
    lead->slot = slot;
    lead->item = store_at(store, ref);
    return true;
}

static void prefetch_from(const struct store *store, struct bucket *bucket, uint64_t hash,
                          struct lead *lead)
{
    RACE_BEGIN();
    unsigned matches = bucket_matches(bucket, tag_of(hash));

    if (likely(matches != 0 && follow_slot(store, &bucket->slots[__builtin_ctz(matches)], lead))) {
        __builtin_prefetch(lead->item);
        __builtin_prefetch((const char *)lead->item + CACHE_LINE_BYTES - 1);
    } else {
        lead->overflow = bucket_next(store, bucket);
        __builtin_prefetch(lead->overflow);
    }
    RACE_END();
}

void store_prefetch_item(const struct store_user *user, struct key key, struct lead *lead)
{
    begin_lead(user, key, lead);
    prefetch_from(user->store, index_bucket_of(user->store, key.hash), key.hash, lead);
}

void store_prefetch_value(const struct store_user *user, struct key key, struct lead *lead)
{
    if (unlikely(lead->slot == NULL)) {
        if (lead->overflow != NULL)
            prefetch_from(user->store, lead->overflow, key.hash, lead);
        return;
    }
    RACE_BEGIN();
    struct shape shape = item_shape(lead->item);
    RACE_END();

    if (shape.body_length <= CACHE_LINE_BYTES / 2 && shape.bits == 0)
        return;

    size_t end = min_u64(shape_bytes(shape), PREFETCHED_BYTES_MAX);

    for (size_t at = CACHE_LINE_BYTES; at < end; at += CACHE_LINE_BYTES)
        __builtin_prefetch((const char *)lead->item + min_u64(at + CACHE_LINE_BYTES, end) - 1);
}

uint32_t store_version(const struct store_user *user, unsigned partition)
{
    return atomic_load_explicit(&user->store->partitions[partition].version, memory_order_acquire);
}

static NEVER_INLINE enum peek look_up(const struct store_user *user, struct key key,
                                      struct lead *lead)
{
    begin_lead(user, key, lead);

    struct bucket *bucket = index_bucket_of(user->store, key.hash);

    for (unsigned hops = 0; hops < CHAIN_HOPS_MAX; hops++) {
        for (unsigned left = bucket_matches(bucket, tag_of(key.hash)); left; left &= left - 1) {
            if (!follow_slot(user->store, &bucket->slots[__builtin_ctz(left)], lead))
                return PEEK_UNSURE;
            if (item_has_key(lead->item, item_shape(lead->item), key.name))
                return PEEK_HIT;
        }
        bucket = bucket_next(user->store, bucket);
        if (bucket == NULL)
            return PEEK_MISS;
    }
    return PEEK_UNSURE;
}

/* Only a plain value is read here: one whose reading changes nothing but its slot. */
static enum peek read_item(const struct store_user *user, const struct lead *lead,
                           struct entry *entry, const char **value)
{
    struct shape shape = item_shape(lead->item);

    if (unlikely(shape.bits & (ITEM_KIND | ITEM_CHUNKED | ITEM_STALE | ITEM_WON)))
        return PEEK_UNSURE;
    item_read(lead->item, shape, entry);
    if (unlikely(item_judge(user, lead->partition, entry) != FOUND ||
                 (entry->accessed_s != 0 && entry->accessed_s != user->now_s)))
        return PEEK_UNSURE;
    entry->fetched = LOAD_RELAXED(lead->slot) & SLOT_FETCHED;
    *value = item_body(lead->item, shape);
    return PEEK_HIT;
}

enum peek store_peek(const struct store_user *user, struct key key, struct lead *lead,
                     struct entry *entry, const char **value)
{
    RACE_BEGIN();
    bool is_led = lead->slot != NULL && is_lead_good(lead) &&
                  item_has_key(lead->item, item_shape(lead->item), key.name);
    enum peek peek = likely(is_led) ? PEEK_HIT : look_up(user, key, lead);

    if (likely(peek == PEEK_HIT))
        peek = read_item(user, lead, entry, value);
    else
        entry->lsn = lead->partition->removed_lsn;
    if (unlikely(!is_lead_good(lead)))
        peek = PEEK_UNSURE;
    if (peek != PEEK_HIT)
        RACE_END();
    return peek;
}

/* A hot item's slot soon stops changing, and then its readers share the line. */
static void count_use(slot_t *place, uint64_t slot, uint64_t marks)
{
    if ((~slot & (SLOT_USES | marks)) == 0)
        return;

    uint64_t counted = ((slot & SLOT_USES) == SLOT_USES ? slot : slot + SLOT_USE) | marks;

    /* If a writer has changed the slot since, or given its page away, this does nothing. */
    RACE_BEGIN();
    atomic_compare_exchange_strong_explicit(place, &slot, counted, memory_order_relaxed,
                                            memory_order_relaxed);
    RACE_END();
}

bool store_end_peek(const struct lead *lead)
{
    uint64_t slot = LOAD_RELAXED(lead->slot);

    RACE_END();
    if (unlikely(!is_lead_good(lead)))
        return false;
    count_use(lead->slot, slot, SLOT_FETCHED);
    return true;
}

void store_note_use(const struct store_user *user, struct key key, bool fetched)
{
    slot_t *place = index_find(user->store, key);

    if (place != NULL)
        count_use(place, LOAD_RELAXED(place), fetched ? SLOT_FETCHED : 0);
}
