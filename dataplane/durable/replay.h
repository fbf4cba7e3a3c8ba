/*
 * Rebuilds the pinned items, pending writes and outcomes from a journal that has just been opened.
 */
#pragma once

#include "durable/ledger.h"
#include "durable/outcomes.h"

struct replay {
    const struct keyspaces *keyspaces;
    struct ledger *ledger;
    struct store_user *user;
    unsigned worker_count; /* that will join the store afterwards */
    struct outcomes *outcomes;

    /* Raised if the journal holds a longer value. */
    uint64_t value_bytes_max;
    /* Set if the store cannot show some pending write: no row may be loaded until that drains. */
    uint64_t load_barrier_lsn;
    uint64_t guard_lsn; /* of the last guard that is pending */
};

/* Changes nothing on the journal's medium. */
int replay_journal(struct replay *replay, struct error *error);
