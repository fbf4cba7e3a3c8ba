/* What is done to a key under its lock. Every change to an item passes through here. */
#include "store/clean.h"
#include "store/heap.h"
#include "store/walk.h"

#include "base/config.h"

_Static_assert(PAGE_BUCKETS % STORE_PARTITIONS == 0, "a bucket has one partition at every size");

void store_lock(const struct store_user *user, unsigned partition)
{
    _Atomic uint32_t *version = &user->store->partitions[partition].version;

    for (unsigned rounds = 0;; spin_relax(&rounds)) {
        uint32_t seen = LOAD_RELAXED(version);

        if (seen % 2 == 0 &&
            atomic_compare_exchange_weak_explicit(version, &seen, seen + 1, memory_order_acquire,
                                                  memory_order_relaxed))
            break;
    }
    /* A reader that sees any of the changes also sees the odd version. */
    RACE_FENCE(memory_order_release);
}

void store_unlock(const struct store_user *user, unsigned partition)
{
    _Atomic uint32_t *version = &user->store->partitions[partition].version;

    atomic_store_explicit(version, LOAD_RELAXED(version) + 1, memory_order_release);
}

/* The low bits are the user's number, so no two users arrive at the same one. */
uint64_t store_next_cas(struct store_user *user, struct key key)
{
    struct partition *partition = partition_of(user->store, key.hash);
    uint64_t floor = max_u64(user->cas_clock, max_u64(user->last_cas, partition->last_cas));

    user->last_cas = round_up(floor + 1, WORKERS_MAX) + user->number;
    partition->last_cas = user->last_cas;
    return user->last_cas;
}

static bool is_value(const struct item *item)
{
    return (item_shape(item).bits & ITEM_KIND) == ENTRY_VALUE;
}

static void note_removal(struct partition *partition, uint64_t lsn)
{
    partition->removed_lsn = max_u64(partition->removed_lsn, lsn);
}

void store_unlink(struct store_user *user, uint64_t hash, slot_t *slot, bool leaves_ghost)
{
    struct item *item = slot_item(user->store, LOAD_RELAXED(slot));

    counter_subtract(&user->counters->curr_items, is_value(item));
    index_remove(user, hash, slot, leaves_ghost);
    item_destroy(user, item);
}

void store_drop_lapsed(struct store_user *user, uint64_t hash, slot_t *slot,
                       const struct entry *entry)
{
    if (entry->kind == ENTRY_VALUE) {
        counter_add(&user->counters->reclaimed, 1);
        counter_add(&user->counters->expired_unfetched, !(LOAD_RELAXED(slot) & SLOT_FETCHED));
    }
    if (entry->hold == HOLD_PINNED) {
        /* The write that set its expiry may not be safe yet. */
        note_removal(partition_of(user->store, hash), entry->lsn);
        user->pinned_expired(user->context, entry);
    }
    store_unlink(user, hash, slot, false);
}

enum finding store_find(struct store_user *user, struct key key, struct entry *entry)
{
    struct partition *partition = partition_of(user->store, key.hash);
    slot_t *slot = index_find(user->store, key);
    enum finding finding = FOUND_NOTHING;

    if (slot != NULL) {
        const struct item *item = slot_item(user->store, LOAD_RELAXED(slot));

        item_read(item, item_shape(item), entry);
        entry->fetched = LOAD_RELAXED(slot) & SLOT_FETCHED;
        finding = item_judge(user, partition, entry);
        if (finding == FOUND)
            return FOUND;
        store_drop_lapsed(user, key.hash, slot, entry);
    }
    *entry = (struct entry){.lsn = partition->removed_lsn, .key_length = (uint8_t)key.name.length};
    return finding;
}

enum finding store_inspect(const struct store_user *user, struct key key, struct entry *entry)
{
    slot_t *slot = index_find(user->store, key);

    *entry = (struct entry){0};
    if (slot == NULL)
        return FOUND_NOTHING;

    const struct item *item = slot_item(user->store, LOAD_RELAXED(slot));

    item_read(item, item_shape(item), entry);
    return item_judge(user, partition_of(user->store, key.hash), entry);
}

/* An item keeps its standing when it is replaced, and regains it if it was evicted lately. */
static enum queue queue_for(const struct store_user *user, uint64_t hash, const struct item *old,
                            const struct entry *entry)
{
    if (entry->hold == HOLD_PINNED)
        return QUEUE_PINNED;
    if (old != NULL)
        return segment_of(user->store, old)->queue == QUEUE_MAIN ? QUEUE_MAIN : QUEUE_SMALL;
    return index_has_ghost(user->store, hash) ? QUEUE_MAIN : QUEUE_SMALL;
}

void store_put(struct store_user *user, struct key key, const struct entry *entry,
               const char *value)
{
    struct store *store = user->store;
    slot_t *slot = index_find(store, key);
    struct item *old = slot != NULL ? slot_item(store, LOAD_RELAXED(slot)) : NULL;
    enum queue queue = queue_for(user, key.hash, old, entry);

    ASSERT(entry->key_length == key.name.length && (entry->hold == HOLD_NONE || entry->lsn != 0));
    counter_add(&user->counters->curr_items, entry->kind == ENTRY_VALUE);
    user->written_effort += ITEM_EFFORT + entry->value_length;
    if (old == NULL) {
        index_add(user, key.hash, item_create(user, queue, key, entry, value));
        return;
    }

    struct item *item = old;

    counter_subtract(&user->counters->curr_items, is_value(old));
    if (segment_of(store, old)->queue != queue || !item_overwrite(user, old, entry, value)) {
        item = item_create(user, queue, key, entry, value);
        item_destroy(user, old);
    }
    STORE_RELAXED(slot, (LOAD_RELAXED(slot) & (SLOT_TAG | SLOT_USES)) |
                            (entry->fetched ? SLOT_FETCHED : 0) | store_ref_of(store, item));
}

void store_remove(struct store_user *user, struct key key, uint64_t lsn)
{
    slot_t *slot = index_find(user->store, key);

    note_removal(partition_of(user->store, key.hash), lsn);
    if (slot != NULL)
        store_unlink(user, key.hash, slot, false);
}

void store_flush(struct store_user *user)
{
    struct store *store = user->store;

    for (unsigned i = 0; i < STORE_PARTITIONS; i++) {
        store_lock(user, i);
        store->partitions[i].flushed_cas = store->partitions[i].last_cas;
        store_unlock(user, i);
    }
    spin_lock(&store->heap_lock);
    for (uint32_t i = store->first_segment; i < store->untouched_segment; i++) {
        struct segment *segment = &store->segments[i];

        if (segment->is_queued && segment->queue == QUEUE_PINNED)
            continue;
        STORE_RELAXED(&segment->first_lapse_s, user->now_s);
        STORE_RELAXED(&segment->last_lapse_s, user->now_s);
    }
    spin_unlock(&store->heap_lock);
}

static void visit_chain(const struct store_user *user, uint64_t number, store_visitor *visit,
                        void *context)
{
    for (const struct bucket *bucket = index_bucket_at(user->store, number); bucket != NULL;
         bucket = bucket_next(user->store, bucket)) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = LOAD_RELAXED(&bucket->slots[i]);
            const struct item *item = slot_item(user->store, slot);
            struct entry entry;

            if (!slot_has_item(slot))
                continue;
            item_read(item, item_shape(item), &entry);
            entry.fetched = slot & SLOT_FETCHED;
            if (item_judge(user, partition_of(user->store, number), &entry) == FOUND)
                visit(context, item_key(item, item_shape(item)), &entry);
        }
    }
}

/* The cursor counts from its highest bit down, so a resize never moves a key behind it. */
uint64_t store_scan(const struct store_user *user, uint64_t cursor, store_visitor *visit,
                    void *context)
{
    unsigned partition = cursor % STORE_PARTITIONS;

    store_lock(user, partition);

    uint64_t count = atomic_load(&user->store->bucket_count);
    uint64_t round = index_round(count);

    cursor %= round;
    visit_chain(user, cursor, visit, context);
    if (cursor + round < count)
        visit_chain(user, cursor + round, visit, context);
    store_unlock(user, partition);

    uint64_t bit = round / 2;

    for (; cursor & bit; bit /= 2)
        cursor &= ~bit;
    return cursor | bit;
}
