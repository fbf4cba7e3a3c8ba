/*
 * One step of a drainer: from the journal to a choice of records, and what follows from its fate.
 */
#include "drain/drainer_private.h"

#include "base/array.h"
#include "base/clock.h"

#include <inttypes.h>

/* A step passes over at most this much of what is not for its database. */
#define FOREIGN_BYTES_MAX (256 * MIB)

static bool wants_more(const struct backlog *backlog, size_t count, uint64_t lsn)
{
    return !backlog_is_full(backlog) &&
           (backlog->unapplied_count < count || backlog->end_lsn < lsn);
}

int drainer_read(struct drainer *drainer, size_t count, uint64_t lsn, struct error *error)
{
    struct backlog *backlog = &drainer->backlog;
    uint64_t limit_lsn = min_u64(atomic_load(drainer->source.safe_lsn),
                                 max_u64(backlog->end_lsn + FOREIGN_BYTES_MAX, lsn));

    while (backlog->end_lsn < limit_lsn) {
        uint64_t next_lsn = backlog->end_lsn;
        const struct record *record = journal_reader_next(drainer->reader, &next_lsn);
        int is_own = record != NULL ? schema_owns(&drainer->schema, record) : 0;

        if (is_own < 0)
            return error_set(error, EBADMSG,
                             "journal %s: the record at LSN %" PRIu64 " does not fit its catalog",
                             drainer->source.path, backlog->end_lsn);
        if (is_own && !wants_more(backlog, count, lsn))
            break;
        if (is_own && !backlog_add(backlog, &drainer->schema, record))
            return error_no_memory(error);
        /* The head passes only records that hold nothing for us. */
        if (record == NULL)
            next_lsn = atomic_load(drainer->source.head_lsn);
        if (next_lsn <= backlog->end_lsn)
            return error_set(error, EBADMSG, "journal %s is damaged at LSN %" PRIu64,
                             drainer->source.path, backlog->end_lsn);
        backlog->end_lsn = next_lsn;
    }
    return 0;
}

static int set_aside(struct drainer *drainer, struct pace *pace, const struct choice *choice,
                     struct error *error)
{
    uint64_t commit = drainer->backlog.records[choice->places[0]].lsn;
    bool is_first = drainer->aside.entry_count == 0;
    struct error refusal = *error;
    struct batch_outcome outcome;

    drainer_tidy_refusal(&refusal);

    int status = batch_run(drainer, pace, choice, refusal.text, &outcome, error);

    if (status != 0)
        return status;
    pace_note_set_aside(pace);
    /* A flood of refusals is logged more and more seldom. */
    drainer->refusal_count = is_first ? 1 : drainer->refusal_count + 1;
    if (__builtin_popcountll(drainer->refusal_count) == 1)
        log_warning("database \"%s\" refused commit %" PRIu64 " (%s); it is set aside, see weirctl "
                    "drain failed",
                    drainer->database->name, commit, refusal.text);
    return 0;
}

/* A record is set aside only once it has been refused alone, with all before it in place. */
static int run(struct drainer *drainer, struct pace *pace, const struct choice *choice,
               struct error *error)
{
    uint64_t began_ns = clock_monotonic_ns();
    struct batch_outcome outcome;
    int status = batch_run(drainer, pace, choice, NULL, &outcome, error);

    outcome.effort.was_full = choice->count == pace_records(pace);
    if (outcome.effort.records > 0)
        pace_note_success(pace, outcome.effort, began_ns);
    if (status == DB_REFUSED) {
        pace_note_refusal(pace, outcome.refused_count, outcome.was_reordered, clock_monotonic_ns());
        status = choice->count == 1 ? set_aside(drainer, pace, choice, error) : 0;
    } else if (status != 0) {
        pace_note_failure(pace, clock_monotonic_ns());
    }
    return status;
}

static int check_room(const struct drainer *drainer, struct error *error)
{
    if (drainer->aside.entry_count < ASIDE_ENTRIES_MAX)
        return 0;
    return error_set(error, ENOSPC,
                     "%u changes are set aside, which is the limit; see weirctl drain failed",
                     ASIDE_ENTRIES_MAX);
}

static int choose(struct drainer *drainer, const struct pace *pace, const uint64_t *lsns,
                  size_t lsn_count, struct choice *choice, struct error *error)
{
    struct choice_limits limits = {pace_records(pace), drainer->config->drain_batch_size};
    uint64_t last_lsn = 0;

    for (size_t i = 0; i < lsn_count; i++)
        last_lsn = max_u64(last_lsn, lsns[i] + 1);

    int status = drainer_read(drainer, limits.count + 1, last_lsn, error);

    if (status != 0)
        return status;

    bool has_chosen = lsn_count > 0
                          ? backlog_choose_for(&drainer->backlog, lsns, lsn_count, limits, choice)
                          : backlog_choose_oldest(&drainer->backlog, limits, choice);

    return has_chosen ? 0 : error_no_memory(error);
}

static int step(struct drainer *drainer, struct pace *pace, const uint64_t *lsns, size_t lsn_count,
                struct error *error)
{
    struct choice choice = {0};
    int status = drainer_prepare(drainer, true, error);

    if (status == 0)
        status = check_room(drainer, error);
    if (status == 0)
        status = choose(drainer, pace, lsns, lsn_count, &choice, error);
    if (status == 0 && choice.count > 0)
        status = run(drainer, pace, &choice, error);
    free(choice.places);
    return status;
}

static int finish(struct drainer *drainer, int status, struct error *error)
{
    backlog_settle(&drainer->backlog);
    drainer->totals.lsn = backlog_base_lsn(&drainer->backlog);
    drainer->has_more = drainer->backlog.unapplied_count > 0;
    return drainer_finish(drainer, status, error);
}

/* A database that has no writes coming is not needed, so it holds nothing up while it is away. */
int drainer_step(struct drainer *drainer, struct error *error)
{
    int status = drainer_read(drainer, 1, 0, error);

    if (status == 0 && drainer->backlog.unapplied_count > 0)
        status = step(drainer, &drainer->pace, NULL, 0, error);
    return finish(drainer, status, error);
}

int drainer_favour(struct drainer *drainer, const uint64_t *lsns, size_t count, struct error *error)
{
    drainer_note_client(drainer);
    return finish(drainer, step(drainer, &drainer->favour_pace, lsns, count, error), error);
}

bool drainer_has_applied(const struct drainer *drainer, uint64_t lsn)
{
    const struct pending *record = backlog_find(&drainer->backlog, lsn);

    return lsn < drainer->totals.lsn || (record != NULL && record->is_applied);
}
