/* One database's turns: running one, and taking note of how it went. */
#include "drain/drain_private.h"

#include <stdlib.h>
#include <string.h>

#define BACK_OFF_MS_MIN 20
#define BACK_OFF_MS_MAX 2000
/* Releases take at most a fifth of the drainer's time. */
#define RELEASE_PAUSE_FACTOR 4

static void keep_discarded_key(void *context, const struct db_entry *entry)
{
    struct turn *turn = context;

    turn->has_discarded = true;
    if (entry->key.length == 0 || entry->key.length > KEY_BYTES_MAX)
        return;

    struct discarded_key *key = malloc(sizeof(*key) + entry->key.length);

    if (key == NULL) {
        log_error("out of memory; send flush_all, since a discarded write may still be cached");
        return;
    }
    key->length = entry->key.length;
    memcpy(key->bytes, entry->key.bytes, key->length);
    list_append(&turn->discarded_keys, &key->link);
}

static int run_errand(struct turn *turn, struct drainer *drainer, struct error *error)
{
    switch (turn->errand) {
    case ERRAND_STEP:
        return drainer_step(drainer, error);
    case ERRAND_FAVOUR:
        return drainer_favour(drainer, turn->wanted_lsns, turn->wanted_count, error);
    case ERRAND_THROUGH:
        return drainer_write_through(drainer, &turn->requests, error);
    case ERRAND_SURVEY:
        turn->listed = (struct listing){json_array(), json_array()};
        return drainer_survey(drainer, drain_list_entry, turn, error);
    case ERRAND_DISCARD:
        turn->has_discarded = false;
        return drainer_discard(drainer, turn->discard_commit, keep_discarded_key, turn, error);
    default:
        return drainer_retry(drainer, turn->errand == ERRAND_RETRY, error);
    }
}

static void run_turn(uv_work_t *work)
{
    struct turn *turn = CONTAINER_OF(work, struct turn, work);

    turn->status = run_errand(turn, &turn->drainer, &turn->error);
}

static void note_failure(struct outlet *outlet, uint64_t now_ms)
{
    struct turn *turn = &outlet->turn;

    error_prefix(&turn->error, "database \"%s\"", outlet->database->name);
    if (turn->status != DB_DEPOSED &&
        (outlet->status == 0 || strcmp(outlet->error.text, turn->error.text) != 0))
        log_warning("%s; its writes wait in the journal", turn->error.text);
    outlet->error = turn->error;
    outlet->status = turn->status;
    outlet->failures++;
    outlet->back_off_ms =
        min_u64(max_u64(2 * outlet->back_off_ms, BACK_OFF_MS_MIN), BACK_OFF_MS_MAX);
    outlet->not_before_ms = now_ms + outlet->back_off_ms;
}

static void note_success(struct outlet *outlet)
{
    enum errand errand = outlet->turn.errand;
    bool has_drained = errand == ERRAND_STEP || errand == ERRAND_FAVOUR;

    /* A database that can be read may still not take writes. */
    if (outlet->status == 0 || (!has_drained && outlet_has_backlog(outlet)))
        return;
    log_info("database \"%s\" is draining again", outlet->database->name);
    outlet->status = 0;
    outlet->back_off_ms = 0;
    outlet->not_before_ms = 0;
}

static void forget_listing(struct listing *listing)
{
    json_decref(listing->rows);
    json_decref(listing->statements);
}

/*
 * Whoever asked for a retry or a discard hears of it through the survey that follows, or its
 * failure.
 */
static void end_operation(struct outlet *outlet, uint64_t now_ms)
{
    struct turn *turn = &outlet->turn;

    if (turn->errand == ERRAND_DISCARD) {
        outlet->discard_commit = 0;
        outlet->discarded_commit =
            turn->status == 0 && turn->has_discarded ? turn->discard_commit : 0;
        list_move_all(&turn->discarded_keys, &outlet->drain->discarded_keys);
    } else if (turn->errand == ERRAND_SURVEY) {
        forget_listing(&outlet->listed);
        outlet->listed = turn->listed;
    } else {
        outlet->release_at_ms =
            now_ms + RELEASE_PAUSE_FACTOR * (now_ms - outlet->walk_began_ms + 1);
    }
    if (turn->errand != ERRAND_SURVEY && turn->status == 0)
        return;
    outlet->has_surveyed = turn->status == 0;
    if (!outlet->wants_retry && outlet->discard_commit == 0)
        outlet->ticket = turn->ticket;
}

static void end_turn(uv_work_t *work, int cancelled)
{
    struct outlet *outlet = CONTAINER_OF(work, struct outlet, turn.work);
    struct drain *drain = outlet->drain;
    struct turn *turn = &outlet->turn;
    uint64_t now_ms = uv_now(work->loop);

    ASSERT(!cancelled);
    outlet->is_busy = false;
    outlet->totals = turn->drainer.totals;
    outlet->set_aside_count = turn->drainer.aside.write_count;
    outlet->may_load = turn->drainer.may_load;
    outlet->is_walking = turn->drainer.retry.is_running;
    if (turn->errand == ERRAND_THROUGH)
        relay_take_back(&drain->relay, (size_t)(outlet - drain->outlets), &turn->requests);
    else if (turn->errand == ERRAND_STEP)
        outlet->is_due |= turn->drainer.has_more;
    else if (turn->errand != ERRAND_FAVOUR)
        end_operation(outlet, now_ms);
    /* A write-through request's failure is its client's to hear, and holds up no other write. */
    if (turn->errand == ERRAND_THROUGH ? turn->status == DB_DEPOSED : turn->status != 0)
        note_failure(outlet, now_ms);
    else if (turn->errand != ERRAND_THROUGH)
        note_success(outlet);
    drain_attend(drain);
    drain->changed(drain->context);
}

void outlet_start_turn(struct outlet *outlet, enum errand errand)
{
    uv_loop_t *loop = outlet->drain->timer.loop;
    struct turn *turn = &outlet->turn;

    if (errand == ERRAND_STEP || errand == ERRAND_FAVOUR)
        outlet->owes_batch = errand == ERRAND_FAVOUR;
    outlet->is_due &= errand != ERRAND_STEP;
    if (!outlet->is_walking) {
        outlet->walk_began_ms = uv_now(loop);
        outlet->wants_retry &= errand != ERRAND_RETRY;
    }
    turn->errand = errand;
    turn->ticket = outlet->drain->ticket;
    turn->discard_commit = outlet->discard_commit;
    outlet->is_busy = true;
    outlet->turn_began_ms = uv_now(loop);
    uv_queue_work(loop, &turn->work, run_turn, end_turn);
}

void outlet_close(struct outlet *outlet)
{
    drainer_close(&outlet->turn.drainer);
    forget_listing(&outlet->listed);
}
