#include "drain/drainer_private.h"

#include "base/clock.h"

#include <errno.h>
#include <inttypes.h>

int drainer_open(struct drainer *drainer, const struct config *config,
                 const struct database_config *database, struct drain_source source,
                 uint64_t drained_lsn, struct error *error)
{
    *drainer = (struct drainer){
        .config = config,
        .database = database,
        .source = source,
        .plausible_lsn = atomic_load(source.safe_lsn),
        .totals.lsn = drained_lsn,
    };
    drainer->reader = journal_reader_open(source.path, error);
    if (drainer->reader == NULL)
        return -EIO;
    if (batch_init(&drainer->batch, journal_reader_catalog(drainer->reader), database->name) == 0)
        return 0;
    journal_reader_close(drainer->reader);
    return error_set(error, ENOMEM, "out of memory");
}

void drainer_close(struct drainer *drainer)
{
    db_close(&drainer->db);
    batch_destroy(&drainer->batch);
    journal_reader_close(drainer->reader);
}

int drainer_check_not_behind(uint64_t stored_lsn, uint64_t journal_lsn, const char *path,
                             struct error *error)
{
    if (stored_lsn <= journal_lsn)
        return 0;
    error_format(error,
                 "journal %s is behind the database: it ends at LSN %" PRIu64 ", but the database "
                 "has its writes up to %" PRIu64 ". It is damaged or an older copy; put back the "
                 "right one, or move it away to start a new one",
                 path, journal_lsn, stored_lsn);
    return DRAINER_DEPOSED;
}

static struct db_cursor cursor_of(const struct drainer *drainer)
{
    return (struct db_cursor){.journal_id = journal_reader_id(drainer->reader), .lane = 0};
}

int drainer_begin(struct drainer *drainer, bool writing, unsigned patience_ms, struct error *error)
{
    struct db_progress stored;
    int status = 0;

    if (drainer->db == NULL)
        status = db_open(drainer->database, DB_WRITE, patience_ms, &drainer->db, error);
    if (status != 0)
        return status;
    drainer->db->operations->set_patience(drainer->db, patience_ms);
    status =
        drainer->db->operations->begin(drainer->db, cursor_of(drainer), writing, &stored, error);
    if (status != 0)
        return status;
    if (drainer->epoch != 0 && stored.epoch > drainer->epoch) {
        error_format(error, "another node has taken over the drain of this journal; two nodes "
                            "must not run on copies of one data_dir");
        return DRAINER_DEPOSED;
    }
    drainer->stored_epoch = stored.epoch;
    status =
        drainer_check_not_behind(stored.lsn, drainer->plausible_lsn, drainer->source.path, error);
    /* Some of the batch may be there already, so the next step makes a new one. */
    if (status == 0 && stored.lsn > drainer->totals.lsn) {
        drainer->totals.lsn = stored.lsn;
        batch_clear(&drainer->batch);
    }
    return status;
}

int drainer_commit(struct drainer *drainer, uint64_t lsn, struct error *error)
{
    struct db *db = drainer->db;
    struct db_progress progress = {lsn, drainer->epoch != 0 ? drainer->epoch
                                                            : drainer->stored_epoch + 1};
    uint64_t set_aside = 0;
    int status = db->operations->count_set_aside(db, &set_aside, error);

    if (status != 0)
        return status;
    drainer->plausible_lsn = max_u64(drainer->plausible_lsn, lsn);
    status = db->operations->commit(db, cursor_of(drainer), &progress, error);
    if (status != 0)
        return status;
    drainer->epoch = progress.epoch;
    drainer->totals.lsn = lsn;
    drainer->totals.commits++;
    drainer->totals.set_aside = set_aside;
    return 0;
}

int drainer_finish(struct drainer *drainer, int status)
{
    if (status != 0) {
        batch_clear(&drainer->batch);
        db_close(&drainer->db);
    }
    return status;
}

int drainer_survey(struct drainer *drainer, db_visitor *visit, void *context, struct error *error)
{
    int status = drainer_begin(drainer, false, PATIENCE_MS, error);
    struct db *db = drainer->db;

    if (status == 0)
        status = db->operations->count_set_aside(db, &drainer->totals.set_aside, error);
    if (status == 0)
        status = db->operations->list_set_aside(db, visit, context, error);
    if (status == 0)
        db->operations->rollback(db);
    return drainer_finish(drainer, status);
}

/*
 * Tries up to `*count` commits after `*commit` in one transaction. If one of them costs it, returns
 * -EAGAIN, with its number and the count of those before it.
 */
static int retry_some(struct drainer *drainer, uint64_t *commit, uint64_t *count,
                      struct error *error)
{
    int status = drainer_begin(drainer, true, PATIENCE_MS, error);
    uint64_t deadline_ns = clock_monotonic_ns() + TRANSACTION_NS;

    for (uint64_t tried = 0; status == 0 && tried < *count; tried++) {
        status = drainer->db->operations->retry(drainer->db, drainer->config, commit, error);
        if (status == -EAGAIN)
            *count = tried;
        if (*commit == 0 || clock_monotonic_ns() >= deadline_ns)
            break;
    }
    return status == 0 ? drainer_commit(drainer, drainer->totals.lsn, error) : status;
}

int drainer_retry(struct drainer *drainer, struct error *error)
{
    uint64_t count = UINT64_MAX;
    uint64_t commit = 0;
    int status = 0;

    /* One that costs the transaction is passed over once it is the first. */
    for (uint64_t before = 0; count != before && count > 0;) {
        before = count;
        commit = drainer->retried_commit;
        status = retry_some(drainer, &commit, &count, error);
    }
    if (count == 0)
        status = 0;
    drainer->retried_commit = status == 0 ? commit : 0;
    return drainer_finish(drainer, status);
}

int drainer_discard(struct drainer *drainer, uint64_t id, bool *was_there, struct error *error)
{
    int status = drainer_begin(drainer, true, PATIENCE_MS, error);

    if (status == 0)
        status = drainer->db->operations->discard(drainer->db, id, error);
    *was_there = status > 0;
    if (status >= 0)
        status = drainer_commit(drainer, drainer->totals.lsn, error);
    return drainer_finish(drainer, status);
}
