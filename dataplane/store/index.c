#include "store/index.h"

#include "store/clean.h"
#include "store/heap.h"

#define STOCK_EXTRA 8
#define GHOST_LAPS 2 /* a ghost counts until the whole store has been cleaned so often */

slot_t *index_find(const struct store *store, struct key key)
{
    for (struct bucket *bucket = index_bucket_of(store, key.hash); bucket != NULL;
         bucket = bucket_next(store, bucket)) {
        for (unsigned left = bucket_matches(bucket, tag_of(key.hash)); left; left &= left - 1) {
            slot_t *slot = &bucket->slots[__builtin_ctz(left)];
            const struct item *item = slot_item(store, LOAD_RELAXED(slot));

            if (item_has_key(item, item_shape(item), key.name))
                return slot;
        }
    }
    return NULL;
}

static bool owns(const struct store *store, const struct item *owner, const struct item *item)
{
    if (owner == item)
        return true;

    struct shape shape = item_shape(owner);

    if (!shape_is_chunk(item_shape(item)) || !(shape.bits & ITEM_CHUNKED))
        return false;

    const struct chunk_table *table = item_body(owner, shape);

    return (uint64_t)item->chunk_index * CHUNK_BYTES < table->value_length &&
           table->refs[item->chunk_index] == store_ref_of(store, item);
}

slot_t *index_find_owner(const struct store *store, uint64_t hash, const struct item *item)
{
    for (struct bucket *bucket = index_bucket_of(store, hash);;
         bucket = bucket_next(store, bucket)) {
        ASSERT(bucket != NULL);
        for (unsigned left = bucket_matches(bucket, tag_of(hash)); left; left &= left - 1) {
            slot_t *slot = &bucket->slots[__builtin_ctz(left)];

            if (owns(store, slot_item(store, LOAD_RELAXED(slot)), item))
                return slot;
        }
    }
}

/* An index of large items has room for ghosts that are too old to tell anything. */
static bool is_recent(const struct store *store, uint64_t ghost)
{
    uint64_t age = ((LOAD_RELAXED(&store->ghost_clock) | 1) - ghost) & SLOT_REF;

    return age / GHOST_CLOCK_STEP <= (uint64_t)GHOST_LAPS * store->segment_count;
}

bool index_has_ghost(const struct store *store, uint64_t hash)
{
    for (struct bucket *bucket = index_bucket_of(store, hash); bucket != NULL;
         bucket = bucket_next(store, bucket)) {
        unsigned matches = bucket_matches(bucket, tag_of(hash) | SLOT_SPECIAL);

        if (matches != 0)
            return is_recent(store, LOAD_RELAXED(&bucket->slots[__builtin_ctz(matches)]));
    }
    return false;
}

/* A spare bucket's first slot has the ref of the next. */
static void push_bucket(struct store *store, uint64_t *list, struct bucket *bucket)
{
    STORE_RELAXED(&bucket->slots[0], *list);
    *list = store_ref_of(store, bucket);
}

static struct bucket *pop_bucket(struct store *store, uint64_t *list)
{
    struct bucket *bucket = store_at(store, *list);

    ASSERT(*list != 0);
    *list = LOAD_RELAXED(&bucket->slots[0]);
    return bucket;
}

void bucket_clear(struct bucket *bucket)
{
    for (unsigned i = 0; i < BUCKET_SLOTS; i++)
        STORE_RELAXED(&bucket->slots[i], 0);
}

/* The key's own ghost, else an empty slot, else the oldest ghost, else NULL. */
static slot_t *find_vacancy(const struct store *store, struct bucket *bucket, uint64_t tag)
{
    slot_t *best = NULL;
    uint64_t best_age = UINT64_MAX;

    for (; bucket != NULL && best == NULL; bucket = bucket_next(store, bucket)) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = LOAD_RELAXED(&bucket->slots[i]);
            bool is_ghost = (slot & SLOT_SPECIAL) && (slot & SLOT_TAG);

            if (is_ghost && (slot & SLOT_TAG) == tag)
                return &bucket->slots[i];
            if ((slot == 0 || is_ghost) && (slot & SLOT_REF) < best_age) {
                best = &bucket->slots[i];
                best_age = slot & SLOT_REF;
            }
        }
    }
    return best;
}

void bucket_insert(struct store_user *user, struct bucket *bucket, uint64_t slot)
{
    struct store *store = user->store;
    slot_t *vacancy = find_vacancy(store, bucket, slot & SLOT_TAG);

    if (vacancy == NULL) {
        struct bucket *overflow = pop_bucket(store, &user->spare_bucket);
        slot_t *last = &bucket->slots[BUCKET_SLOTS - 1];

        /* It goes second in the chain, and takes over the first's last item or its link. */
        user->spare_bucket_count--;
        bucket_clear(overflow);
        STORE_RELAXED(&overflow->slots[BUCKET_SLOTS - 1], LOAD_RELAXED(last));
        STORE_RELAXED(last, SLOT_SPECIAL | store_ref_of(store, overflow));
        vacancy = &overflow->slots[0];
    }
    STORE_RELAXED(vacancy, slot);
}

void index_add(struct store_user *user, uint64_t hash, const struct item *item)
{
    bucket_insert(user, index_bucket_of(user->store, hash),
                  tag_of(hash) | store_ref_of(user->store, item));
    user->unreported_keys++;
}

/* Unlinks the overflow buckets that have no item left, or only one that can replace the link. */
void bucket_prune(struct store_user *user, struct bucket *bucket)
{
    for (struct bucket *next; (next = bucket_next(user->store, bucket)) != NULL;) {
        uint64_t kept = 0;
        unsigned count = 0;

        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t slot = LOAD_RELAXED(&next->slots[i]);

            if (slot_has_item(slot) || (slot & ~SLOT_REF) == SLOT_SPECIAL) {
                kept = slot;
                count++;
            }
        }
        if (count > 1) {
            bucket = next;
            continue;
        }
        STORE_RELAXED(&bucket->slots[BUCKET_SLOTS - 1], kept);
        push_bucket(user->store, &user->spare_bucket, next);
        user->spare_bucket_count++;
    }
}

void index_remove(struct store_user *user, uint64_t hash, slot_t *slot, bool leaves_ghost)
{
    uint64_t age = (LOAD_RELAXED(&user->store->ghost_clock) & SLOT_REF) | 1;

    STORE_RELAXED(slot, leaves_ghost ? tag_of(hash) | SLOT_SPECIAL | age : 0);
    bucket_prune(user, index_bucket_of(user->store, hash));
    user->unreported_keys--;
}

uint32_t index_take_segment(struct store_user *user)
{
    return clean_until(user, user->spare_segment_count + 1) ? heap_pop_spare(user) : NO_SEGMENT;
}

static bool carve_buckets(struct store_user *user)
{
    struct store *store = user->store;
    uint32_t segment = index_take_segment(user);

    if (segment == NO_SEGMENT)
        return false;

    struct bucket *buckets = (struct bucket *)segment_start(store, segment);

    spin_lock(&store->heap_lock);
    for (size_t i = 0; i < PAGE_BUCKETS; i++)
        push_bucket(store, &store->free_bucket, &buckets[i]);
    store->overflow_segment_count++;
    spin_unlock(&store->heap_lock);
    return true;
}

bool index_stock(struct store_user *user, uint32_t count)
{
    struct store *store = user->store;

    while (user->spare_bucket_count < count) {
        spin_lock(&store->heap_lock);
        while (user->spare_bucket_count < count + STOCK_EXTRA && store->free_bucket != 0) {
            push_bucket(store, &user->spare_bucket, pop_bucket(store, &store->free_bucket));
            user->spare_bucket_count++;
        }
        spin_unlock(&store->heap_lock);
        if (user->spare_bucket_count < count && !carve_buckets(user))
            return false;
    }
    return true;
}

void index_return_spares(struct store_user *user, uint32_t kept)
{
    struct store *store = user->store;

    spin_lock(&store->heap_lock);
    for (; user->spare_bucket_count > kept; user->spare_bucket_count--)
        push_bucket(store, &store->free_bucket, pop_bucket(store, &user->spare_bucket));
    spin_unlock(&store->heap_lock);
}
