/*
 * Frees the old end of the journal. It passes records that are no longer needed, and when space is
 * short it copies live pinned items and outcomes forward. It stops at a write that has not drained.
 *
 * Workers take turns at it between requests, and call journal_flush() afterwards.
 */
#pragma once

#include "durable/ledger.h"
#include "durable/outcomes.h"

#define COMPACTOR_OUTCOMES_MAX 1024

struct compactor {
    struct ledger *ledger;
    const struct outcomes *outcomes;
    CACHE_ALIGNED struct spin lock;
    uint64_t cursor_lsn;           /* no record below this is needed */
    _Atomic uint64_t next_look_ns; /* it can go no further, and will not look again before this */

    /* Outcomes from records below the cursor. Nothing is released until they are copied. */
    size_t carried_count;
    struct stored_outcome carried[COMPACTOR_OUTCOMES_MAX];
};

void compactor_init(struct compactor *compactor, struct ledger *ledger,
                    const struct outcomes *outcomes);

/* Looks at `record_count` records at most. Returns whether it got anywhere. */
bool compactor_step(struct compactor *compactor, struct store_user *user,
                    struct journal_writer *writer, uint64_t record_count, uint64_t now_ns);
