/*
 * Which segment to empty. One with enough garbage is compacted, and loses nothing. Otherwise items
 * are evicted by S3-FIFO (Yang and others, SOSP 2023): new ones enter a small queue and leave it
 * unless they are used, so that a scan cannot displace the main queue.
 */
#include "store/heap.h"
#include "store/walk.h"

#define SMALL_QUEUE_SHARE 10 /* one part in */
#define PATIENCE_WHEN_URGENT 8
#define VICTIM_SAMPLES 32
#define GARBAGE_WORTH_TAKING (SEGMENT_BYTES / 4)
#define GARBAGE_AS_LAST_RESORT (SEGMENT_BYTES / 32)

static uint64_t garbage_in(const struct store_user *user, uint32_t number)
{
    const struct segment *segment = &user->store->segments[number];

    if (!segment_is_available(segment))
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
            (segment_is_available(segment) && LOAD_RELAXED(&segment->first_lapse_s) <= user->now_s))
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

struct walk victim_choose(struct store_user *user, bool is_urgent)
{
    unsigned patience = is_urgent ? PATIENCE_WHEN_URGENT : PATIENCE;
    unsigned fruitless = user->fruitless_count;
    struct store *store = user->store;
    struct walk victim = {.treatment = TREAT_COMPACT};
    /* What is left to evict may be all pending, so garbage gets every other turn in the end. */
    bool is_desperate = fruitless > 2 * PATIENCE && fruitless % 2 == 0;

    spin_lock(&store->heap_lock);
    if (is_desperate)
        victim.segment = search_garbage(user);
    else if (fruitless < PATIENCE)
        victim.segment = sample_garbage(user);
    if (victim.segment == NO_SEGMENT && store->evicts) {
        victim.segment = oldest_evictable(store);
        victim.treatment = fruitless < patience ? TREAT_EVICT : TREAT_EVICT_ALL;
    }
    if (victim.segment == NO_SEGMENT)
        victim = (struct walk){.segment = search_garbage(user), .treatment = TREAT_COMPACT};
    if (victim.segment != NO_SEGMENT) {
        victim.queue = store->segments[victim.segment].queue;
        heap_dequeue(store, victim.segment);
    }
    spin_unlock(&store->heap_lock);
    return victim;
}
