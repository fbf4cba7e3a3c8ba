/* A drainer's life, and how it comes to know where its database stands. */
#include "drain/drainer_private.h"

#include "base/clock.h"
#include "base/escape.h"

#include <inttypes.h>
#include <stdlib.h>

/* Short, so that a pause or a stop is not held up by another program's lock. */
#define PATIENCE_MS 250
#define PATIENCE_SHARE_OF_TIMEOUT 10
#define SCHEMA_INTERVAL_NS (10 * NS_PER_S)

/* Ends the node as DB_DEPOSED does, but has words of its own. */
#define DRAINER_AHEAD (-EOWNERDEAD)

int drainer_open(struct drainer *drainer, const struct config *config,
                 const struct database_config *database, struct drain_source source,
                 uint64_t drained_lsn, struct error *error)
{
    uint64_t seed = clock_monotonic_ns();

    *drainer = (struct drainer){
        .config = config,
        .database = database,
        .source = source,
        .open = db_open,
        .plausible_lsn = atomic_load(source.safe_lsn),
        .backlog = {.end_lsn = drained_lsn, .seed = seed},
        .aside = {.config = config, .database = database->name, .held = source.held},
        .totals.lsn = drained_lsn,
    };
    pace_init(&drainer->pace, config->drain_batch_time, database->rate_max);
    pace_init(&drainer->favour_pace, config->drain_batch_time, 0);
    for (uint32_t i = 0; i < DB_LANES_MAX; i++)
        drainer->lanes[i] = (struct transaction){.lane = i,
                                                 .schema = &drainer->schema,
                                                 .held = source.held,
                                                 .owner = held_owner(database->name),
                                                 .plan.seed = seed};
    drainer->reader = journal_reader_open(source.path, error);
    if (drainer->reader != NULL)
        drainer->aside.catalog = catalog_parse(SPAN(""), error);
    if (drainer->aside.catalog == NULL) {
        drainer_close(drainer);
        return -EIO;
    }
    schema_init(&drainer->schema, journal_reader_catalog(drainer->reader), database->name);
    return 0;
}

void drainer_close(struct drainer *drainer)
{
    for (size_t i = 0; i < DB_LANES_MAX; i++)
        transaction_destroy(&drainer->lanes[i]);
    holds_clear(&drainer->retry.blocked);
    backlog_destroy(&drainer->backlog);
    aside_destroy(&drainer->aside);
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
                 "right one, or use weirctl backup and restore to bring this one up to date",
                 path, journal_lsn, stored_lsn);
    return DRAINER_AHEAD;
}

static int connect_lane(const struct drainer *drainer, struct transaction *lane,
                        struct error *error)
{
    uint64_t share_ms =
        drainer->config->node_request_timeout / NS_PER_MS / PATIENCE_SHARE_OF_TIMEOUT;
    struct db_request request = {
        .config = drainer->database,
        .journal_id = journal_reader_id(drainer->reader),
        .access = DB_WRITE,
        .patience_ms = (unsigned)min_u64(share_ms + 1, PATIENCE_MS),
    };

    return lane->db != NULL ? 0 : drainer->open(&request, &lane->db, error);
}

int drainer_begin(const struct drainer *drainer, struct transaction *lane, struct error *error)
{
    bool was_connected = lane->db != NULL;
    int status = connect_lane(drainer, lane, error);

    if (status == 0)
        status = transaction_begin(lane, drainer->epoch, error);
    if (status != DB_AWAY || !was_connected)
        return status;
    /* Servers close idle connections. This one had nothing to commit, so no fence is needed yet. */
    db_close(&lane->db);
    status = connect_lane(drainer, lane, error);
    if (status == 0)
        status = transaction_begin(lane, drainer->epoch, error);
    /* The first attempt may have taken the lane unheard, and only a fence will free that. */
    return status == DB_BUSY ? DB_AWAY : status;
}

static int mark_stored(struct drainer *drainer, const struct stored_progress *stored,
                       struct error *error)
{
    struct backlog *backlog = &drainer->backlog;

    if (drainer_check_not_behind(stored->end_lsn, drainer->plausible_lsn, drainer->source.path,
                                 error) != 0)
        return DRAINER_AHEAD;
    if (stored->end_lsn < drainer->committed_lsn)
        log_error("database \"%s\" has lost transactions that it had committed: its progress went "
                  "back from LSN %" PRIu64 " to %" PRIu64,
                  drainer->database->name, drainer->committed_lsn, stored->end_lsn);
    drainer->committed_lsn = stored->end_lsn;
    backlog_restart(backlog, max_u64(drainer->totals.lsn, stored->lsn));

    int status = drainer_read(drainer, 0, stored->end_lsn, error);

    if (status != 0)
        return status;
    for (size_t i = 0; i < stored->ahead_count; i++) {
        struct pending *record = backlog_find(backlog, stored->ahead[i]);

        if (record != NULL)
            backlog_mark_applied(backlog, record);
    }
    backlog_settle(backlog);
    drainer->totals.lsn = backlog_base_lsn(backlog);
    return 0;
}

static int learn_progress(struct drainer *drainer, struct error *error)
{
    struct stored_progress stored;
    int status = progress_read(drainer->lanes->db, &stored, error);

    if (status == 0)
        status = mark_stored(drainer, &stored, error);
    free(stored.ahead);
    drainer->knows_progress = status == 0;
    return status;
}

static int fence(struct drainer *drainer, struct error *error)
{
    struct db *db = drainer->lanes->db;
    int status = db->operations->fence(db, &drainer->epoch, error);

    drainer->is_fenced = status == 0;
    drainer->knows_progress = drainer->knows_aside = false;
    return status;
}

/* The keys are held before the progress moves past their commits. */
static int learn(struct drainer *drainer, bool writing, aside_visitor *visit, void *context,
                 struct error *error)
{
    uint64_t now_ns = clock_monotonic_ns();
    int status = connect_lane(drainer, drainer->lanes, error);
    struct db *db = drainer->lanes->db;

    if (status == 0 && !drainer->is_fenced && (writing || !db->is_embedded))
        status = fence(drainer, error);
    if (status == 0 && now_ns >= drainer->schema_due_ns) {
        status = schema_ask(&drainer->schema, drainer->config, db, error);
        drainer->schema_due_ns = now_ns + SCHEMA_INTERVAL_NS;
    }
    if (status == 0 && (!drainer->knows_aside || visit != NULL)) {
        drainer->retry.is_running = false;
        status = aside_read(&drainer->aside, db, visit, context, error);
        drainer->knows_aside = status == 0;
    }
    if (status == 0 && !drainer->knows_progress)
        status = learn_progress(drainer, error);
    drainer->may_load |= status == 0;
    return transaction_end(drainer->lanes, status);
}

static void forget_connections(struct drainer *drainer)
{
    for (size_t i = 0; i < DB_LANES_MAX; i++)
        db_close(&drainer->lanes[i].db);
    drainer->is_fenced = drainer->knows_progress = drainer->knows_aside = false;
    drainer->schema_due_ns = 0;
}

int drainer_prepare(struct drainer *drainer, bool writing, struct error *error)
{
    bool was_connected = drainer->lanes->db != NULL;
    int status = learn(drainer, writing, NULL, NULL, error);

    if (status != DB_AWAY || !was_connected)
        return status;
    forget_connections(drainer);
    return learn(drainer, writing, NULL, NULL, error);
}

int drainer_finish(struct drainer *drainer, int status, struct error *error)
{
    for (size_t i = 0; i < DB_LANES_MAX; i++) {
        drainer->knows_aside &= !drainer->lanes[i].has_held_in_vain;
        drainer->lanes[i].has_held_in_vain = false;
    }
    if (status != 0 && status != DB_BUSY)
        forget_connections(drainer);
    if (status != 0)
        drainer->retry.is_running = false;
    if (status == DB_DEPOSED)
        error_format(error, "another node has taken over the drain of this journal; two nodes "
                            "must not run on copies of one data_dir");
    return status == DRAINER_AHEAD ? DB_DEPOSED : status;
}

void drainer_count(struct drainer *drainer, const struct transaction *lane)
{
    drainer->totals.changes += lane->tally.changes;
    drainer->totals.rows += lane->tally.rows;
    drainer->totals.commits++;
    drainer->aside.entry_count += (uint64_t)lane->tally.entries;
    drainer->aside.write_count += (uint64_t)lane->tally.set_aside;
    drainer->aside.may_release |= lane->tally.has_replaced;
}

void drainer_note_client(struct drainer *drainer)
{
    uint64_t now_ns = clock_monotonic_ns();

    pace_note_client(&drainer->pace, now_ns);
    pace_note_client(&drainer->favour_pace, now_ns);
}

void drainer_tidy_refusal(struct error *refusal)
{
    struct error raw = *refusal;

    escape_text(refusal->text, sizeof(refusal->text),
                raw.text[0] != '\0' ? (struct span){raw.text, strlen(raw.text)} : SPAN("refused"));
}

int drainer_survey(struct drainer *drainer, aside_visitor *visit, void *context,
                   struct error *error)
{
    /* Reading the progress shows whether an idle connection is still good. */
    drainer->knows_progress &= drainer->backlog.count > 0;

    int status = drainer_prepare(drainer, false, error);

    return drainer_finish(
        drainer, status == 0 ? learn(drainer, false, visit, context, error) : status, error);
}
