/* Gives each database's drainer its turns. */
#include "drain/drain_private.h"

#include "base/clock.h"
#include "loop.h"

#include <stdlib.h>
#include <string.h>

#define BACK_OFF_MS_MIN 20
#define BACK_OFF_MS_MAX 2000

static void schedule(struct outlet *outlet);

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
        turn->status = drainer_survey(&turn->drainer, drain_list_write, turn, &turn->error);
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
