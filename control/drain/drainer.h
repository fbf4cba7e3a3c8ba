/*
 * Moves one database's writes from the journal into it, exactly once. Its calls block, and one
 * thread at a time makes them.
 *
 * Each transaction also stores how far the journal has been applied, and the drainer's epoch. So a
 * drainer that starts, or whose commit had an unknown outcome, learns where to go on; and a drainer
 * that has been replaced finds a higher epoch than its own, and stops.
 */
#pragma once

#include "drain/batch.h"
#include "journal/reader.h"

#include <errno.h>
#include <stdatomic.h>

/* The drainer must not go on, and the node must stop. Other failures are worth another try. */
#define DRAINER_DEPOSED (-ENOTRECOVERABLE)

/* The journal that a dataplane is writing. */
struct drain_source {
    const char *path;
    const _Atomic uint64_t *safe_lsn;
    const _Atomic uint64_t *head_lsn;
};

struct drainer_totals {
    uint64_t lsn;     /* the database has all its writes below this */
    uint64_t changes; /* taken from the journal */
    uint64_t rows;    /* written, after merging, and statements run */
    uint64_t commits;
    uint64_t set_aside; /* now in the database */
};

struct drainer {
    const struct config *config;
    const struct database_config *database;
    struct drain_source source;
    struct journal_reader *reader;
    struct db *db;           /* NULL until it is needed, and after a failure */
    struct batch batch;      /* starts at totals.lsn */
    uint64_t epoch;          /* 0 until the first commit */
    uint64_t stored_epoch;   /* as the transaction found it */
    uint64_t retried_commit; /* the last that a retry has come to, or 0 between retries */
    uint64_t plausible_lsn;  /* a database that is further than this had another journal's writes */
    struct drainer_totals totals;
};

/* Every write below `drained_lsn` is known to be in its database. Does not connect. */
int drainer_open(struct drainer *drainer, const struct config *config,
                 const struct database_config *database, struct drain_source source,
                 uint64_t drained_lsn, struct error *error);
void drainer_close(struct drainer *drainer);

/* Applies one batch of what is safe, or its first parts if they are slow. */
int drainer_step(struct drainer *drainer, struct error *error);

/* Whether some of a batch is left for the next step. */
static inline bool drainer_has_batch(const struct drainer *drainer)
{
    return !list_is_empty(&drainer->batch.parts);
}

/* Decides a list of struct through, but for those that met a lock or that there was no time for. */
int drainer_write_through(struct drainer *drainer, struct list *requests, struct error *error);

/* Writes nothing: catches up with the stored progress, and visits the writes that are set aside. */
int drainer_survey(struct drainer *drainer, db_visitor *visit, void *context, struct error *error);

/* Offers the database some commits that it refused before. Repeat until retried_commit is 0. */
int drainer_retry(struct drainer *drainer, struct error *error);

/* Drops a statement that is set aside, if there is one with this id. */
int drainer_discard(struct drainer *drainer, uint64_t id, bool *was_there, struct error *error);

/* Fails if a database has applied more of a journal than the journal holds. */
int drainer_check_not_behind(uint64_t stored_lsn, uint64_t journal_lsn, const char *path,
                             struct error *error);
