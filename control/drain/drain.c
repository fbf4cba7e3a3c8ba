/* Decides when the databases are due, and publishes how far they are. */
#include "drain/drain_private.h"

#include "base/clock.h"
#include "loop.h"

#include <stdlib.h>

/* While somebody waits for the drain, nothing signals that a record is safe or a pause is over. */
#define UNSAFE_POLL_MS 1
#define BEHIND_POLL_MS 20

/* With no database there is nothing to wait for, so this follows the safe LSN. */
static bool publish(struct drain *drain)
{
    struct channel_memory *memory = drain->channel->memory;
    uint64_t lsn = atomic_load(&memory->safe_lsn);

    for (size_t i = 0; i < drain->outlet_count; i++)
        lsn = min_u64(lsn, drain->outlets[i].totals.lsn);

    bool has_advanced = lsn > atomic_load(&memory->drained_lsn);

    if (has_advanced)
        atomic_store(&memory->drained_lsn, lsn);

    uint64_t news_lsn = min_u64(lsn, atomic_load(&memory->wanted_lsn));

    for (uint32_t i = 0; news_lsn > drain->announced_lsn && i < memory->worker_count; i++)
        channel_signal(drain->channel->worker_fds[i]);
    drain->announced_lsn = max_u64(drain->announced_lsn, news_lsn);
    return has_advanced;
}

static void on_alarm(uv_timer_t *timer)
{
    drain_attend(CONTAINER_OF(timer, struct drain, alarm));
}

static void attend(struct drain *drain, bool is_due)
{
    const struct channel_memory *memory = drain->channel->memory;

    publish(drain);
    if (drain->is_stopping)
        return;

    uint64_t wait_ms = relay_run(&drain->relay);
    uint64_t wanted_lsn = max_u64(atomic_load(&memory->wanted_lsn), drain->relay.wanted_lsn);

    if (wanted_lsn > atomic_load(&memory->drained_lsn)) {
        bool is_safe = wanted_lsn <= atomic_load(&memory->safe_lsn);

        is_due = true;
        wait_ms = min_u64(wait_ms, is_safe ? BEHIND_POLL_MS : UNSAFE_POLL_MS);
    }
    for (size_t i = 0; i < drain->outlet_count; i++) {
        drain->outlets[i].is_due |= is_due;
        outlet_schedule(&drain->outlets[i]);
    }
    if (wait_ms != UINT64_MAX)
        uv_timer_start(&drain->alarm, on_alarm, wait_ms, 0);
}

void drain_attend(struct drain *drain)
{
    attend(drain, false);
}

void drain_hurry(struct drain *drain)
{
    attend(drain, true);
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
    for (size_t i = 0; i < drain->outlet_count; i++)
        outlet_close(&drain->outlets[i]);
}

struct drain *drain_start(uv_loop_t *loop, const struct config *config,
                          const struct channel *channel, const struct catalog *catalog,
                          void (*changed)(void *context), void *context, struct error *error)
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
        list_init(&outlet->turn.requests);
        outlet->totals.lsn = atomic_load(&memory->drained_lsn);
        if (drainer_open(&outlet->turn.drainer, config, database, source, outlet->totals.lsn,
                         error) != 0) {
            close_outlets(drain);
            free(drain);
            return NULL;
        }
    }
    relay_init(&drain->relay, config, channel, catalog);
    uv_timer_init(loop, &drain->alarm);
    uv_timer_init(loop, &drain->timer);
    uv_timer_start(&drain->timer, tick, 0, interval_ms);
    return drain;
}

static void close_timer(uv_handle_t *alarm)
{
    struct drain *drain = CONTAINER_OF(alarm, struct drain, alarm);

    loop_close_and_free(&drain->timer, drain);
}

bool drain_stop(struct drain *drain)
{
    drain->is_stopping = true;
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].is_busy)
            return false;
    }
    close_outlets(drain);
    relay_destroy(&drain->relay);
    uv_timer_stop(&drain->timer);
    uv_close((uv_handle_t *)&drain->alarm, close_timer);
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

int drain_discard(struct drain *drain, const char *database, uint64_t id)
{
    const struct database_config *found = config_database(drain->config, database);

    if (found == NULL)
        return -ENOENT;

    struct outlet *outlet = &drain->outlets[found - drain->config->databases];

    if (outlet->discard_id != 0)
        return -EBUSY;
    outlet->discard_id = id;
    outlet->discarded_id = 0;
    return 0;
}
