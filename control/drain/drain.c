#include "drain/drain.h"

#include "admin/json.h"
#include "base/clock.h"
#include "drain/drainer.h"
#include "loop.h"

#include <stdlib.h>
#include <string.h>

#define BACK_OFF_MS_MIN 20
#define BACK_OFF_MS_MAX 2000
#define LISTED_WRITES_MAX 1000

enum errand { ERRAND_STEP, ERRAND_SURVEY, ERRAND_RETRY };

/* What belongs to the pool's thread while it runs. */
struct turn {
    uv_work_t work;
    struct drainer drainer;
    enum errand errand;
    uint64_t ticket;
    json_t *listed;
    int status;
    struct error error;
};

struct outlet {
    struct drain *drain;
    const char *name;
    struct turn turn;
    bool is_busy;
    bool wants_retry;
    bool has_surveyed; /* the last survey succeeded */
    uint64_t ticket;   /* of the last survey that was tried */
    struct drainer_totals totals;
    json_t *listed;
    int status;
    struct error error;
    uint64_t failures;
    uint64_t back_off_ms;
    uint64_t not_before_ms;
};

struct drain {
    uv_timer_t timer;
    const struct config *config;
    const struct channel *channel;
    void (*changed)(void *context);
    void *context;
    bool is_paused;
    bool is_stopping;
    uint64_t ticket;
    size_t outlet_count;
    struct outlet outlets[];
};

static void schedule(struct outlet *outlet);

static bool list_write(void *context, const struct db_set_aside *write)
{
    struct turn *turn = context;
    char key[2 * sizeof(struct escaped)];

    snprintf(key, sizeof(key), "%s%s", write->prefix, log_escape(write->key).text);
    json_array_append_new(turn->listed, json_pack("{s:o, s:o, s:o, s:s, s:I, s:o}", "database",
                                                  json_text(turn->drainer.database->name), "table",
                                                  json_text(write->table), "key", json_text(key),
                                                  "write", write->row.found ? "set" : "delete",
                                                  "bytes", (json_int_t)write->row.value.length,
                                                  "message", json_text(write->message)));
    return json_array_size(turn->listed) < LISTED_WRITES_MAX;
}

static void run_turn(uv_work_t *work)
{
    struct turn *turn = CONTAINER_OF(work, struct turn, work);

    if (turn->errand == ERRAND_STEP) {
        turn->status = drainer_step(&turn->drainer, &turn->error);
        return;
    }
    turn->listed = json_array();
    turn->status = turn->errand == ERRAND_RETRY ? drainer_retry(&turn->drainer, &turn->error) : 0;
    if (turn->status == 0)
        turn->status = drainer_survey(&turn->drainer, list_write, turn, &turn->error);
}

/* With no database there is nothing to wait for, so this follows the safe LSN. */
static bool publish(struct drain *drain)
{
    struct channel_memory *memory = drain->channel->memory;
    uint64_t lsn = atomic_load(&memory->safe_lsn);

    for (size_t i = 0; i < drain->outlet_count; i++)
        lsn = min_u64(lsn, drain->outlets[i].totals.lsn);
    if (lsn <= atomic_load(&memory->drained_lsn))
        return false;
    atomic_store(&memory->drained_lsn, lsn);
    return true;
}

static void note_failure(struct outlet *outlet)
{
    struct turn *turn = &outlet->turn;

    error_prefix(&turn->error, "database \"%s\"", outlet->name);
    if (turn->status != DRAINER_DEPOSED &&
        (outlet->status == 0 || strcmp(outlet->error.text, turn->error.text) != 0))
        log_warning("%s; its writes wait in the journal", turn->error.text);
    outlet->error = turn->error;
    outlet->status = turn->status;
    outlet->failures++;
    outlet->back_off_ms =
        min_u64(max_u64(2 * outlet->back_off_ms, BACK_OFF_MS_MIN), BACK_OFF_MS_MAX);
    outlet->not_before_ms = uv_now(outlet->drain->timer.loop) + outlet->back_off_ms;
}

static bool has_backlog(const struct outlet *outlet)
{
    return outlet->totals.lsn < atomic_load(&outlet->drain->channel->memory->safe_lsn);
}

static void note_success(struct outlet *outlet)
{
    /* A database that can be read may still not take writes. */
    if (outlet->status == 0 || (outlet->turn.errand == ERRAND_SURVEY && has_backlog(outlet)))
        return;
    log_info("database \"%s\" is draining again", outlet->name);
    outlet->status = 0;
    outlet->back_off_ms = 0;
    outlet->not_before_ms = 0;
}

static void end_turn(uv_work_t *work, int cancelled)
{
    struct outlet *outlet = CONTAINER_OF(work, struct outlet, turn.work);
    struct drain *drain = outlet->drain;
    struct turn *turn = &outlet->turn;
    bool was_full =
        turn->drainer.totals.lsn - outlet->totals.lsn >= drain->config->drain_batch_size;

    ASSERT(!cancelled);
    outlet->is_busy = false;
    outlet->totals = turn->drainer.totals;
    if (turn->errand != ERRAND_STEP) {
        json_decref(outlet->listed);
        outlet->listed = turn->listed;
        outlet->ticket = turn->ticket;
        outlet->has_surveyed = turn->status == 0;
    }
    if (turn->status != 0)
        note_failure(outlet);
    else
        note_success(outlet);
    publish(drain);
    if (was_full || turn->errand != ERRAND_STEP || outlet->ticket < drain->ticket)
        schedule(outlet);
    drain->changed(drain->context);
}

static void schedule(struct outlet *outlet)
{
    struct drain *drain = outlet->drain;
    bool is_asked = outlet->ticket < drain->ticket;
    bool is_rested = uv_now(drain->timer.loop) >= outlet->not_before_ms;

    if (outlet->is_busy || drain->is_stopping || outlet->status == DRAINER_DEPOSED)
        return;
    if (is_asked)
        outlet->turn.errand = outlet->wants_retry ? ERRAND_RETRY : ERRAND_SURVEY;
    else if (is_rested && (!outlet->has_surveyed || (outlet->status != 0 && !has_backlog(outlet))))
        outlet->turn.errand = ERRAND_SURVEY;
    else if (is_rested && !drain->is_paused && has_backlog(outlet))
        outlet->turn.errand = ERRAND_STEP;
    else
        return;
    outlet->wants_retry = false;
    outlet->turn.ticket = drain->ticket;
    outlet->is_busy = true;
    uv_queue_work(drain->timer.loop, &outlet->turn.work, run_turn, end_turn);
}

void drain_hurry(struct drain *drain)
{
    publish(drain);
    for (size_t i = 0; i < drain->outlet_count; i++)
        schedule(&drain->outlets[i]);
}

static void tick(uv_timer_t *timer)
{
    struct drain *drain = CONTAINER_OF(timer, struct drain, timer);
    bool advanced = publish(drain);

    drain_hurry(drain);
    if (advanced)
        drain->changed(drain->context);
}

static void close_outlets(struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        drainer_close(&drain->outlets[i].turn.drainer);
        json_decref(drain->outlets[i].listed);
    }
}

struct drain *drain_start(uv_loop_t *loop, const struct config *config,
                          const struct channel *channel, void (*changed)(void *context),
                          void *context, struct error *error)
{
    struct channel_memory *memory = channel->memory;
    struct drain_source source = {config->journal_path, &memory->safe_lsn, &memory->head_lsn};
    struct drain *drain =
        calloc(1, sizeof(*drain) + config->database_count * sizeof(struct outlet));
    uint64_t interval_ms = config->drain_interval / NS_PER_MS;

    if (drain == NULL) {
        error_from_errno(error, "cannot start the drain");
        return NULL;
    }
    *drain = (struct drain){
        .config = config, .channel = channel, .changed = changed, .context = context};
    for (; drain->outlet_count < config->database_count; drain->outlet_count++) {
        const struct database_config *database = &config->databases[drain->outlet_count];
        struct outlet *outlet = &drain->outlets[drain->outlet_count];

        outlet->drain = drain;
        outlet->name = database->name;
        outlet->totals.lsn = atomic_load(&memory->drained_lsn);
        if (drainer_open(&outlet->turn.drainer, config, database, source, outlet->totals.lsn,
                         error) != 0) {
            close_outlets(drain);
            free(drain);
            return NULL;
        }
    }
    uv_timer_init(loop, &drain->timer);
    uv_timer_start(&drain->timer, tick, 0, interval_ms);
    return drain;
}

bool drain_stop(struct drain *drain)
{
    drain->is_stopping = true;
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].is_busy)
            return false;
    }
    close_outlets(drain);
    loop_close_and_free(&drain->timer, drain);
    return true;
}

void drain_pause(struct drain *drain, bool paused)
{
    drain->is_paused = paused;
}

uint64_t drain_survey(struct drain *drain, bool retry)
{
    drain->ticket++;
    for (size_t i = 0; i < drain->outlet_count; i++)
        drain->outlets[i].wants_retry |= retry;
    drain_hurry(drain);
    return drain->ticket;
}

bool drain_has_surveyed(const struct drain *drain, uint64_t ticket)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].ticket < ticket)
            return false;
    }
    return true;
}

const char *drain_survey_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (!drain->outlets[i].has_surveyed)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

bool drain_is_writing(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].is_busy && drain->outlets[i].turn.errand != ERRAND_SURVEY)
            return true;
    }
    return false;
}

uint64_t drain_set_aside_count(const struct drain *drain)
{
    uint64_t count = 0;

    for (size_t i = 0; i < drain->outlet_count; i++)
        count += drain->outlets[i].totals.set_aside;
    return count;
}

const char *drain_fatal_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].status == DRAINER_DEPOSED)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

const char *drain_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].status != 0)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

json_t *drain_describe(const struct drain *drain)
{
    uint64_t safe_lsn = atomic_load(&drain->channel->memory->safe_lsn);
    json_t *databases = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++) {
        const struct outlet *outlet = &drain->outlets[i];
        json_t *fields = json_pack("{s:o}", "name", json_text(outlet->name));

        json_set_number(fields, "backlog_bytes", safe_lsn - outlet->totals.lsn);
        json_set_number(fields, "changes", outlet->totals.changes);
        json_set_number(fields, "rows", outlet->totals.rows);
        json_set_number(fields, "commits", outlet->totals.commits);
        json_set_number(fields, "failures", outlet->failures);
        json_set_number(fields, "set_aside", outlet->totals.set_aside);
        json_object_set_new(fields, "error",
                            outlet->status != 0 ? json_text(outlet->error.text) : json_null());
        json_array_append_new(databases, fields);
    }
    return databases;
}

json_t *drain_describe_set_aside(const struct drain *drain)
{
    json_t *writes = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++)
        json_array_extend(writes, drain->outlets[i].listed);
    return writes;
}
