/* One database's turns: choosing the next, running it, and taking note of how it went. */
#include "drain/drain_private.h"

#include <string.h>

#define BACK_OFF_MS_MIN 20
#define BACK_OFF_MS_MAX 2000

/* A retry takes several turns, and the last of them surveys. */
static int run_survey(struct turn *turn)
{
    struct drainer *drainer = &turn->drainer;
    int status = 0;

    turn->listed = (struct listing){json_array(), json_array()};
    if (turn->errand == ERRAND_RETRY)
        status = drainer_retry(drainer, &turn->error);
    else if (turn->errand == ERRAND_DISCARD)
        status = drainer_discard(drainer, turn->discard_id, &turn->has_discarded, &turn->error);
    if (status != 0 || drainer->retried_commit != 0)
        return status;
    return drainer_survey(drainer, drain_list_write, turn, &turn->error);
}

static void run_turn(uv_work_t *work)
{
    struct turn *turn = CONTAINER_OF(work, struct turn, work);

    if (turn->errand == ERRAND_STEP)
        turn->status = drainer_step(&turn->drainer, &turn->error);
    else if (turn->errand == ERRAND_THROUGH)
        turn->status = drainer_write_through(&turn->drainer, &turn->requests, &turn->error);
    else
        turn->status = run_survey(turn);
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

static void forget_listing(struct listing *listing)
{
    json_decref(listing->rows);
    json_decref(listing->statements);
}

static void end_survey(struct outlet *outlet)
{
    struct turn *turn = &outlet->turn;

    if (turn->errand == ERRAND_DISCARD) {
        outlet->discard_id = 0;
        outlet->discarded_id = turn->status == 0 && turn->has_discarded ? turn->discard_id : 0;
    }
    forget_listing(&outlet->listed);
    outlet->listed = turn->listed;
    outlet->has_surveyed = turn->status == 0;
    outlet->is_retrying = turn->drainer.retried_commit != 0;
    if (!outlet->is_retrying && !outlet->wants_retry && outlet->discard_id == 0)
        outlet->ticket = turn->ticket;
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
    outlet->is_due |= was_full || drainer_has_batch(&turn->drainer);
    outlet->totals = turn->drainer.totals;
    if (turn->errand == ERRAND_THROUGH)
        relay_take_back(&drain->relay, (size_t)(outlet - drain->outlets), &turn->requests);
    else if (turn->errand != ERRAND_STEP)
        end_survey(outlet);
    /* A write-through request's failure is its client's to hear, and holds up no other write. */
    if (turn->errand == ERRAND_THROUGH ? turn->status == DRAINER_DEPOSED : turn->status != 0)
        note_failure(outlet);
    else if (turn->errand != ERRAND_THROUGH)
        note_success(outlet);
    drain_attend(drain);
    drain->changed(drain->context);
}

/* Any but ERRAND_THROUGH. Returns whether there is one. */
static bool choose_errand(struct outlet *outlet)
{
    struct drain *drain = outlet->drain;
    struct turn *turn = &outlet->turn;
    bool is_rested = uv_now(drain->timer.loop) >= outlet->not_before_ms;
    bool needs_survey = !outlet->has_surveyed || (outlet->status != 0 && !has_backlog(outlet));

    if (outlet->is_retrying) {
        turn->errand = ERRAND_RETRY;
    } else if (outlet->discard_id != 0) {
        turn->errand = ERRAND_DISCARD;
        turn->discard_id = outlet->discard_id;
    } else if (outlet->ticket < drain->ticket || (is_rested && needs_survey)) {
        turn->errand = outlet->wants_retry ? ERRAND_RETRY : ERRAND_SURVEY;
        outlet->wants_retry = false;
    } else {
        bool steps = outlet->is_due && is_rested && !drain->is_paused && has_backlog(outlet);

        outlet->is_due = false;
        if (!steps)
            return false;
        turn->errand = ERRAND_STEP;
    }
    turn->ticket = drain->ticket;
    return true;
}

void outlet_schedule(struct outlet *outlet)
{
    struct drain *drain = outlet->drain;
    struct turn *turn = &outlet->turn;

    if (outlet->is_busy || drain->is_stopping || outlet->status == DRAINER_DEPOSED)
        return;

    bool yields = turn->errand == ERRAND_THROUGH;

    if (!yields || !choose_errand(outlet)) {
        if (relay_take(&drain->relay, (size_t)(outlet - drain->outlets), &turn->requests))
            turn->errand = ERRAND_THROUGH;
        else if (yields || !choose_errand(outlet))
            return;
    }
    outlet->is_busy = true;
    uv_queue_work(drain->timer.loop, &turn->work, run_turn, end_turn);
}

void outlet_close(struct outlet *outlet)
{
    drainer_close(&outlet->turn.drainer);
    forget_listing(&outlet->listed);
}
