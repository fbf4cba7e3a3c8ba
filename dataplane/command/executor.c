#include "command/command.h"

#include <errno.h>
#include <stdlib.h>

#define COMPACTOR_RECORDS_MIN 64
/* Enough to keep up when nearly all that it meets is live. */
#define COMPACTOR_RECORDS_PER_WRITE 6

int executor_init(struct executor *executor, struct node *node, unsigned index, struct error *error)
{
    *executor = (struct executor){
        .node = node,
        .counters = &node->channel.memory->counters[index],
        .writer = node->journal != NULL ? &node->journal->writers[index] : NULL,
        .scratch = malloc(node->value_bytes_max + STORE_PEEK_BYTES_MAX),
        .lane = &node->channel.memory->lanes[index],
        .arriving = {.bytes = malloc(KEY_BYTES_MAX + node->value_bytes_max)},
        .multiappend = multiappend_create(node->config->node_item_max),
    };
    node_join(node, &executor->user, index);
    if (executor->scratch != NULL && executor->arriving.bytes != NULL &&
        executor->multiappend != NULL)
        return 0;
    executor_destroy(executor);
    return error_set(error, ENOMEM, "out of memory for a worker; lower node.item_max");
}

void executor_destroy(struct executor *executor)
{
    store_leave(&executor->user);
    free(executor->scratch);
    free(executor->arriving.bytes);
    free(executor->multiappend);
}

static void flush_if_due(struct executor *executor)
{
    _Atomic uint32_t *flush_at_s = &executor->node->flush_at_s;
    uint32_t due_s = atomic_load_explicit(flush_at_s, memory_order_relaxed);

    if (due_s != 0 && due_s <= executor->user.now_s &&
        atomic_compare_exchange_strong(flush_at_s, &due_s, 0))
        store_flush(&executor->user);
}

bool executor_begin_burst(struct executor *executor, uint64_t now_ns)
{
    node_update_user(executor->node, &executor->user, now_ns);
    flush_if_due(executor);
    return executor->writer != NULL && loads_receive(executor);
}

bool executor_end_burst(struct executor *executor, uint64_t now_ns)
{
    store_tidy(&executor->user);
    if (executor->writer == NULL)
        return false;
    if (executor->has_asked)
        channel_signal(executor->node->channel.load_fd);
    executor->has_asked = false;

    bool has_compacted = compactor_step(
        &executor->node->compactor, &executor->user, executor->writer,
        COMPACTOR_RECORDS_MIN + COMPACTOR_RECORDS_PER_WRITE * executor->record_count, now_ns);

    executor->record_count = 0;
    return journal_flush(executor->writer) || has_compacted;
}

/* As in memcached, a later flush_all replaces one that is still to come. */
static void flush_all(struct executor *executor, const struct request *request)
{
    uint32_t at_s = expiry_of(executor, request->exptime);
    bool is_now = at_s <= executor->user.now_s;

    counter_add(&executor->counters->cmd_flush, 1);
    atomic_store(&executor->node->flush_at_s, is_now ? 0 : at_s);
    if (is_now)
        store_flush(&executor->user);
}

/* A cache must not go on serving the value that a failed set was to replace. */
static void fail_write(struct executor *executor, struct call *call, enum status status)
{
    const struct request *request = call->request;
    struct worker_counters *counters = executor->counters;
    bool is_set = (request->command == COMMAND_STORE || request->command == COMMAND_OVERSIZED) &&
                  request->mode == STORE_SET && !call_has(call, REQUEST_CAS);

    counter_add(
        status == STATUS_TOO_LARGE ? &counters->store_too_large : &counters->store_no_memory, 1);
    if (is_set &&
        keyspaces_find(&executor->node->keyspaces, request->key)->mode == KEYSPACE_CACHE) {
        store_lock(&executor->user, store_partition_of(call->key));
        store_remove(&executor->user, call->key, 0);
        store_unlock(&executor->user, store_partition_of(call->key));
    }
    call_finish(call, status);
}

static bool is_blind_write(const struct request *request)
{
    return request->command == COMMAND_STORE && request->mode == STORE_SET &&
           !(request->options & REQUEST_CAS);
}

/* Without a command, it only sees to it that the key is resident. */
static enum step run_on_key(struct executor *executor, struct call *call, key_command *command)
{
    struct edit edit;

    edit.key = call->key;
    edit.keyspace = keyspaces_find(&executor->node->keyspaces, call->key.name);
    store_lock(&executor->user, store_partition_of(call->key));

    enum step step = edit_begin(executor, call, &edit, !is_blind_write(call->request));

    if (step == STEP_DONE && call->result.status == STATUS_OK && command != NULL)
        step = command(executor, call, &edit);
    store_unlock(&executor->user, store_partition_of(call->key));
    return step;
}

static enum step dispatch(struct executor *executor, struct call *call)
{
    switch (call->request->command) {
    case COMMAND_GET:
        return run_on_key(executor, call, command_get);
    case COMMAND_STORE:
        return run_on_key(executor, call, command_store);
    case COMMAND_DELETE:
        return run_on_key(executor, call, command_delete);
    case COMMAND_INCREMENT:
    case COMMAND_DECREMENT:
        return run_on_key(executor, call, command_arithmetic);
    case COMMAND_OVERSIZED:
        fail_write(executor, call, STATUS_TOO_LARGE);
        return STEP_DONE;
    case COMMAND_MULTIAPPEND:
        return command_multiappend(executor, call);
    case COMMAND_FLUSH:
        flush_all(executor, call->request);
        return STEP_DONE;
    case COMMAND_STATS:
        return command_stats(executor, call);
    case COMMAND_METADUMP:
    case COMMAND_CACHEDUMP:
        return command_dump(executor, call);
    case COMMAND_VERBOSITY:
        command_verbosity(executor, call);
        return STEP_DONE;
    default:
        return STEP_DONE;
    }
}

static bool make_wanted_room(struct executor *executor)
{
    return store_make_room(&executor->user, executor->wanted_bytes, executor->wanted_count);
}

__attribute__((noinline)) static enum step run_with_room(struct executor *executor,
                                                         struct call *call)
{
    for (;;) {
        enum step step = dispatch(executor, call);

        if (step != STEP_NEEDS_ROOM)
            return step;
        call->result = (struct result){0};
        if (!make_wanted_room(executor)) {
            fail_write(executor, call, STATUS_NO_MEMORY);
            return STEP_DONE;
        }
    }
}

enum step executor_run(struct executor *executor, struct call *call)
{
    const struct request *request = call->request;
    enum step step = STEP_DONE;

    call->result = (struct result){0};
    call->reveals_lsn = 0;
    if (request->command != COMMAND_GET || !command_get_quickly(executor, call))
        step = run_with_room(executor, call);
    return step;
}

void executor_look_ahead(struct executor *executor, struct call *call)
{
    if (call->request->command >= COMMAND_OVERSIZED || is_blind_write(call->request) ||
        keyspaces_find(&executor->node->keyspaces, call->key.name)->mode != KEYSPACE_WRITE_BACK)
        return;
    call->result = (struct result){0};
    while (run_on_key(executor, call, NULL) == STEP_NEEDS_ROOM && make_wanted_room(executor))
        continue;
}

void executor_give_up(struct executor *executor, struct call *call, enum step step)
{
    struct worker_counters *counters = executor->counters;

    call->result = (struct result){.status = STATUS_SERVER_ERROR};
    call->reveals_lsn = 0;
    if (step == STEP_WAIT_LOAD) {
        counter_add(&counters->load_errors, 1);
        call->result.message = "timed out waiting for the database";
    } else if (step == STEP_WAIT_JOURNAL) {
        counter_add(&counters->journal_full_errors, 1);
        call->result.message = "journal full";
    } else {
        counter_add(&counters->held_full_errors, 1);
        call->result.message = "out of memory for pinned items and pending writes";
    }
}
