/* One step of a drainer: from the journal to a batch, and from the batch to a transaction. */
#include "drain/drainer_private.h"

#include "base/clock.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Beside 0 and -errno. Each has rolled the transaction back. */
enum { APPLY_AGAIN = 1, PLAN_AGAIN };

static int read_records(struct drainer *drainer, uint64_t *lsn, struct error *error)
{
    uint64_t limit_lsn =
        min_u64(atomic_load(drainer->source.safe_lsn), *lsn + drainer->config->drain_batch_size);

    while (*lsn < limit_lsn) {
        uint64_t next_lsn = *lsn;
        const struct record *record = journal_reader_next(drainer->reader, &next_lsn);
        int status = record != NULL ? batch_add(&drainer->batch, record, next_lsn) : 0;

        if (status == -EBADMSG)
            return error_set(error, EBADMSG,
                             "journal %s: the record at LSN %" PRIu64 " does not fit its catalog",
                             drainer->source.path, *lsn);
        if (status != 0)
            return error_set(error, ENOMEM, "out of memory");
        /* The head passes only records that hold nothing for us. */
        if (record == NULL)
            next_lsn = atomic_load(drainer->source.head_lsn);
        if (next_lsn <= *lsn)
            return error_set(error, EBADMSG, "journal %s is damaged at LSN %" PRIu64,
                             drainer->source.path, *lsn);
        *lsn = next_lsn;
    }
    return 0;
}

static int plan_batch(struct drainer *drainer, struct error *error)
{
    uint64_t lsn = max_u64(drainer->totals.lsn, atomic_load(drainer->source.head_lsn));
    int status = read_records(drainer, &lsn, error);

    if (status == 0 && batch_close_part(&drainer->batch, lsn) != 0)
        return error_set(error, ENOMEM, "out of memory");
    if (status == 0 && !drainer_has_batch(drainer))
        drainer->totals.lsn = lsn;
    return status;
}

static const struct db_write *first_refused(const struct part *part)
{
    LIST_EACH (link, &part->writes) {
        const struct db_write *write = CONTAINER_OF(link, struct db_write, link);

        if (write->refusal != NULL || part->refusal != NULL)
            return write;
    }
    return NULL;
}

static int apply_commit(struct db *db, struct part *part, struct error *error)
{
    if (part->refusal == NULL) {
        int status = db->operations->apply_together(db, &part->writes, error);

        if (status != DB_REFUSED && status != -EAGAIN)
            return status;
        part->refusal = strdup(error->text);
        if (part->refusal == NULL)
            return error_from_errno(error, "cannot set a commit aside");
        if (status == -EAGAIN)
            return status;
    }
    return db->operations->set_aside(db, &part->writes, part->refusal, error);
}

static int apply_part(struct drainer *drainer, struct part *part, struct error *error)
{
    struct db *db = drainer->db;
    int status = part->kind == PART_COMMIT ? apply_commit(db, part, error)
                                           : db->operations->apply(db, &part->writes, error);
    bool is_torn = part->kind == PART_MIXED && (status == 0 || status == -EAGAIN) &&
                   first_refused(part) != NULL;

    if (status != -EAGAIN && !is_torn)
        return status;
    db->operations->rollback(db);
    if (!is_torn)
        return APPLY_AGAIN;
    /* Its neighbours too, since a client that was refused once is likely to be so again. */
    drainer->batch.unmerged_below_lsn =
        CONTAINER_OF(drainer->batch.parts.previous, struct part, link)->end_lsn;
    return PLAN_AGAIN;
}

static void report_refusal(const struct drainer *drainer, const struct part *part,
                           const struct db_write *write)
{
    bool is_row = write->kind != DB_RUN;

    log_warning("database \"%s\" refused %s \"%s%s\" (%s); it is set aside, see weirctl drain "
                "failed",
                drainer->database->name,
                part->kind == PART_COMMIT ? "the commit that starts with" : "the write to",
                is_row ? write->keyspace->prefix : write->statement->name,
                is_row ? log_escape(write->key).text : "",
                part->kind == PART_COMMIT ? part->refusal : write->refusal);
}

/* Counts and drops the parts that have been committed. Only the first refusal is logged. */
static void retire_parts(struct drainer *drainer)
{
    const struct db_write *refused = NULL;
    bool has_reported = false;

    LIST_EACH (link, &drainer->batch.parts) {
        struct part *part = CONTAINER_OF(link, struct part, link);

        if (part->end_lsn > drainer->totals.lsn)
            break;
        if (!has_reported && (refused = first_refused(part)) != NULL) {
            report_refusal(drainer, part, refused);
            has_reported = true;
        }
        drainer->totals.changes += part->change_count;
        drainer->totals.rows += part->write_count;
        batch_drop_part(part);
    }
}

/*
 * Commits the parts that start below `*limit_lsn`, or as many as there is time for. The limit
 * falls to the end of a part that costs the transaction, so that no work is lost twice.
 */
static int commit_parts(struct drainer *drainer, uint64_t *limit_lsn, struct error *error)
{
    int status = drainer_begin(drainer, true, PATIENCE_MS, error);
    uint64_t deadline_ns = clock_monotonic_ns() + TRANSACTION_NS;
    uint64_t lsn = 0;

    if (status != 0)
        return status;
    /* The database turned out to be further than the batch assumed, which dropped it. */
    if (!drainer_has_batch(drainer)) {
        drainer->db->operations->rollback(drainer->db);
        return 0;
    }
    LIST_EACH (link, &drainer->batch.parts) {
        struct part *part = CONTAINER_OF(link, struct part, link);

        lsn = part->end_lsn;
        status = apply_part(drainer, part, error);
        if (status == APPLY_AGAIN)
            *limit_lsn = lsn;
        if (status != 0)
            return status;
        if (lsn >= *limit_lsn || clock_monotonic_ns() >= deadline_ns)
            break;
    }
    status = drainer_commit(drainer, lsn, error);
    if (status == 0)
        retire_parts(drainer);
    return status;
}

int drainer_step(struct drainer *drainer, struct error *error)
{
    uint64_t limit_lsn = UINT64_MAX;
    int status = 0;

    /* Each repeat knows of at least one more refusal. */
    do {
        if (status == PLAN_AGAIN)
            batch_clear(&drainer->batch);
        status = drainer_has_batch(drainer) ? 0 : plan_batch(drainer, error);
        if (status == 0 && drainer_has_batch(drainer))
            status = commit_parts(drainer, &limit_lsn, error);
    } while (status > 0);
    return drainer_finish(drainer, status);
}
