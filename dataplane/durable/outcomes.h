/*
 * How recent sessions ended, for clients that lost the reply. Those of durable commits are in the
 * journal too. Callers take turns, except at outcomes_oldest_needed_s().
 */
#pragma once

#include "base/util.h"

/* Where a session has several, the highest holds. */
enum outcome { OUTCOME_NONE, OUTCOME_IN_DOUBT, OUTCOME_ABORTED, OUTCOME_COMMITTED };

/* The value of a CHANGE_OUTCOMES is a row of these. */
struct stored_outcome {
    uint64_t word; /* the session's digest, with the outcome in the lowest two bits */
    uint32_t ended_s;
} __attribute__((packed));

struct outcomes {
    uint32_t keep_s;
    /* Time spent down does not count: until grace_until_s, all that recovery found is kept. */
    uint32_t grace_until_s;
    uint32_t grace_oldest_s;

    uint32_t forgotten_s; /* every outcome of a later time is known */
    uint32_t count;
    uint32_t durable_count;
    uint32_t capacity;
    uint32_t used; /* entries are numbered from 1 */
    uint32_t free;
    uint32_t oldest;
    uint32_t newest;
    uint64_t bucket_mask;
    uint64_t seed;
    uint32_t *buckets;
    struct outcome_entry *entries;
};

bool outcomes_init(struct outcomes *outcomes, uint32_t capacity, uint32_t keep_s, uint32_t now_s,
                   uint64_t seed);
void outcomes_destroy(struct outcomes *outcomes);

/* The same for a session's id in every release. */
uint64_t outcome_digest(struct span id);

static inline struct stored_outcome outcome_of(uint64_t digest, enum outcome outcome,
                                               uint32_t now_s)
{
    return (struct stored_outcome){digest | outcome, now_s};
}

enum outcome outcomes_find(const struct outcomes *outcomes, uint64_t digest);

/* If the table is full, its oldest is forgotten early. */
void outcomes_add(struct outcomes *outcomes, struct stored_outcome outcome, bool is_durable);
void outcomes_recover(struct outcomes *outcomes, struct stored_outcome outcome, bool is_durable);

/* Visits those that are not in the journal, oldest first. */
typedef void outcome_visitor(void *context, struct stored_outcome outcome);
void outcomes_visit_volatile(const struct outcomes *outcomes, outcome_visitor *visit,
                             void *context);

uint32_t outcomes_oldest_needed_s(const struct outcomes *outcomes, uint32_t now_s);

/* Forgets a few that are no longer needed. Returns whether there is room for one more. */
bool outcomes_make_room(struct outcomes *outcomes, uint32_t now_s);
