#include "drain/drainer.h"

#include "base/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

/* Short, so that a pause or a stop is not held up by another program's lock. */
#define PATIENCE_MS 250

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
    if (plan_init(&drainer->plan, clock_monotonic_ns()) != 0)
        return error_set(error, ENOMEM, "out of memory");
    drainer->reader = journal_reader_open(source.path, error);
    if (drainer->reader != NULL)
        return 0;
    plan_destroy(&drainer->plan);
    return -EIO;
}

void drainer_close(struct drainer *drainer)
{
    db_close(&drainer->db);
    plan_destroy(&drainer->plan);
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

/* Starts a transaction, and moves on to the stored progress if that is further. */
static int begin(struct drainer *drainer, bool writing, struct db_progress *stored,
                 struct error *error)
{
    int status = 0;

    if (drainer->db == NULL)
        status = db_open(drainer->database, DB_WRITE, PATIENCE_MS, &drainer->db, error);
    if (status == 0)
        status =
            drainer->db->operations->begin(drainer->db, cursor_of(drainer), writing, stored, error);
    if (status != 0)
        return status;
    if (drainer->epoch != 0 && stored->epoch > drainer->epoch) {
        error_format(error, "another node has taken over the drain of this journal; two nodes "
                            "must not run on copies of one data_dir");
        return DRAINER_DEPOSED;
    }
    status =
        drainer_check_not_behind(stored->lsn, drainer->plausible_lsn, drainer->source.path, error);
    if (status == 0)
        drainer->totals.lsn = max_u64(drainer->totals.lsn, stored->lsn);
    return status;
}

static int finish(struct drainer *drainer, int status)
{
    plan_clear(&drainer->plan);
    if (status != 0)
        db_close(&drainer->db);
    return status;
}

static void report_refusals(const struct drainer *drainer)
{
    const struct db_write *first = NULL;
    uint64_t count = 0;

    LIST_EACH (link, &drainer->plan.writes) {
        const struct db_write *write = CONTAINER_OF(link, struct db_write, link);

        if (write->refusal != NULL && count++ == 0)
            first = write;
    }
    if (first != NULL)
        log_warning("database \"%s\" refused the write to \"%s%s\" (%s); %" PRIu64 " of this "
                    "batch set aside, see weirctl drain failed",
                    drainer->database->name, first->keyspace->prefix, log_escape(first->key).text,
                    first->refusal, count);
}

/* Returns -EAGAIN if the same plan has to be tried again. */
static int try_commit(struct drainer *drainer, uint64_t end_lsn, struct error *error)
{
    uint64_t start_lsn = drainer->totals.lsn;
    uint64_t set_aside = 0;
    struct db_progress stored;
    int status = begin(drainer, true, &stored, error);

    if (status != 0)
        return status;

    struct db *db = drainer->db;
    struct db_progress progress = {end_lsn,
                                   drainer->epoch != 0 ? drainer->epoch : stored.epoch + 1};

    /* Some of the plan is already there, so the next step makes a new one. */
    if (drainer->totals.lsn != start_lsn) {
        db->operations->rollback(db);
        return 0;
    }
    status = db->operations->apply(db, &drainer->plan.writes, error);
    if (status == -EAGAIN)
        db->operations->rollback(db);
    if (status == 0)
        status = db->operations->count_set_aside(db, &set_aside, error);
    if (status != 0)
        return status;
    drainer->plausible_lsn = max_u64(drainer->plausible_lsn, end_lsn);
    status = db->operations->commit(db, cursor_of(drainer), progress, error);
    if (status != 0)
        return status;

    report_refusals(drainer);
    drainer->epoch = progress.epoch;
    drainer->totals.lsn = end_lsn;
    drainer->totals.changes += drainer->plan.change_count;
    drainer->totals.rows += drainer->plan.row_count;
    drainer->totals.commits++;
    drainer->totals.set_aside = set_aside;
    return 0;
}

static int commit_plan(struct drainer *drainer, uint64_t end_lsn, struct error *error)
{
    int status = -EAGAIN;

    /* Each repeat knows of at least one more refusal. */
    for (uint64_t i = 0; status == -EAGAIN && i <= drainer->plan.row_count; i++)
        status = try_commit(drainer, end_lsn, error);
    return status;
}

static int plan_record(struct drainer *drainer, const struct record *record, struct error *error)
{
    const struct catalog *catalog = journal_reader_catalog(drainer->reader);
    struct change_cursor cursor = record_changes(record);
    struct change change;

    while (record_next_change(&cursor, &change)) {
        if (change.definition == DEFINITION_PINNED)
            continue;

        const struct keyspace_config *keyspace = catalog_find(catalog, change.definition);
        size_t prefix_bytes = keyspace != NULL ? strlen(keyspace->prefix) : 0;

        if (keyspace == NULL || prefix_bytes > change.key.length)
            return error_set(error, EBADMSG,
                             "journal %s: the record at LSN %" PRIu64 " does not fit its catalog",
                             drainer->source.path, record->lsn);
        if (strcmp(keyspace->database, drainer->database->name) != 0)
            continue;
        change.key.bytes += prefix_bytes;
        change.key.length -= prefix_bytes;
        if (plan_add(&drainer->plan, keyspace, &change) != 0)
            return error_set(error, ENOMEM, "out of memory");
    }
    return 0;
}

/* Plans from `*lsn` on, and leaves it at the batch's end. */
static int plan_batch(struct drainer *drainer, uint64_t *lsn, struct error *error)
{
    uint64_t limit_lsn =
        min_u64(atomic_load(drainer->source.safe_lsn), *lsn + drainer->config->drain_batch_size);
    uint32_t epoch = 0;
    int status = 0;

    while (status == 0 && *lsn < limit_lsn) {
        uint64_t next_lsn = *lsn;
        const struct record *record = journal_reader_next(drainer->reader, &next_lsn);

        if (record == NULL) {
            /* The head passes only records that hold nothing for us. */
            next_lsn = atomic_load(drainer->source.head_lsn);
            if (next_lsn <= *lsn)
                return error_set(error, EBADMSG, "journal %s is damaged at LSN %" PRIu64,
                                 drainer->source.path, *lsn);
        } else if (record->epoch != epoch && drainer->plan.row_count > 0) {
            /* After a restart, another keyspace may stand for the same table. */
            break;
        } else {
            epoch = record->epoch;
            status = plan_record(drainer, record, error);
        }
        *lsn = next_lsn;
    }
    return status;
}

int drainer_step(struct drainer *drainer, struct error *error)
{
    uint64_t lsn = max_u64(drainer->totals.lsn, atomic_load(drainer->source.head_lsn));
    int status = plan_batch(drainer, &lsn, error);

    if (status == 0 && drainer->plan.row_count > 0)
        status = commit_plan(drainer, lsn, error);
    else if (status == 0)
        drainer->totals.lsn = lsn;
    return finish(drainer, status);
}

static int survey(struct drainer *drainer, db_visitor *visit, void *context, struct error *error)
{
    struct db_progress stored;
    int status = begin(drainer, false, &stored, error);
    struct db *db = drainer->db;

    if (status == 0)
        status = db->operations->count_set_aside(db, &drainer->totals.set_aside, error);
    if (status == 0)
        status = db->operations->list_set_aside(db, visit, context, error);
    if (status == 0)
        db->operations->rollback(db);
    return status;
}

int drainer_survey(struct drainer *drainer, db_visitor *visit, void *context, struct error *error)
{
    return finish(drainer, survey(drainer, visit, context, error));
}

struct retry {
    struct drainer *drainer;
    uint64_t bytes;
    int status;
};

static bool plan_retry(void *context, const struct db_set_aside *write)
{
    struct retry *retry = context;
    struct drainer *drainer = retry->drainer;
    struct change change = {
        .kind = write->row.found ? CHANGE_PUT : CHANGE_DELETE,
        .flags = write->row.flags,
        .key = write->key,
        .value = write->row.value,
    };

    for (size_t i = 0; i < drainer->config->keyspace_count; i++) {
        const struct keyspace_config *keyspace = &drainer->config->keyspaces[i];

        if (keyspace->mode == KEYSPACE_WRITE_BACK &&
            strcmp(keyspace->database, drainer->database->name) == 0 &&
            strcasecmp(keyspace->table, write->table) == 0 &&
            strcasecmp(keyspace->value_column, write->value_column) == 0) {
            retry->status = plan_add(&drainer->plan, keyspace, &change);
            retry->bytes += change_bytes(change.key.length, change.value.length);
        }
    }
    return retry->status == 0 && retry->bytes < drainer->config->drain_batch_size;
}

int drainer_retry(struct drainer *drainer, struct error *error)
{
    struct retry retry = {.drainer = drainer};
    int status = survey(drainer, plan_retry, &retry, error);

    if (status == 0 && retry.status != 0)
        status = error_set(error, ENOMEM, "out of memory");
    if (status == 0 && drainer->plan.row_count > 0)
        status = commit_plan(drainer, drainer->totals.lsn, error);
    return finish(drainer, status);
}
