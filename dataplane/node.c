#include "node.h"

#include "durable/replay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

void node_update_user(const struct node *node, struct store_user *user, uint64_t now_ns)
{
    user->now_s = (uint32_t)((now_ns + node->wall_offset_ns) / NS_PER_S);
    user->cas_clock = now_ns + node->cas_offset_ns;
    user->drained_lsn = atomic_load(&node->channel.memory->drained_lsn);
}

void node_join(struct node *node, struct store_user *user, unsigned index)
{
    store_join(node->store, user, index, &node->channel.memory->counters[index]);
    user->pinned_expired = ledger_note_expiry;
    user->context = &node->ledger;
}

void node_wake_waiting(struct node *node)
{
    if (atomic_load(&node->waiting_sleepers) == 0)
        return;
    for (uint64_t left = atomic_exchange(&node->waiting_sleepers, 0); left != 0; left &= left - 1)
        channel_signal(node->channel.worker_fds[__builtin_ctzll(left)]);
}

void node_announce_progress(struct node *node)
{
    atomic_fetch_add(&node->progress, 1);
    node_wake_waiting(node);
}

uint32_t node_note_control(struct node *node, bool is_there)
{
    uint32_t generation = atomic_load(&node->control_generation) + 1;

    generation += generation_has_control(generation) != is_there;
    atomic_store(&node->control_generation, generation);
    for (unsigned i = 0; i < node->config->node_workers; i++)
        channel_signal(node->channel.worker_fds[i]);
    return generation;
}

int node_sync_journal(struct node *node, bool checkpoint, uint64_t now_ns)
{
    uint64_t sequence = node->journal->header.checkpoint.sequence;
    int status = journal_sync(node->journal, checkpoint, now_ns + node->cas_offset_ns);

    if (status != 0)
        return status;
    counter_add(&node->channel.memory->journal.syncs, 1);
    if (node->journal->header.checkpoint.sequence == sequence) {
        node_wake_waiting(node);
        return 0;
    }
    atomic_store(&node->channel.memory->checkpointed_lsn, atomic_load(&node->journal->drained_lsn));
    ledger_settle(&node->ledger);
    node_announce_progress(node);
    return 0;
}

static int replay_into_store(struct node *node, uint64_t now_ns, struct error *error)
{
    struct store_user user;
    struct replay replay = {
        .keyspaces = &node->keyspaces,
        .ledger = &node->ledger,
        .user = &user,
        .worker_count = node->config->node_workers,
        .outcomes = &node->sessions.outcomes,
        .value_bytes_max = node->value_bytes_max,
    };

    node_join(node, &user, 0);
    node_update_user(node, &user, now_ns);

    int status = replay_journal(&replay, error);

    store_leave(&user);
    node->value_bytes_max = replay.value_bytes_max;
    node->load_barrier_lsn = replay.load_barrier_lsn;
    node->guard_lsn = replay.guard_lsn;
    return status;
}

/* The system's clock may have been set back, and the last run may have outlived its checkpoint. */
static void keep_cas_rising(struct node *node, const struct node_setting *setting)
{
    uint64_t floor = node->journal->header.checkpoint.cas_floor;

    if (floor != 0)
        node->cas_offset_ns = max_u64(setting->wall_ns, floor + 2 * CHECKPOINT_INTERVAL_MAX_NS) -
                              setting->monotonic_ns;
}

static int define_statements(struct node *node, struct error *error)
{
    for (size_t i = 0; i < node->config->statement_count; i++) {
        int definition =
            catalog_define_statement(node->journal->catalog, &node->config->statements[i], error);

        if (definition < 0)
            return definition;
        node->statement_definitions[i] = (uint16_t)definition;
    }
    return 0;
}

static int open_sessions(struct node *node, const struct node_setting *setting, struct error *error)
{
    struct store_user clock;

    node_update_user(node, &clock, setting->monotonic_ns);
    return sessions_init(&node->sessions, node->config, setting->witness, &clock, error);
}

/* Nothing is written until all that can refuse the start has had its say. */
static int recover(struct node *node, const struct node_setting *setting, struct error *error)
{
    struct channel_memory *shared = node->channel.memory;
    struct journal_marks marks = {&shared->safe_lsn, &shared->head_lsn, &shared->drained_lsn};
    unsigned workers = node->config->node_workers;
    int status = ledger_init(&node->ledger, node->journal, error);

    if (status == 0)
        status = define_statements(node, error);
    if (status == 0)
        status = replay_into_store(node, setting->monotonic_ns, error);
    if (status == 0)
        status = ledger_set_limits(&node->ledger, store_held_limit_bytes(node->store, workers),
                                   node->value_bytes_max, error);
    if (status != 0)
        return status;

    node->journal->header.checkpoint.cas_floor = setting->monotonic_ns + node->cas_offset_ns;
    status = journal_start(node->journal, workers, marks, error);
    if (status != 0)
        return status;
    compactor_init(&node->compactor, &node->ledger, &node->sessions.outcomes);
    ledger_settle(&node->ledger);
    ledger_report(&node->ledger, &shared->journal);
    shared->journal_id = node->journal->id;
    return 0;
}

static int open_parts(struct node *node, const struct node_setting *setting, struct error *error)
{
    const struct config *config = node->config;
    struct store_settings store_settings = {
        .memory_bytes = config->node_memory,
        .hash_seed = setting->witness->hash_seed,
        .evicts = config->node_evict,
        .prefaults = config->node_prefault,
    };

    if (setting->medium != NULL) {
        node->journal = journal_open(setting->medium, setting->new_journal_id, error);
        if (node->journal == NULL) {
            error_prefix(error, "journal %s", config->journal_path);
            return -EINVAL;
        }
        keep_cas_rising(node, setting);
    }
    node->store = store_create(&store_settings, error);
    if (node->store == NULL)
        return -ENOMEM;

    int status = keyspaces_init(&node->keyspaces, config,
                                node->journal != NULL ? node->journal->catalog : NULL, error);

    if (status == 0)
        status = credentials_load(&node->credentials, config, error);
    if (status == 0)
        status = channel_create(&node->channel, config->node_workers, error);
    if (status == 0)
        status = open_sessions(node, setting, error);
    if (status != 0)
        return status;
    node->channel.memory->started_wall_ns = setting->wall_ns;
    if (node->journal != NULL && recover(node, setting, error) != 0) {
        error_prefix(error, "journal %s", config->journal_path);
        return -EINVAL;
    }
    return 0;
}

struct node *node_open(const struct config *config, const struct node_setting *setting,
                       struct error *error)
{
    struct node *node = aligned_alloc(_Alignof(struct node), sizeof(*node));

    ASSERT(setting->medium != NULL || !config_needs_journal(config));
    if (node == NULL) {
        error_from_errno(error, "cannot start");
        if (setting->medium != NULL)
            setting->medium->close(setting->medium);
        return NULL;
    }
    memset(node, 0, sizeof(*node));
    node->config = config_share(config);
    node->held = setting->held;
    node->value_bytes_max = config->node_item_max;
    node->wall_offset_ns = setting->wall_ns - setting->monotonic_ns;
    node->cas_offset_ns = node->wall_offset_ns;
    for (unsigned i = 0; i < WORKERS_MAX; i++)
        roster_init(&node->rosters[i]);
    credentials_init(&node->credentials);
    if (open_parts(node, setting, error) == 0)
        return node;
    node_close(node);
    return NULL;
}

void node_close(struct node *node)
{
    if (node == NULL)
        return;
    credentials_destroy(&node->credentials);
    sessions_destroy(&node->sessions);
    ledger_destroy(&node->ledger);
    journal_close(node->journal);
    store_destroy(node->store);
    if (node->channel.memory != NULL)
        channel_close(&node->channel);
    for (unsigned i = 0; i < WORKERS_MAX; i++)
        roster_destroy(&node->rosters[i]);
    config_free(node->config);
    free(node);
}
