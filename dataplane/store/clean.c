/*
 * Room is made by emptying one segment at a time. When few are free, a writer does a slice of that
 * after each burst, so that a write seldom has to wait for a whole one.
 */
#include "store/clean.h"

#include "store/heap.h"
#include "store/walk.h"

#define SLICE_EFFORT ((int64_t)SEGMENT_BYTES) /* about 800 small items */
#define RESERVE_SHARE 128                     /* one segment in so many is kept free */
#define RESERVE_SEGMENTS_MAX 8
#define SWEEP_SEGMENTS_SEEN 1024

/* Its survivors all go to one queue, so they take at most one spare. */
static bool begin_victim(struct store_user *user, bool is_urgent)
{
    if (user->spare_segment_count > 0)
        user->victim = victim_choose(user, is_urgent);
    return user->victim.segment != NO_SEGMENT;
}

/*
 * Writes may come between its slices. A write always leaves a spare, and none is possible once the
 * survivors have taken the last.
 */
static void work_on_victim(struct store_user *user, int64_t *effort)
{
    struct walk *victim = &user->victim;
    uint32_t had = user->spare_segment_count;
    bool is_empty = walk_on(user, victim, effort);

    victim->has_taken_spare |= user->spare_segment_count < had;
    if (!is_empty)
        return;
    heap_push_spare(user, victim->segment);
    atomic_fetch_add_explicit(&user->store->ghost_clock, GHOST_CLOCK_STEP, memory_order_relaxed);
    counter_add(&user->counters->segments_cleaned, 1);
    user->fruitless_count = victim->has_taken_spare ? user->fruitless_count + 1 : 0;
    victim->segment = NO_SEGMENT;
}

static void work_on_sweep(struct store_user *user, int64_t effort)
{
    if (!walk_on(user, &user->sweep, &effort))
        return;
    spin_lock(&user->store->heap_lock);
    user->store->segments[user->sweep.segment].is_claimed = false;
    spin_unlock(&user->store->heap_lock);
    user->sweep.segment = NO_SEGMENT;
}

bool clean_finish(struct store_user *user)
{
    if (user->victim.segment != NO_SEGMENT)
        work_on_victim(user, &(int64_t){INT64_MAX});
    else if (user->sweep.segment != NO_SEGMENT)
        work_on_sweep(user, INT64_MAX);
    else
        return false;
    return true;
}

bool clean_until(struct store_user *user, uint32_t count)
{
    while (user->spare_segment_count < count) {
        if (heap_take_free(user) || clean_finish(user))
            continue;
        if (user->fruitless_count > 2 * (PATIENCE + user->store->segment_count) ||
            !begin_victim(user, true)) {
            user->fruitless_count = 0;
            return false;
        }
    }
    return true;
}

static bool begin_victim_ahead(struct store_user *user)
{
    const struct store *store = user->store;
    uint64_t reserve = min_u64(store->segment_count / RESERVE_SHARE, RESERVE_SEGMENTS_MAX);
    uint64_t in_hand = LOAD_RELAXED(&store->free_count) + user->spare_segment_count;

    return in_hand < SPARE_SEGMENTS_KEPT + reserve && user->fruitless_count <= 2 * PATIENCE &&
           begin_victim(user, in_hand < SPARE_SEGMENTS_KEPT + reserve / 2);
}

void clean_ahead(struct store_user *user)
{
    int64_t effort = SLICE_EFFORT + 2 * user->written_effort;

    user->written_effort = 0;
    while (effort > 0 && (user->victim.segment != NO_SEGMENT || begin_victim_ahead(user)))
        work_on_victim(user, &effort);
}

static uint32_t claim_due_segment(const struct store_user *user)
{
    struct store *store = user->store;
    uint32_t due = NO_SEGMENT;

    spin_lock(&store->heap_lock);
    for (unsigned i = 0; i < SWEEP_SEGMENTS_SEEN && due == NO_SEGMENT; i++) {
        store->swept_segment = (store->swept_segment + 1) % store->untouched_segment;

        struct segment *segment = &store->segments[store->swept_segment];

        if (segment_is_available(segment) && LOAD_RELAXED(&segment->first_lapse_s) <= user->now_s) {
            segment->is_claimed = true;
            atomic_store(&segment->first_lapse_s, UINT32_MAX);
            due = store->swept_segment;
        }
    }
    spin_unlock(&store->heap_lock);
    return due;
}

bool store_sweep(struct store_user *user)
{
    /* A user that has stopped writing must not keep a segment from the others. */
    if (user->victim.segment != NO_SEGMENT) {
        work_on_victim(user, &(int64_t){SLICE_EFFORT});
        return true;
    }
    if (user->sweep.segment == NO_SEGMENT)
        user->sweep = (struct walk){.segment = claim_due_segment(user), .treatment = TREAT_SWEEP};
    if (user->sweep.segment == NO_SEGMENT)
        return false;
    work_on_sweep(user, SLICE_EFFORT);
    return true;
}
