#include "load/loader.h"

#include "base/clock.h"
#include "load/lane.h"
#include "loop.h"

#include <stdlib.h>
#include <string.h>

/* Past these, requests stay in the rings and rows in their databases. */
#define LOADS_MAX 65536
#define UNSENT_BYTES_MAX (64 * MIB)

#define BATCH_BYTES_MAX (256 * MIB) /* if every value were of the largest size */
#define COMPLAINT_INTERVAL_MS 5000

/* Nothing signals that a ring has room or is ready, or that a deadline has passed. */
#define RING_POLL_MS 1
#define DEADLINE_POLL_MS 20

struct source {
    struct loader *loader;
    struct list queue;
    bool is_busy;
    bool has_failed; /* in its last batch */
    uint64_t began_ms;
    uint64_t quiet_until_ms;
    uv_work_t work;
    struct fetch fetch; /* the pool's while it is busy */
};

struct loader {
    uv_poll_t poll;
    uv_timer_t timer;
    const struct config *config;
    const struct channel *channel;
    const struct catalog *catalog;
    struct drain *drain;
    bool is_stopping;
    bool shuns_trouble;
    uint64_t unanswered_count;
    struct list early;          /* waiting for the drain */
    uint32_t loadable;          /* none of those can go on before drain_loadable() differs, */
    uint64_t early_lsn;         /* or the drain is here, */
    uint64_t early_deadline_ms; /* or time is */
    struct lane lanes[WORKERS_MAX];
    struct source sources[CONFIG_DATABASES_MAX];
};

static uint64_t drained_lsn(const struct loader *loader)
{
    return atomic_load(&loader->channel->memory->drained_lsn);
}

static bool is_loadable(const struct loader *loader, const struct database_config *database)
{
    return drain_loadable(loader->drain) >> (database - loader->config->databases) & 1;
}

static void answer(struct loader *loader, struct load *load)
{
    loader->unanswered_count--;
    lane_queue_reply(&loader->lanes[load->lane], load);
}

static void route(struct loader *loader, struct load *load)
{
    const struct database_config *database =
        load->keyspace != NULL ? config_database(loader->config, load->keyspace->database) : NULL;

    list_remove(&load->link);
    if (database == NULL || strlen(load->keyspace->prefix) > load->reply.key_length ||
        uv_now(loader->timer.loop) >= load->deadline_ms) {
        answer(loader, load);
    } else if (load->after_lsn <= drained_lsn(loader) && is_loadable(loader, database)) {
        list_append(&loader->sources[database - loader->config->databases].queue, &load->link);
    } else {
        list_append(&loader->early, &load->link);
        if (load->after_lsn > drained_lsn(loader))
            loader->early_lsn = min_u64(loader->early_lsn, load->after_lsn);
        loader->early_deadline_ms = min_u64(loader->early_deadline_ms, load->deadline_ms);
    }
}

static void release_early(struct loader *loader)
{
    struct list loads;

    if (drained_lsn(loader) < loader->early_lsn &&
        drain_loadable(loader->drain) == loader->loadable &&
        uv_now(loader->timer.loop) < loader->early_deadline_ms)
        return;
    list_init(&loads);
    list_move_all(&loader->early, &loads);
    loader->loadable = drain_loadable(loader->drain);
    loader->early_lsn = UINT64_MAX;
    loader->early_deadline_ms = UINT64_MAX;
    LIST_EACH (link, &loads)
        route(loader, CONTAINER_OF(link, struct load, link));
}

/* Returns whether the lane needs another look soon. */
static bool serve_lane(struct loader *loader, uint32_t index)
{
    struct lane *lane = &loader->lanes[index];
    uint64_t timeout_ms = loader->config->node_request_timeout / NS_PER_MS;
    struct load *load = NULL;
    uint16_t definition = 0;

    if (atomic_load(&lane->rings->generation) != loader->channel->generation)
        return true;
    while (loader->unanswered_count + lane->reply_count < LOADS_MAX &&
           (load = lane_receive(lane, &definition)) != NULL) {
        load->lane = index;
        load->keyspace = catalog_find(loader->catalog, definition);
        /* One more, as the loop's clock is rounded down. */
        load->deadline_ms = uv_now(loader->timer.loop) + timeout_ms + 1;
        loader->unanswered_count++;
        route(loader, load);
    }
    if (lane_send(lane))
        channel_signal(loader->channel->worker_fds[index]);
    return lane->reply_count > 0 || ring_readable(&lane->rings->requests) > 0;
}

static void run_batch(uv_work_t *work)
{
    fetch_run(&CONTAINER_OF(work, struct source, work)->fetch);
}

static void end_batch(uv_work_t *work, int cancelled)
{
    struct source *source = CONTAINER_OF(work, struct source, work);
    uint64_t now_ms = uv_now(work->loop);

    ASSERT(!cancelled);
    source->is_busy = false;
    source->has_failed = source->fetch.failed;
    if (source->fetch.failed && now_ms >= source->quiet_until_ms) {
        log_warning("cannot load from database \"%s\": %s", source->fetch.database->name,
                    source->fetch.error.text);
        source->quiet_until_ms = now_ms + COMPLAINT_INTERVAL_MS;
    }
    for (size_t i = 0; i < source->fetch.count; i++)
        answer(source->loader, source->fetch.loads[i]);
    loader_run(source->loader);
}

static bool joins_batch(const struct fetch *fetch, const struct load *load)
{
    for (size_t i = 0; i < fetch->count; i++) {
        const struct load *other = fetch->loads[i];

        if (other->keyspace != load->keyspace ||
            (other->reply.key_length == load->reply.key_length &&
             memcmp(other->key, load->key, load->reply.key_length) == 0))
            return false;
    }
    return true;
}

/* The oldest load chooses the keyspace. */
static void fill_batch(struct loader *loader, struct source *source)
{
    struct fetch *fetch = &source->fetch;
    uint64_t count_max = min_u64(FETCH_LOADS_MAX, BATCH_BYTES_MAX / fetch->value_bytes_max);
    bool may_load = is_loadable(loader, fetch->database);

    fetch->count = 0;
    LIST_EACH (link, &source->queue) {
        struct load *load = CONTAINER_OF(link, struct load, link);

        if (!may_load || uv_now(loader->timer.loop) >= load->deadline_ms) {
            route(loader, load);
        } else if (joins_batch(fetch, load)) {
            list_remove(link);
            fetch->loads[fetch->count++] = load;
        }
        if (fetch->count == count_max)
            break;
    }
}

static void start_batch(struct loader *loader, struct source *source)
{
    if (source->is_busy || (loader->shuns_trouble && source->has_failed))
        return;
    fill_batch(loader, source);
    if (source->fetch.count == 0)
        return;
    source->is_busy = true;
    source->began_ms = uv_now(loader->timer.loop);
    source->fetch.drained_lsn = drained_lsn(loader);
    uv_queue_work(loader->timer.loop, &source->work, run_batch, end_batch);
}

/* The store is shared, so any worker can drop the key. */
static bool invalidate(void *context, struct span key)
{
    struct loader *loader = context;
    struct load *load = calloc(1, sizeof(*load));

    if (load == NULL)
        return false;
    list_init(&load->link);
    load->reply = (struct load_reply){.key_length = (uint8_t)key.length, .outcome = LOAD_DISCARDED};
    memcpy(load->key, key.bytes, key.length);
    lane_queue_reply(loader->lanes, load);
    return true;
}

bool loader_is_invalidating(const struct loader *loader)
{
    const struct lane *lane = loader->lanes;

    return lane->discarded_count > 0 ||
           atomic_load(&lane->rings->replies.read) < lane->discarded_end;
}

static void on_timer(uv_timer_t *timer)
{
    loader_run(CONTAINER_OF(timer, struct loader, timer));
}

void loader_run(struct loader *loader)
{
    uint64_t unsent_bytes = 0;
    bool must_poll = false;

    if (loader->is_stopping)
        return;
    release_early(loader);
    drain_hand_over_discarded(loader->drain, invalidate, loader);
    for (uint32_t i = 0; i < loader->channel->memory->worker_count; i++) {
        must_poll |= serve_lane(loader, i);
        unsent_bytes += loader->lanes[i].value_bytes;
    }
    for (size_t i = 0; i < loader->config->database_count && unsent_bytes < UNSENT_BYTES_MAX; i++)
        start_batch(loader, &loader->sources[i]);
    if (loader->early_lsn != UINT64_MAX)
        drain_hurry(loader->drain);
    if (must_poll || !list_is_empty(&loader->early))
        uv_timer_start(&loader->timer, on_timer, must_poll ? RING_POLL_MS : DEADLINE_POLL_MS, 0);
}

static void on_signal(uv_poll_t *poll, int status, int events)
{
    struct loader *loader = CONTAINER_OF(poll, struct loader, poll);

    (void)status;
    (void)events;
    channel_clear_signal(loader->channel->load_fd);
    drain_attend(loader->drain);
    loader_run(loader);
}

static void init_source(struct loader *loader, size_t index, const struct held *held)
{
    struct source *source = &loader->sources[index];

    source->loader = loader;
    source->fetch.database = &loader->config->databases[index];
    source->fetch.held = held;
    source->fetch.journal_id = loader->channel->memory->journal_id;
    source->fetch.value_bytes_max = loader->config->node_item_max;
    list_init(&source->queue);
}

struct loader *loader_start(uv_loop_t *loop, struct journal_link link, struct drain *drain,
                            struct error *error)
{
    const struct config *config = link.config;
    const struct channel *channel = link.channel;
    struct loader *loader = calloc(1, sizeof(*loader));
    int status = loader != NULL ? uv_poll_init(loop, &loader->poll, channel->load_fd) : UV_ENOMEM;

    if (status != 0) {
        error_format(error, "cannot start the loader: %s", uv_strerror(status));
        free(loader);
        return NULL;
    }
    loader->config = config;
    loader->channel = channel;
    loader->catalog = journal_reader_catalog(link.reader);
    loader->early_lsn = UINT64_MAX;
    loader->drain = drain;
    list_init(&loader->early);
    for (uint32_t i = 0; i < channel->memory->worker_count; i++)
        lane_init(&loader->lanes[i], &channel->memory->lanes[i]);
    for (size_t i = 0; i < config->database_count; i++)
        init_source(loader, i, link.held);
    uv_poll_start(&loader->poll, UV_READABLE, on_signal);
    uv_timer_init(loop, &loader->timer);
    uv_timer_start(&loader->timer, on_timer, 0, 0);
    return loader;
}

static void close_timer(uv_handle_t *poll)
{
    struct loader *loader = CONTAINER_OF(poll, struct loader, poll);

    loop_close_and_free(&loader->timer, loader);
}

bool loader_shun_trouble(struct loader *loader)
{
    loader->shuns_trouble = true;
    for (size_t i = 0; i < loader->config->database_count; i++) {
        const struct source *source = &loader->sources[i];
        bool is_slow = uv_now(loader->timer.loop) >= source->began_ms + SLOW_TURN_MS;

        if (source->is_busy && (source->has_failed || is_slow))
            return false;
    }
    return true;
}

bool loader_stop(struct loader *loader)
{
    loader->is_stopping = true;
    for (size_t i = 0; i < loader->config->database_count; i++) {
        if (loader->sources[i].is_busy)
            return false;
    }
    for (size_t i = 0; i < loader->config->database_count; i++) {
        db_close(&loader->sources[i].fetch.db);
        load_free_all(&loader->sources[i].queue);
    }
    for (uint32_t i = 0; i < loader->channel->memory->worker_count; i++)
        load_free_all(&loader->lanes[i].replies);
    load_free_all(&loader->early);
    uv_timer_stop(&loader->timer);
    uv_close((uv_handle_t *)&loader->poll, close_timer);
    return true;
}
