/* Decides when the databases are due, and publishes how far they are. */
#include "drain/drain_private.h"

#include "base/clock.h"
#include "loop.h"

#include <stdlib.h>

/* Nothing signals that a record is safe, or that a back-off is over. */
#define UNSAFE_POLL_MS 1
#define TICK_MS_MAX 50

/* With no database there is nothing to wait for, so this follows the safe LSN. */
static void publish(struct drain *drain)
{
    struct channel_memory *memory = drain->channel->memory;
    uint64_t lsn = atomic_load(&memory->safe_lsn);

    for (size_t i = 0; i < drain->outlet_count; i++)
        lsn = min_u64(lsn, drain->outlets[i].totals.lsn);
    if (lsn > atomic_load(&memory->drained_lsn))
        atomic_store(&memory->drained_lsn, lsn);
}

static void on_alarm(uv_timer_t *timer)
{
    drain_attend(CONTAINER_OF(timer, struct drain, alarm));
}

static void attend(struct drain *drain, bool is_due)
{
    publish(drain);
    if (drain->is_stopping)
        return;

    uint64_t wait_ms = relay_run(&drain->relay);

    if (wants_gather(&drain->wants))
        wait_ms = min_u64(wait_ms, UNSAFE_POLL_MS);
    is_due |= drain->relay.wanted_lsn > atomic_load(&drain->channel->memory->drained_lsn);
    for (size_t i = 0; i < drain->outlet_count; i++) {
        drain->outlets[i].is_due |= is_due;
        wait_ms = min_u64(wait_ms, outlet_schedule(&drain->outlets[i]));
    }
    wants_announce(&drain->wants);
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
    const struct channel_memory *memory = drain->channel->memory;
    uint64_t now_ms = uv_now(timer->loop);
    bool is_due = now_ms >= drain->due_at_ms;

    if (is_due)
        drain->due_at_ms = now_ms + drain->config->drain_interval / NS_PER_MS;
    ages_note(&drain->ages, atomic_load(&memory->drained_lsn), atomic_load(&memory->safe_lsn),
              now_ms);
    attend(drain, is_due);
    drain->changed(drain->context);
}

static void close_outlets(struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++)
        outlet_close(&drain->outlets[i]);
}

static int open_outlet(struct drain *drain, struct journal_link link, size_t index,
                       struct error *error)
{
    const struct channel_memory *memory = link.channel->memory;
    struct drain_source source = {link.config->journal_path, &memory->safe_lsn, &memory->head_lsn,
                                  link.held};
    struct outlet *outlet = &drain->outlets[index];

    outlet->drain = drain;
    outlet->database = &link.config->databases[index];
    outlet->totals.lsn = atomic_load(&memory->drained_lsn);
    list_init(&outlet->turn.requests);
    list_init(&outlet->turn.discarded_keys);
    return drainer_open(&outlet->turn.drainer, link.config, outlet->database, source,
                        outlet->totals.lsn, error);
}

static bool has_owner(const void *context, uint64_t name, uint16_t owner)
{
    const struct config *config = context;

    (void)name;
    for (size_t i = 0; i < config->database_count; i++) {
        if (held_owner(config->databases[i].name) == owner)
            return true;
    }
    return false;
}

struct drain *drain_start(uv_loop_t *loop, struct journal_link link, void (*changed)(void *context),
                          void *context, struct error *error)
{
    const struct config *config = link.config;
    struct drain *drain =
        calloc(1, sizeof(*drain) + config->database_count * sizeof(struct outlet));

    if (drain == NULL) {
        error_from_errno(error, "cannot start the drain");
        return NULL;
    }
    drain->config = config;
    drain->channel = link.channel;
    drain->changed = changed;
    drain->context = context;
    drain->wants = (struct wants){.config = config, .channel = link.channel, .reader = link.reader};
    list_init(&drain->discarded_keys);
    for (; drain->outlet_count < config->database_count; drain->outlet_count++) {
        if (open_outlet(drain, link, drain->outlet_count, error) != 0) {
            close_outlets(drain);
            free(drain);
            return NULL;
        }
    }
    if (link.held != NULL)
        held_retain(link.held, has_owner, config);
    relay_init(&drain->relay, config, link.channel, journal_reader_catalog(link.reader));
    uv_timer_init(loop, &drain->alarm);
    uv_timer_init(loop, &drain->timer);
    uv_timer_start(&drain->timer, tick, 0,
                   min_u64(config->drain_interval / NS_PER_MS, TICK_MS_MAX));
    return drain;
}

static void close_timer(uv_handle_t *alarm)
{
    struct drain *drain = CONTAINER_OF(alarm, struct drain, alarm);

    loop_close_and_free(&drain->timer, drain);
}

bool drain_shun_trouble(struct drain *drain)
{
    drain->shuns_trouble = true;
    for (size_t i = 0; i < drain->outlet_count; i++) {
        const struct outlet *outlet = &drain->outlets[i];
        bool is_slow = uv_now(drain->timer.loop) >= outlet->turn_began_ms + SLOW_TURN_MS;

        if (outlet->is_busy && (outlet->status != 0 || is_slow))
            return false;
    }
    return true;
}

static bool is_idle(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].is_busy)
            return false;
    }
    return true;
}

bool drain_rest(struct drain *drain)
{
    drain->is_stopping = true;
    return is_idle(drain) && list_is_empty(&drain->discarded_keys);
}

bool drain_stop(struct drain *drain)
{
    drain->is_stopping = true;
    if (!is_idle(drain))
        return false;
    close_outlets(drain);
    relay_destroy(&drain->relay);
    LIST_EACH (link, &drain->discarded_keys)
        free(CONTAINER_OF(link, struct discarded_key, link));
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

int drain_discard(struct drain *drain, const char *database, uint64_t commit)
{
    const struct database_config *found = config_database(drain->config, database);

    if (found == NULL)
        return -ENOENT;

    struct outlet *outlet = &drain->outlets[found - drain->config->databases];

    if (outlet->discard_commit != 0)
        return -EBUSY;
    /* A dataplane that starts caches what it finds in the journal from here on. */
    if (commit >= atomic_load(&drain->channel->memory->drained_lsn) &&
        commit < atomic_load(&drain->channel->memory->safe_lsn))
        return -EAGAIN;
    outlet->discard_commit = commit;
    outlet->discarded_commit = 0;
    return 0;
}

bool drain_is_discarding(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].discard_commit != 0)
            return true;
    }
    return !list_is_empty(&drain->discarded_keys);
}

void drain_hand_over_discarded(struct drain *drain, bool (*take)(void *context, struct span key),
                               void *context)
{
    LIST_EACH (link, &drain->discarded_keys) {
        struct discarded_key *key = CONTAINER_OF(link, struct discarded_key, link);

        if (!take(context, (struct span){key->bytes, key->length}))
            return;
        list_remove(link);
        free(key);
    }
}
