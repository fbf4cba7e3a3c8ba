/* An executor's life, and what it does between requests. Running one is in dispatch.c. */
#include "command/command.h"
#include "command/keys.h"

#include <errno.h>
#include <stdlib.h>

#define SCRATCH_SPARE_BYTES (64 * KIB) /* for what is kept beside a value */
#define COMPACTOR_RECORDS_MIN 64
/* Enough to keep up when nearly all that it meets is live. */
#define COMPACTOR_RECORDS_PER_WRITE 6

int executor_init(struct executor *executor, struct node *node, unsigned index, struct error *error)
{
    *executor = (struct executor){
        .node = node,
        .counters = &node->channel.memory->counters[index],
        .writer = node->journal != NULL ? &node->journal->writers[index] : NULL,
        .scratch = malloc(node->value_bytes_max + SCRATCH_SPARE_BYTES),
        .lane = &node->channel.memory->lanes[index],
        .arriving = {.bytes = malloc(KEY_BYTES_MAX + node->value_bytes_max)},
        .keys = key_set_create(node->config->node_item_max),
    };
    tickets_init(&executor->tickets);
    node_join(node, &executor->user, index);
    if (executor->scratch != NULL && executor->arriving.bytes != NULL && executor->keys != NULL)
        return 0;
    executor_destroy(executor);
    return error_set(error, ENOMEM, "out of memory for a worker; lower node.item_max");
}

void executor_destroy(struct executor *executor)
{
    store_leave(&executor->user);
    free(executor->scratch);
    free(executor->arriving.bytes);
    free(executor->keys);
    tickets_destroy(&executor->tickets);
}

void executor_lock_sessions(struct executor *executor)
{
    spin_lock(&executor->node->sessions.lock);
    executor->has_sessions_lock = true;
}

void executor_unlock_sessions(struct executor *executor)
{
    struct sessions *sessions = &executor->node->sessions;
    bool has_news = sessions->leases.has_news;

    sessions->leases.has_news = false;
    executor->has_sessions_lock = false;
    spin_unlock(&sessions->lock);
    if (has_news)
        node_announce_progress(executor->node);
}

static void count_flush(struct executor *executor)
{
    executor_lock_sessions(executor);
    executor->node->flush_count++;
    executor_unlock_sessions(executor);
}

/* The count tells sessions that began before it, or during it, not to bring back what it drops. */
void executor_flush_store(struct executor *executor)
{
    count_flush(executor);
    store_flush(&executor->user);
    count_flush(executor);
}

static void flush_if_due(struct executor *executor)
{
    _Atomic uint32_t *flush_at_s = &executor->node->flush_at_s;
    uint32_t due_s = atomic_load_explicit(flush_at_s, memory_order_relaxed);

    if (due_s != 0 && due_s <= executor->user.now_s &&
        atomic_compare_exchange_strong(flush_at_s, &due_s, 0))
        executor_flush_store(executor);
}

static void expire_sessions(struct executor *executor)
{
    struct sessions *sessions = &executor->node->sessions;

    executor_lock_sessions(executor);
    if (sessions_expiry_is_due(sessions, executor->user.cas_clock))
        sessions_expire(sessions, &executor->user);
    executor_unlock_sessions(executor);
}

/* What was asked of the last control process is lost with it. */
static bool follow_control(struct executor *executor)
{
    struct channel_lane *lane = executor->lane;
    uint32_t generation = atomic_load(&executor->node->control_generation);

    if (likely(generation == executor->generation))
        return false;
    tickets_receive(executor);
    tickets_abandon(executor);
    ring_reset(&lane->requests);
    ring_reset(&lane->replies);
    ring_reset(&lane->writes);
    ring_reset(&lane->verdicts);
    executor->arriving.has_header = false;
    executor->generation = generation;
    executor->has_control = generation_has_control(generation);
    atomic_store(&lane->generation, generation);
    return true;
}

bool executor_begin_burst(struct executor *executor, uint64_t now_ns)
{
    node_update_user(executor->node, &executor->user, now_ns);
    flush_if_due(executor);
    if (sessions_expiry_is_due(&executor->node->sessions, executor->user.cas_clock))
        expire_sessions(executor);
    if (executor->writer == NULL)
        return false;

    bool has_news = follow_control(executor);

    has_news |= executor->tickets.count > 0 && tickets_receive(executor);
    if (has_news)
        node_announce_progress(executor->node);
    return loads_receive(executor) || has_news;
}

bool executor_end_burst(struct executor *executor, uint64_t now_ns)
{
    store_tidy(&executor->user);
    if (executor->writer == NULL)
        return false;

    bool has_compacted = compactor_step(
        &executor->node->compactor, &executor->user, executor->writer,
        COMPACTOR_RECORDS_MIN + COMPACTOR_RECORDS_PER_WRITE * executor->record_count, now_ns);
    bool has_flushed = journal_flush(executor->writer);

    executor->record_count = 0;
    tickets_post(executor);
    if (executor->has_asked)
        channel_signal(executor->node->channel.load_fd);
    executor->has_asked = false;
    return has_flushed || has_compacted;
}
