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

void plan_clear(struct plan *plan);
