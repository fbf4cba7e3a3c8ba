#include "store/heap.h"

static void enqueue(struct store *store, uint32_t number)
{
    struct segment *segment = &store->segments[number];
    struct segment_queue *queue = &store->queues[segment->queue];

    segment->previous = queue->newest;
    segment->next = NO_SEGMENT;
    segment->is_queued = true;
    *(queue->count > 0 ? &store->segments[queue->newest].next : &queue->oldest) = number;
    queue->newest = number;
    queue->count++;
}

void heap_dequeue(struct store *store, uint32_t number)
{
    struct segment *segment = &store->segments[number];
    struct segment_queue *queue = &store->queues[segment->queue];

    *(number == queue->oldest ? &queue->oldest : &store->segments[segment->previous].next) =
        segment->next;
    *(number == queue->newest ? &queue->newest : &store->segments[segment->next].previous) =
        segment->previous;
    segment->is_queued = false;
    queue->count--;
}

void heap_push_spare(struct store_user *user, uint32_t segment)
{
    user->store->segments[segment].next = user->spare_segment;
    user->spare_segment = segment;
    user->spare_segment_count++;
}

uint32_t heap_pop_spare(struct store_user *user)
{
    uint32_t segment = user->spare_segment;

    ASSERT(user->spare_segment_count > 0);
    user->spare_segment = user->store->segments[segment].next;
    user->spare_segment_count--;
    return segment;
}

/* Needs the heap's lock. */
static bool take_free(struct store_user *user)
{
    struct store *store = user->store;
    uint32_t segment = store->free_segment;

    if (store->free_count <= store->promised_count)
        return false;
    if (segment != NO_SEGMENT)
        store->free_segment = store->segments[segment].next;
    else
        segment = store->untouched_segment++;
    store->free_count--;
    heap_push_spare(user, segment);
    return true;
}

bool heap_take_free(struct store_user *user)
{
    spin_lock(&user->store->heap_lock);
    bool has_taken = take_free(user);
    spin_unlock(&user->store->heap_lock);

    return has_taken;
}

void heap_take_first(struct store_user *user)
{
    struct store *store = user->store;

    spin_lock(&store->heap_lock);
    store->promised_count -= store->promised_count > 0;
    take_free(user);
    spin_unlock(&store->heap_lock);
}

void heap_return_spares(struct store_user *user, uint32_t kept)
{
    struct store *store = user->store;

    while (user->spare_segment_count > kept) {
        uint32_t segment = heap_pop_spare(user);

        spin_lock(&store->heap_lock);
        store->segments[segment].next = store->free_segment;
        store->free_segment = segment;
        store->free_count++;
        spin_unlock(&store->heap_lock);
    }
}

void heap_close_segment(struct store_user *user, enum queue queue)
{
    if (user->open_segments[queue] == NO_SEGMENT)
        return;
    spin_lock(&user->store->heap_lock);
    enqueue(user->store, user->open_segments[queue]);
    spin_unlock(&user->store->heap_lock);
    user->open_segments[queue] = NO_SEGMENT;
}

static struct segment *open_segment(struct store_user *user, enum queue queue)
{
    uint32_t number = heap_pop_spare(user);
    struct segment *segment = &user->store->segments[number];

    segment->queue = (uint8_t)queue;
    segment->used_bytes = 0;
    STORE_RELAXED(&segment->dead_bytes, 0);
    STORE_RELAXED(&segment->first_lapse_s, UINT32_MAX);
    STORE_RELAXED(&segment->last_lapse_s, 0);
    user->open_segments[queue] = number;
    return segment;
}

void *heap_allocate(struct store_user *user, enum queue queue, uint32_t bytes)
{
    struct segment *segment = &user->store->segments[user->open_segments[queue]];

    if (user->open_segments[queue] == NO_SEGMENT || segment->used_bytes + bytes > SEGMENT_BYTES) {
        heap_close_segment(user, queue);
        segment = open_segment(user, queue);
    }

    char *place = segment_start(user->store, user->open_segments[queue]) + segment->used_bytes;

    segment->used_bytes += bytes;
    return place;
}

void heap_note_lapse(struct segment *segment, uint32_t lapse_s)
{
    uint32_t first_s = LOAD_RELAXED(&segment->first_lapse_s);

    if (lapse_s == 0)
        lapse_s = UINT32_MAX;
    while (lapse_s < first_s &&
           !atomic_compare_exchange_weak(&segment->first_lapse_s, &first_s, lapse_s))
        continue;
    if (lapse_s > LOAD_RELAXED(&segment->last_lapse_s))
        STORE_RELAXED(&segment->last_lapse_s, lapse_s);
}
