/*
 * Merges changes into as few writes as leave the same rows. Does no I/O. It keeps pointers to the
 * changes' keys and values until it is cleared.
 *
 * An *ordered* write has a place among the statements. A *loose* one depends only on its own row,
 * so it can wait until the end, and go in bulk with its neighbours in the table.
 */
#pragma once

#include "db/db.h"

/* Of a write that is not an extension. */
#define PLAN_WHOLE SIZE_MAX

struct plan {
    /* Ordered rows are not merged, since that can take one past another that it depends on. */
    bool is_exact;
    bool has_reordered;
    uint64_t seed;

    struct planned *rows;
    size_t row_count;
    size_t row_capacity;
    uint32_t *buckets;
    size_t bucket_count;
    /* The ordered rows. One that has moved on leaves its old place behind. */
    uint32_t *sequence;
    size_t sequence_count;
    size_t sequence_capacity;
    size_t sealed_count; /* nothing is merged into these */
    size_t taken_count;

    /*
     * What was last taken. An extension is a put whose first `fronts[i]` bytes go before the row's.
     */
    struct db_write *writes;
    size_t *fronts;
    size_t write_count;
    size_t write_capacity;
    size_t front_capacity;
};

/* Each returns false if memory ran out. No two keyspaces in one plan may share a table. */
bool plan_add_row(struct plan *plan, const struct keyspace_config *keyspace,
                  const struct change *change, bool is_ordered);
/* The next statement must see what has been planned for this key. */
bool plan_add_guard(struct plan *plan, struct span key);
bool plan_add_statement(struct plan *plan, const struct statement_config *statement,
                        struct span arguments);

/*
 * Takes the ordered writes so far. At the end the loose ones follow, and the plan must be cleared.
 */
bool plan_take(struct plan *plan, bool is_end);

/* A plan starts all zero. */
void plan_clear(struct plan *plan);
void plan_destroy(struct plan *plan);

/* apply.c. Gives the database what was last taken, after making its extensions whole. */
int plan_apply(struct plan *plan, struct db *db, struct error *error);
