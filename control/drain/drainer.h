/*
 * Moves one database's writes from the journal into it, exactly once. Its calls block, and one
 * thread at a time makes them.
 *
 * Each transaction also stores which records have been applied, under the drainer's epoch. So a
 * drainer that starts, or whose commit had an unknown outcome, fences off what may still be running
 * and then learns where to go on; and one that has been replaced finds a higher epoch, and stops.
 *
 * After DB_DEPOSED the node must stop. Other failures are worth another try.
 */
#pragma once

#include "base/list.h"
#include "drain/aside.h"
#include "drain/backlog.h"
#include "drain/pace.h"
#include "drain/transaction.h"
#include "journal/reader.h"

/* What a dataplane is writing. */
struct drain_source {
    const char *path;
    const _Atomic uint64_t *safe_lsn;
    const _Atomic uint64_t *head_lsn;
    struct held *held;
};

struct drainer_totals {
    uint64_t lsn;     /* the database has all its writes below this */
    uint64_t changes; /* taken from the journal */
    uint64_t rows;    /* written, after merging, and statements run */
    uint64_t commits;
};

/* A walk through the commits that are set aside, which takes several turns. */
struct retry {
    bool is_running;
    bool offers_refused; /* and not only those that wait */
    size_t next;         /* outline */
    size_t group_max;    /* commits in one transaction */
    struct holds blocked;
};

struct drainer {
    const struct config *config;
    const struct database_config *database;
    struct drain_source source;
    struct journal_reader *reader;
    /* Tests replace it. */
    int (*open)(const struct db_request *request, struct db **db, struct error *error);

    struct transaction lanes[DB_LANES_MAX];
    uint64_t epoch;         /* 0 until the first fence */
    uint64_t plausible_lsn; /* a database that is further than this had another journal's writes */
    uint64_t committed_lsn; /* one that is not this far has lost transactions */
    bool is_fenced;
    bool knows_progress;
    bool knows_aside;
    /* The held keys are known, and no write-through commit can still take effect. */
    bool may_load;
    uint64_t schema_due_ns;

    struct schema schema;
    struct backlog backlog;
    struct aside aside;
    struct retry retry;
    struct pace pace;
    struct pace favour_pace; /* what readers wait for is not held to the cap */
    uint64_t refusal_count;
    bool has_more; /* the last batch left records that were ready */
    struct drainer_totals totals;
};

/* Every write below `drained_lsn` is known to be in its database. Does not connect. */
int drainer_open(struct drainer *drainer, const struct config *config,
                 const struct database_config *database, struct drain_source source,
                 uint64_t drained_lsn, struct error *error);
void drainer_close(struct drainer *drainer);

/* Applies one batch of the oldest records that are safe. */
int drainer_step(struct drainer *drainer, struct error *error);

/* Applies one batch of what these safe records need, and nothing else if that can be helped. */
int drainer_favour(struct drainer *drainer, const uint64_t *lsns, size_t count,
                   struct error *error);
bool drainer_has_applied(const struct drainer *drainer, uint64_t lsn);

/* Decides a list of struct through, but for those that met a lock or that there was no time for. */
int drainer_write_through(struct drainer *drainer, struct list *requests, struct error *error);

/* Changes no row: catches up with the stored progress, and visits what is set aside. */
int drainer_survey(struct drainer *drainer, aside_visitor *visit, void *context,
                   struct error *error);

/*
 * Offers the database some of the commits that are set aside: those that have nothing left to wait
 * for, and with `offers_refused` those that it refused. Repeat it while retry.is_running, with no
 * batch in between.
 */
int drainer_retry(struct drainer *drainer, bool offers_refused, struct error *error);

/*
 * Drops a commit that is set aside, after visiting its entries. It visits none if there is no such
 * commit. After a failure it may have been dropped all the same.
 */
int drainer_discard(struct drainer *drainer, uint64_t commit, db_entry_visitor *visit,
                    void *context, struct error *error);

/* Fails if a database has applied more of a journal than the journal holds. */
int drainer_check_not_behind(uint64_t stored_lsn, uint64_t journal_lsn, const char *path,
                             struct error *error);
