/*
 * Running one batch: copying its records, dealing them out to connections, and a thread for each.
 */
#include "drain/drainer_private.h"

#include "base/array.h"
#include "base/clock.h"

#include <inttypes.h>
#include <pthread.h>
#include <string.h>

/* Fewer are not worth another connection's commit. */
#define LANE_RECORDS_MIN 512
/* Statements are sent in runs that double up to this, with a look at the clock in between. */
#define RUN_STATEMENTS_MAX 256

/* One connection's part. */
struct share {
    const struct drainer *drainer;
    struct transaction *lane;
    const struct choice *choice;
    const char *refusal;
    uint64_t time_ns;
    char *records; /* copies, one after the other */
    pthread_t thread;
    bool has_thread;

    size_t added_count;
    uint64_t work_ns;
    int status;
    struct error error;
};

static int copy_records(struct drainer *drainer, struct share *share, struct error *error)
{
    const struct pending *pending = drainer->backlog.records;
    const struct choice *choice = share->choice;
    size_t bytes = 0;

    for (size_t i = 0; i < choice->count; i++)
        bytes += pending[choice->places[i]].length;

    char *at = share->records = malloc(bytes + 1);

    if (at == NULL)
        return error_no_memory(error);
    for (size_t i = 0; i < choice->count; i++) {
        uint64_t lsn = pending[choice->places[i]].lsn;
        const struct record *record = journal_reader_next(drainer->reader, &lsn);

        if (record == NULL || record->length != pending[choice->places[i]].length)
            return error_set(error, EBADMSG, "journal %s is damaged at LSN %" PRIu64,
                             drainer->source.path, pending[choice->places[i]].lsn);
        at = mempcpy(at, record, record->length);
    }
    return 0;
}

static int apply_share(struct share *share)
{
    struct transaction *lane = share->lane;
    uint64_t began_ns = clock_monotonic_ns();
    const char *next = share->records;
    size_t run_statements = 1;
    int status = 0;

    while (status == 0 && share->added_count < share->choice->count) {
        const struct record *record = (const struct record *)next;

        next += record->length;
        share->added_count++;
        status = transaction_add(lane, record, share->refusal, &share->error);
        if (status != 0 || lane->statement_count < run_statements)
            continue;
        status = transaction_apply(lane, false, &share->error);
        run_statements = min_u64(2 * run_statements, RUN_STATEMENTS_MAX);
        if (clock_monotonic_ns() - began_ns >= share->time_ns)
            break;
    }
    if (status == 0)
        status = transaction_apply(lane, true, &share->error);
    share->work_ns = clock_monotonic_ns() - began_ns;
    return status;
}

static int commit_share(struct share *share)
{
    struct db_progress progress;
    struct text text = {0};
    int status = backlog_progress(&share->drainer->backlog, share->choice, share->added_count,
                                  &text, &progress)
                     ? transaction_commit(share->lane, &progress, &share->error)
                     : error_no_memory(&share->error);

    free(text.bytes);
    return status;
}

static void *run_share(void *argument)
{
    struct share *share = argument;
    int status = drainer_begin(share->drainer, share->lane, &share->error);

    if (status == 0)
        status = apply_share(share);
    if (status == 0)
        status = commit_share(share);
    share->status = transaction_end(share->lane, status);
    return NULL;
}

static void run_all(struct share *shares, size_t count)
{
    for (size_t i = 1; i < count; i++)
        shares[i].has_thread = pthread_create(&shares[i].thread, NULL, run_share, &shares[i]) == 0;
    for (size_t i = 0; i < count; i++) {
        if (shares[i].has_thread)
            pthread_join(shares[i].thread, NULL);
        else
            run_share(&shares[i]);
    }
}

/* The drainer must act on the gravest of its connections' failures. */
static int gravity_of(int status)
{
    if (status == 0 || status == DB_REFUSED)
        return status == DB_REFUSED;
    if (status == DB_BUSY)
        return 2;
    return status == DB_DEPOSED ? 4 : 3;
}

static void count_share(struct drainer *drainer, const struct share *share, struct effort *effort)
{
    for (size_t i = 0; i < share->added_count; i++) {
        struct pending *record = &drainer->backlog.records[share->choice->places[i]];

        backlog_mark_applied(&drainer->backlog, record);
        drainer->committed_lsn = max_u64(drainer->committed_lsn, record->lsn + 1);
    }
    drainer_count(drainer, share->lane);
    effort->records += share->added_count;
    effort->rows += share->lane->tally.rows;
    effort->work_ns = max_u64(effort->work_ns, share->work_ns);
}

static int conclude(struct drainer *drainer, const struct share *shares, size_t count,
                    struct batch_outcome *outcome, struct error *error)
{
    int status = 0;

    for (const struct share *share = shares; share < shares + count; share++) {
        if (share->status == 0)
            count_share(drainer, share, &outcome->effort);
        if (share->status == DB_REFUSED) {
            outcome->refused_count += share->added_count;
            outcome->was_reordered |= share->lane->plan.has_reordered;
        }
        if (gravity_of(share->status) > gravity_of(status)) {
            status = share->status;
            *error = share->error;
        }
    }
    return status;
}

static size_t lanes_for(const struct drainer *drainer, const struct choice *choice, bool is_careful)
{
    size_t most = min_u64(drainer->database->connections, drainer->lanes->db->lanes_max);

    if (is_careful || choice->extends)
        return 1;
    return max_u64(min_u64(choice->count / LANE_RECORDS_MIN, most), 1);
}

int batch_run(struct drainer *drainer, const struct pace *pace, const struct choice *choice,
              const char *refusal, struct batch_outcome *outcome, struct error *error)
{
    uint64_t now_ns = clock_monotonic_ns();
    bool is_careful = pace_is_careful(pace, now_ns);
    size_t dealt_count = lanes_for(drainer, choice, is_careful);
    struct choice dealt[DB_LANES_MAX] = {0};
    struct share shares[DB_LANES_MAX];
    size_t count = 0;
    int status =
        backlog_spread(&drainer->backlog, choice, dealt, dealt_count) ? 0 : error_no_memory(error);

    *outcome = (struct batch_outcome){0};
    for (size_t i = 0; status == 0 && i < dealt_count; i++) {
        if (dealt[i].count == 0)
            continue;
        drainer->lanes[count].plan.is_exact = is_careful;
        shares[count] = (struct share){.drainer = drainer,
                                       .lane = &drainer->lanes[count],
                                       .choice = &dealt[i],
                                       .refusal = refusal,
                                       .time_ns = pace_batch_ns(pace, now_ns)};
        status = copy_records(drainer, &shares[count++], error);
    }
    if (status == 0) {
        drainer->plausible_lsn = max_u64(drainer->plausible_lsn, drainer->backlog.end_lsn);
        run_all(shares, count);
        status = conclude(drainer, shares, count, outcome, error);
    }
    for (size_t i = 0; i < dealt_count; i++)
        free(dealt[i].places);
    for (size_t i = 0; i < count; i++)
        free(shares[i].records);
    return status;
}
