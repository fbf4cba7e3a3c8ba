/*
 * Room is made by emptying one segment at a time. One with enough garbage is compacted, and loses
 * nothing. Otherwise items are evicted by S3-FIFO (Yang and others, SOSP 2023): new ones enter a
 * small queue and leave it unless they are used, so that a scan cannot displace the main queue.
 */
#include "store/clean.h"

#include "store/heap.h"

#define SMALL_QUEUE_SHARE 10 /* one part in */
#define VICTIM_SAMPLES 32
#define GARBAGE_WORTH_TAKING (SEGMENT_BYTES / 4)
#define GARBAGE_AS_LAST_RESORT (SEGMENT_BYTES / 32)
/* After this many victims in a row that free nothing, use no longer saves an item. */
#define PATIENCE 32
#define SWEEP_SEGMENTS_SEEN 1024
#define WALK_BATCH 32

enum treatment { TREAT_SWEEP, TREAT_COMPACT, TREAT_EVICT, TREAT_EVICT_ALL };

struct victim {
    uint32_t segment;
    enum queue queue;
    enum treatment treatment;
};

/* Returns the slot as it is to be if the item stays, or 0. */
static uint64_t decide(const struct store_user *user, const struct victim *victim,
                       const struct entry *entry, uint64_t slot, bool is_chunk)
{
    if (victim->treatment == TREAT_COMPACT || entry_is_pending(entry, user))
        return slot;
    if (victim->treatment == TREAT_EVICT_ALL)
        return 0;
    /* An item is ahead of its chunks in the queue, and they follow where it went. */
    if (is_chunk)
        return slot;
    if ((slot & SLOT_USES) == 0)
        return 0;
    return victim->queue == QUEUE_SMALL ? slot & ~SLOT_USES : slot - SLOT_USE;
}

static void evict(struct store_user *user, const struct victim *victim, uint64_t hash, slot_t *slot,
                  const struct entry *entry)
{
    if (entry->kind == ENTRY_VALUE) {
        counter_add(&user->counters->evictions, 1);
        counter_add(&user->counters->evicted_unfetched, !(LOAD_RELAXED(slot) & SLOT_FETCHED));
    }
    store_unlink(user, hash, slot, victim->queue == QUEUE_SMALL);
}

static void treat(struct store_user *user, const struct victim *victim, uint64_t hash,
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
    if (victim->treatment == TREAT_SWEEP) {
        heap_note_lapse(&store->segments[victim->segment], entry.expires_s);
        return;
    }

    uint64_t kept = decide(user, victim, &entry, LOAD_RELAXED(slot), item != owner);

    if (kept == 0) {
        evict(user, victim, hash, slot, &entry);
        return;
    }

    enum queue queue = victim->treatment == TREAT_COMPACT ? victim->queue : QUEUE_MAIN;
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

/* In batches, so that the buckets' cache misses overlap. */
static void walk(struct store_user *user, const struct victim *victim)
{
    char *at = segment_start(user->store, victim->segment);
    const char *end = at + user->store->segments[victim->segment].used_bytes;

    while (at < end) {
        struct item *items[WALK_BATCH];
        struct key keys[WALK_BATCH];
        unsigned count = 0;

        while (at < end && count < WALK_BATCH) {
            struct item *item = (struct item *)at;
            struct shape shape = settled_shape(item);

            at += shape_bytes(shape);
            if (shape.bits & ITEM_DEAD)
                continue;
            items[count] = item;
            keys[count] = key_of(user, item, shape);
            store_prefetch_bucket(user, keys[count++]);
        }
        for (unsigned i = 0; i < count; i++) {
            store_lock(user, store_partition_of(keys[i]));
            if (!(item_shape(items[i]).bits & ITEM_DEAD))
                treat(user, victim, keys[i].hash, items[i]);
            store_unlock(user, store_partition_of(keys[i]));
        }
    }
}

static bool is_available(const struct segment *segment)
{
    return segment->is_queued && !segment->is_claimed;
}

static uint64_t garbage_in(const struct store_user *user, uint32_t number)
{
    const struct segment *segment = &user->store->segments[number];

    if (!is_available(segment))
        return 0;
    if (LOAD_RELAXED(&segment->last_lapse_s) <= user->now_s)
        return SEGMENT_BYTES;
    return LOAD_RELAXED(&segment->dead_bytes);
}

static uint32_t sample_garbage(struct store_user *user)
{
    uint64_t most = GARBAGE_WORTH_TAKING - 1;
    uint32_t best = NO_SEGMENT;

    for (unsigned i = 0; i < VICTIM_SAMPLES; i++) {
        uint32_t number = (uint32_t)random_below(&user->random, user->store->segment_count);
        uint64_t garbage = garbage_in(user, number);

        if (garbage > most) {
            most = garbage;
            best = number;
        }
    }
    return best;
}

/* For when nothing can be evicted: any segment that may yield something. */
static uint32_t search_garbage(struct store_user *user)
{
    const struct store *store = user->store;
    uint64_t start = random_below(&user->random, store->segment_count);

    for (uint64_t i = 0; i < store->segment_count; i++) {
        uint32_t number = (uint32_t)((start + i) % store->segment_count);
        const struct segment *segment = &store->segments[number];

        if (garbage_in(user, number) >= GARBAGE_AS_LAST_RESORT ||
            (is_available(segment) && LOAD_RELAXED(&segment->first_lapse_s) <= user->now_s))
            return number;
    }
    return NO_SEGMENT;
}

static uint32_t oldest_evictable(const struct store *store)
{
    const struct segment_queue *small = &store->queues[QUEUE_SMALL];
    const struct segment_queue *main = &store->queues[QUEUE_MAIN];
    bool from_small = (uint64_t)small->count * SMALL_QUEUE_SHARE > small->count + main->count;
    uint32_t number = from_small ? small->oldest : main->oldest;

    while (number != NO_SEGMENT && store->segments[number].is_claimed)
        number = store->segments[number].next;
    return number;
}

static struct victim choose_victim(struct store_user *user, unsigned fruitless)
{
    struct store *store = user->store;
    struct victim victim = {.treatment = TREAT_COMPACT};
    /* What is left to evict may be all pending, so garbage gets every other turn in the end. */
    bool is_desperate = fruitless > 2 * PATIENCE && fruitless % 2 == 0;

    spin_lock(&store->heap_lock);
    if (is_desperate)
        victim.segment = search_garbage(user);
    else if (fruitless < PATIENCE)
        victim.segment = sample_garbage(user);
    if (victim.segment == NO_SEGMENT && store->evicts) {
        victim.segment = oldest_evictable(store);
        victim.treatment = fruitless < PATIENCE ? TREAT_EVICT : TREAT_EVICT_ALL;
    }
    if (victim.segment == NO_SEGMENT)
        victim = (struct victim){.segment = search_garbage(user), .treatment = TREAT_COMPACT};
    if (victim.segment != NO_SEGMENT) {
        victim.queue = store->segments[victim.segment].queue;
        heap_dequeue(store, victim.segment);
    }
    spin_unlock(&store->heap_lock);
    return victim;
}

bool clean_until(struct store_user *user, uint32_t count)
{
    unsigned fruitless = 0;

    while (user->spare_segment_count < count) {
        if (heap_take_free(user))
            continue;

        uint32_t had = user->spare_segment_count;

        if (had == 0 || fruitless > 2 * (PATIENCE + user->store->segment_count))
            return false;

        struct victim victim = choose_victim(user, fruitless);

        if (victim.segment == NO_SEGMENT)
            return false;
        /* Its survivors all go to one queue, so they take at most one spare. */
        walk(user, &victim);
        heap_push_spare(user, victim.segment);
        atomic_fetch_add_explicit(&user->store->ghost_clock, 2, memory_order_relaxed);
        counter_add(&user->counters->segments_cleaned, 1);
        fruitless = user->spare_segment_count > had ? 0 : fruitless + 1;
    }
    return true;
}

static uint32_t claim_due_segment(const struct store_user *user)
{
    struct store *store = user->store;
    uint32_t due = NO_SEGMENT;

    spin_lock(&store->heap_lock);
    for (unsigned i = 0; i < SWEEP_SEGMENTS_SEEN && due == NO_SEGMENT; i++) {
        store->swept_segment = (store->swept_segment + 1) % store->untouched_segment;

        struct segment *segment = &store->segments[store->swept_segment];

        if (is_available(segment) && LOAD_RELAXED(&segment->first_lapse_s) <= user->now_s) {
            segment->is_claimed = true;
            due = store->swept_segment;
        }
    }
    spin_unlock(&store->heap_lock);
    return due;
}

bool store_sweep(struct store_user *user)
{
    struct victim victim = {.segment = claim_due_segment(user), .treatment = TREAT_SWEEP};
    struct segment *segment = &user->store->segments[victim.segment];

    if (victim.segment == NO_SEGMENT)
        return false;
    atomic_store(&segment->first_lapse_s, UINT32_MAX);
    walk(user, &victim);
    spin_lock(&user->store->heap_lock);
    segment->is_claimed = false;
    spin_unlock(&user->store->heap_lock);
    return true;
}
