#include "durable/outcomes.h"

#include <stdlib.h>
#include <xxhash.h>

#define OUTCOME_BITS UINT64_C(3)
#define FORGOTTEN_AT_ONCE_MAX 8

struct outcome_entry {
    struct stored_outcome stored;
    uint32_t next_in_bucket;
    uint32_t next_in_time; /* or in the free list */
    bool is_durable;
};

bool outcomes_init(struct outcomes *outcomes, uint32_t capacity, uint32_t keep_s, uint32_t now_s,
                   uint64_t seed)
{
    uint64_t bucket_count = bucket_count_for(capacity, 4);

    *outcomes = (struct outcomes){
        .keep_s = keep_s,
        .grace_until_s = now_s + keep_s,
        .capacity = capacity,
        .bucket_mask = bucket_count - 1,
        .seed = seed | 1,
        .buckets = calloc(bucket_count, sizeof(uint32_t)),
        .entries = calloc((size_t)capacity + 1, sizeof(struct outcome_entry)),
    };
    return outcomes->buckets != NULL && outcomes->entries != NULL;
}

void outcomes_destroy(struct outcomes *outcomes)
{
    free(outcomes->buckets);
    free(outcomes->entries);
}

uint64_t outcome_digest(struct span id)
{
    return XXH3_64bits(id.bytes, id.length) & ~OUTCOME_BITS;
}

/* Clients can predict a digest, but not its bucket. */
static uint32_t *bucket_of(const struct outcomes *outcomes, uint64_t word)
{
    return &outcomes
                ->buckets[((word & ~OUTCOME_BITS) * outcomes->seed >> 32) & outcomes->bucket_mask];
}

enum outcome outcomes_find(const struct outcomes *outcomes, uint64_t digest)
{
    uint64_t found = OUTCOME_NONE;

    for (uint32_t at = *bucket_of(outcomes, digest); at != 0;
         at = outcomes->entries[at].next_in_bucket) {
        uint64_t word = outcomes->entries[at].stored.word;

        if ((word & ~OUTCOME_BITS) == digest)
            found = max_u64(found, word & OUTCOME_BITS);
    }
    return (enum outcome)found;
}

static void forget_oldest(struct outcomes *outcomes)
{
    uint32_t number = outcomes->oldest;
    struct outcome_entry *entry = &outcomes->entries[number];
    uint32_t *link = bucket_of(outcomes, entry->stored.word);

    while (*link != number)
        link = &outcomes->entries[*link].next_in_bucket;
    *link = entry->next_in_bucket;
    outcomes->forgotten_s = (uint32_t)max_u64(outcomes->forgotten_s, entry->stored.ended_s);
    outcomes->oldest = entry->next_in_time;
    entry->next_in_time = outcomes->free;
    outcomes->free = number;
    outcomes->count--;
    outcomes->durable_count -= entry->is_durable;
}

static void forget_before(struct outcomes *outcomes, uint32_t needed_s)
{
    for (unsigned i = 0; i < FORGOTTEN_AT_ONCE_MAX && outcomes->count > 0 &&
                         outcomes->entries[outcomes->oldest].stored.ended_s < needed_s;
         i++)
        forget_oldest(outcomes);
}

void outcomes_add(struct outcomes *outcomes, struct stored_outcome outcome, bool is_durable)
{
    if (outcomes->count == outcomes->capacity)
        forget_oldest(outcomes);

    uint32_t number = outcomes->free != 0 ? outcomes->free : ++outcomes->used;
    uint32_t *bucket = bucket_of(outcomes, outcome.word);

    outcomes->free = outcomes->free != 0 ? outcomes->entries[number].next_in_time : 0;
    outcomes->entries[number] = (struct outcome_entry){outcome, *bucket, 0, is_durable};
    *bucket = number;
    *(outcomes->count > 0 ? &outcomes->entries[outcomes->newest].next_in_time : &outcomes->oldest) =
        number;
    outcomes->newest = number;
    outcomes->count++;
    outcomes->durable_count += is_durable;
}

void outcomes_recover(struct outcomes *outcomes, struct stored_outcome outcome, bool is_durable)
{
    uint32_t oldest_s = (uint32_t)(outcome.ended_s - min_u64(outcome.ended_s, outcomes->keep_s));

    outcomes->grace_oldest_s = (uint32_t)max_u64(outcomes->grace_oldest_s, oldest_s);
    forget_before(outcomes, outcomes->grace_oldest_s);
    outcomes_add(outcomes, outcome, is_durable);
}

void outcomes_visit_volatile(const struct outcomes *outcomes, outcome_visitor *visit, void *context)
{
    for (uint32_t at = outcomes->oldest; at != 0; at = outcomes->entries[at].next_in_time) {
        if (!outcomes->entries[at].is_durable)
            visit(context, outcomes->entries[at].stored);
    }
}

uint32_t outcomes_oldest_needed_s(const struct outcomes *outcomes, uint32_t now_s)
{
    return now_s <= outcomes->grace_until_s ? outcomes->grace_oldest_s : now_s - outcomes->keep_s;
}

bool outcomes_make_room(struct outcomes *outcomes, uint32_t now_s)
{
    forget_before(outcomes, outcomes_oldest_needed_s(outcomes, now_s));
    return outcomes->count < outcomes->capacity;
}
