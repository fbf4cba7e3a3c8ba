/* Merges a run of changes into one write for each row. Does no I/O. */
#pragma once

#include "db/db.h"
#include "journal/record.h"

struct plan {
    /* Of struct db_write, in the order of each row's last change. */
    struct list writes;
    uint64_t row_count;
    uint64_t change_count;
    uint64_t seed;
    struct planned_row **buckets;
};

/* `seed` keeps clients from choosing keys that collide. Returns 0 or -ENOMEM. */
int plan_init(struct plan *plan, uint64_t seed);
void plan_destroy(struct plan *plan);

/*
 * Copies a change, whose key is the row's. No two keyspaces in one plan may share a table. After
 * -ENOMEM the plan must be cleared.
 */
int plan_add(struct plan *plan, const struct keyspace_config *keyspace,
             const struct change *change);

/* Copies a run of a statement, which counts as a row. No change may be added after it. */
int plan_add_statement(struct plan *plan, const struct statement_config *statement,
                       struct span arguments);

/* Empties the plan into a new list, which plan_free_writes() frees. */
void plan_hand_over(struct plan *plan, struct list *writes);
void plan_free_writes(struct list *writes);

void plan_clear(struct plan *plan);
