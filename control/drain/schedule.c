/* Which errand a database's drainer goes on next. */
#include "drain/drain_private.h"

#include "base/clock.h"

#define NO_ERRAND (-1)

static bool is_rested(const struct outlet *outlet)
{
    return uv_now(outlet->drain->timer.loop) >= outlet->not_before_ms;
}

/* What an operator has asked for, or what must be known before rows are loaded. */
static int choose_survey(struct outlet *outlet)
{
    const struct drainer *drainer = &outlet->turn.drainer;
    bool is_asked = outlet->ticket < outlet->drain->ticket;
    bool is_needed = !outlet->may_load || (!drainer->knows_aside && outlet->status == 0) ||
                     (outlet->status != 0 && !outlet_has_backlog(outlet));
    bool may_release = drainer->aside.may_release && !outlet->drain->is_paused && is_rested(outlet);

    if (drainer->retry.is_running)
        return drainer->retry.offers_refused ? ERRAND_RETRY : ERRAND_RELEASE;
    if (outlet->discard_commit != 0)
        return ERRAND_DISCARD;
    if (outlet->wants_retry)
        return ERRAND_RETRY;
    if (may_release && (is_asked || uv_now(outlet->drain->timer.loop) >= outlet->release_at_ms))
        return ERRAND_RELEASE;
    return is_asked || (is_needed && is_rested(outlet)) ? ERRAND_SURVEY : NO_ERRAND;
}

static uint64_t capped_for_ms(const struct outlet *outlet)
{
    uint64_t until_ns = outlet->turn.drainer.pace.capped_until_ns;
    uint64_t left_ns = until_ns - min_u64(until_ns, clock_monotonic_ns());

    return (left_ns + NS_PER_MS - 1) / NS_PER_MS;
}

/* Readers go first, but the oldest records get every other turn. */
static int choose_batch(struct outlet *outlet)
{
    struct turn *turn = &outlet->turn;

    outlet->is_due &= is_rested(outlet) && !outlet->drain->is_paused && outlet_has_backlog(outlet);
    if (!is_rested(outlet) || outlet->drain->is_paused)
        return NO_ERRAND;

    bool may_step = outlet->is_due && capped_for_ms(outlet) == 0;

    if (turn->wanted_count > 0 && !(may_step && outlet->owes_batch))
        return ERRAND_FAVOUR;
    return may_step ? ERRAND_STEP : NO_ERRAND;
}

static int choose_errand(struct outlet *outlet)
{
    int errand = choose_survey(outlet);

    return errand != NO_ERRAND ? errand : choose_batch(outlet);
}

/* Serves the wanted records that have been applied, and leaves the rest for the turn. */
static void serve_wants(struct outlet *outlet)
{
    struct wants *wants = &outlet->drain->wants;
    struct turn *turn = &outlet->turn;
    size_t count = wants_of(wants, outlet->database, turn->wanted_lsns);

    turn->wanted_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (drainer_has_applied(&turn->drainer, turn->wanted_lsns[i]))
            wants_serve(wants, turn->wanted_lsns[i]);
        else
            turn->wanted_lsns[turn->wanted_count++] = turn->wanted_lsns[i];
    }
}

/* Write-through requests can have every other turn. */
uint64_t outlet_schedule(struct outlet *outlet)
{
    struct drain *drain = outlet->drain;
    struct turn *turn = &outlet->turn;

    if (outlet->is_busy || drain->is_stopping || outlet->status == DB_DEPOSED ||
        (drain->shuns_trouble && outlet->status != 0))
        return UINT64_MAX;
    serve_wants(outlet);

    int errand = turn->errand == ERRAND_THROUGH ? choose_errand(outlet) : NO_ERRAND;

    if (errand == NO_ERRAND &&
        relay_take(&drain->relay, (size_t)(outlet - drain->outlets), &turn->requests))
        errand = ERRAND_THROUGH;
    if (errand == NO_ERRAND)
        errand = choose_errand(outlet);
    if (errand == NO_ERRAND)
        return outlet->is_due ? capped_for_ms(outlet) : UINT64_MAX;
    outlet_start_turn(outlet, (enum errand)errand);
    return UINT64_MAX;
}
