#include "store/walk.h"

#include "store/clean.h"
#include "store/heap.h"

#define BATCH_ITEMS 32

/* Returns the slot as it is to be if the item stays, or 0. */
static uint64_t decide(const struct store_user *user, const struct walk *walk,
                       const struct entry *entry, uint64_t slot, bool is_chunk)
{
    if (walk->treatment == TREAT_COMPACT || entry_is_pending(entry, user))
        return slot;
    if (walk->treatment == TREAT_EVICT_ALL)
        return 0;
    /* An item is ahead of its chunks in the queue, and they follow where it went. */
    if (is_chunk)
        return slot;
    if ((slot & SLOT_USES) == 0)
        return 0;
    return walk->queue == QUEUE_SMALL ? slot & ~SLOT_USES : slot - SLOT_USE;
}

static void evict(struct store_user *user, const struct walk *walk, uint64_t hash, slot_t *slot,
                  const struct entry *entry)
{
    if (entry->kind == ENTRY_VALUE) {
        counter_add(&user->counters->evictions, 1);
        counter_add(&user->counters->evicted_unfetched, !(LOAD_RELAXED(slot) & SLOT_FETCHED));
    }
    store_unlink(user, hash, slot, walk->queue == QUEUE_SMALL);
}

static void treat(struct store_user *user, const struct walk *walk, uint64_t hash,
                  struct item *item)
{
    struct store *store = user->store;
    slot_t *slot = index_find_owner(store, hash, item);
    struct item *owner = slot_item(store, LOAD_RELAXED(slot));
    struct entry entry;

    item_read(owner, item_shape(owner), &entry);
    if (item_judge(user, partition_of(store, hash), &entry) != FOUND) {
        store_drop_lapsed(user, hash, slot, &entry);
        return;
    }
    if (walk->treatment == TREAT_SWEEP) {
        heap_note_lapse(&store->segments[walk->segment], entry.expires_s);
        return;
    }

    uint64_t kept = decide(user, walk, &entry, LOAD_RELAXED(slot), item != owner);

    if (kept == 0) {
        evict(user, walk, hash, slot, &entry);
        return;
    }

    enum queue queue = walk->treatment == TREAT_COMPACT ? walk->queue : QUEUE_MAIN;
    struct item *moved = item_move(user, item, queue);
    uint64_t ref = store_ref_of(store, moved);

    if (item == owner)
        STORE_RELAXED(slot, (kept & ~SLOT_REF) | ref);
    else
        ((struct chunk_table *)item_body(owner, item_shape(owner)))->refs[moved->chunk_index] = ref;
}

static struct shape settled_shape(const struct item *item)
{
    struct shape shape;

    __atomic_load(&item->shape, &shape, __ATOMIC_ACQUIRE);
    return shape;
}

static struct key key_of(const struct store_user *user, const struct item *item, struct shape shape)
{
    if (shape_is_chunk(shape))
        return (struct key){.hash = item->owner_hash};

    struct key key = store_key(user, item_key(item, shape));

    return (shape.bits & ITEM_KIND) == ENTRY_GUARD ? store_guard_key(key) : key;
}

/* A batch's buckets are prefetched together, so that their cache misses overlap. */
static void walk_batch(struct store_user *user, struct walk *walk, uint32_t end, int64_t *effort)
{
    char *start = segment_start(user->store, walk->segment);
    struct item *items[BATCH_ITEMS];
    struct key keys[BATCH_ITEMS];
    unsigned count = 0;

    while (walk->offset < end && count < BATCH_ITEMS) {
        struct item *item = (struct item *)(start + walk->offset);
        struct shape shape = settled_shape(item);

        walk->offset += shape_bytes(shape);
        if (shape.bits & ITEM_DEAD)
            continue;
        *effort -= ITEM_EFFORT + shape_bytes(shape);
        items[count] = item;
        keys[count] = key_of(user, item, shape);
        store_prefetch_bucket(user, keys[count++]);
    }
    for (unsigned i = 0; i < count; i++) {
        store_lock(user, store_partition_of(keys[i]));
        if (!(item_shape(items[i]).bits & ITEM_DEAD))
            treat(user, walk, keys[i].hash, items[i]);
        store_unlock(user, store_partition_of(keys[i]));
    }
}

bool walk_on(struct store_user *user, struct walk *walk, int64_t *effort)
{
    uint32_t end = user->store->segments[walk->segment].used_bytes;

    while (walk->offset<end && * effort> 0)
        walk_batch(user, walk, end, effort);
    return walk->offset >= end;
}
