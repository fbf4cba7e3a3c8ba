/* Takes a request to its command, with the locks and the room that it needs. */
#include "command/command.h"

/* As in memcached, a later flush_all replaces one that is still to come. */
static enum step flush_all(struct executor *executor, const struct request *request)
{
    uint32_t at_s = expiry_of(executor, request->exptime);
    bool is_now = at_s <= executor->user.now_s;

    counter_add(&executor->counters->cmd_flush, 1);
    atomic_store(&executor->node->flush_at_s, is_now ? 0 : at_s);
    if (is_now)
        executor_flush_store(executor);
    return STEP_DONE;
}

static bool is_blind_write(const struct request *request)
{
    return (request->command == COMMAND_STORE || request->command == COMMAND_OVERSIZED) &&
           request->mode == STORE_SET && !(request->options & (REQUEST_CAS | REQUEST_SESSION));
}

static bool is_write(const struct request *request)
{
    return request->command != COMMAND_GET || request->options & (REQUEST_TOUCH | REQUEST_VIVIFY);
}

static enum step prepare(struct executor *executor, struct call *call, struct edit *edit)
{
    const struct request *request = call->request;
    enum step step = is_write(request) ? edit_pass_leases(executor, call, edit) : STEP_DONE;

    /* No row has such a key, so a read misses, and only what would create it is refused. */
    if (edit->key_fault != NULL &&
        (request->command == COMMAND_STORE || call_has(call, REQUEST_VIVIFY)))
        return call_refuse(call, STATUS_CLIENT_ERROR, edit->key_fault);
    if (step == STEP_DONE && request->command == COMMAND_GET)
        step = edit_await_statements(executor, call, edit);
    if (step == STEP_DONE && !is_blind_write(request))
        step = edit_await_row(executor, call, edit);
    return step;
}

/* Without a command, it only sees to it that the key is resident. */
static enum step run_on_key(struct executor *executor, struct call *call, key_command *command)
{
    struct edit edit;

    edit.key = call->key;
    edit.keyspace = keyspaces_find(&executor->node->keyspaces, call->key.name);
    if (unlikely(edit.keyspace->holds_objects)) {
        const char *fault = objects_fault(edit.keyspace, call->request);

        if (fault != NULL)
            return call_refuse(call, STATUS_CLIENT_ERROR, fault);
    }
    store_lock(&executor->user, store_partition_of(call->key));
    edit_look(executor, call, &edit);

    enum step step =
        command != NULL ? prepare(executor, call, &edit) : edit_await_row(executor, call, &edit);

    if (step == STEP_DONE && call->result.status == STATUS_OK && command != NULL)
        step = command(executor, call, &edit);
    store_unlock(&executor->user, store_partition_of(call->key));
    return step;
}

static enum step fail_write(struct executor *executor, struct call *call, enum status status)
{
    struct worker_counters *counters = executor->counters;
    bool drops = is_blind_write(call->request) &&
                 keyspaces_find(&executor->node->keyspaces, call->key.name)->mode == KEYSPACE_CACHE;
    enum step step = drops ? run_on_key(executor, call, command_drop) : STEP_DONE;

    if (step != STEP_DONE)
        return step;
    counter_add(
        status == STATUS_TOO_LARGE ? &counters->store_too_large : &counters->store_no_memory, 1);
    return call_finish(call, status);
}

static enum step dispatch(struct executor *executor, struct call *call)
{
    enum command command = call->request->command;

    if (call_has(call, REQUEST_SESSION) && command != COMMAND_OVERSIZED)
        return command_session(executor, call);
    switch (command) {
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
        return fail_write(executor, call, STATUS_TOO_LARGE);
    case COMMAND_MULTIAPPEND:
        return command_multiappend(executor, call);
    case COMMAND_FLUSH:
        return flush_all(executor, call->request);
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

static enum step fail_for_memory(struct executor *executor, struct call *call)
{
    return fail_write(executor, call, STATUS_NO_MEMORY);
}

static enum step attempt(struct executor *executor, struct call *call,
                         enum step (*run)(struct executor *, struct call *))
{
    enum step step = run(executor, call);

    if (likely(step != STEP_NEEDS_SESSIONS))
        return step;
    executor_lock_sessions(executor);
    step = run(executor, call);
    executor_unlock_sessions(executor);
    return step;
}

static bool make_wanted_room(struct executor *executor)
{
    return store_make_room(&executor->user, executor->wanted_bytes, executor->wanted_count);
}

enum step executor_run(struct executor *executor, struct call *call)
{
    call->result = (struct result){0};
    call->reveals_lsn = 0;
    if (unlikely(*call->ticket != 0))
        return through_collect(executor, call);

    enum step step = attempt(executor, call, dispatch);

    while (unlikely(step == STEP_NEEDS_ROOM)) {
        call->result = (struct result){0};
        step = attempt(executor, call, make_wanted_room(executor) ? dispatch : fail_for_memory);
    }
    if (likely(*call->ticket == 0))
        return step;
    through_keep_result(executor, call);
    return STEP_WAIT_VERDICT;
}

void executor_look_ahead(struct executor *executor, struct call *call)
{
    const struct request *request = call->request;

    if (request->command >= COMMAND_FILL || call_has(call, REQUEST_SESSION) ||
        is_blind_write(request) ||
        !keyspace_has_table(keyspaces_find(&executor->node->keyspaces, call->key.name)))
        return;
    call->result = (struct result){0};
    while (run_on_key(executor, call, NULL) == STEP_NEEDS_ROOM && make_wanted_room(executor))
        continue;
}

static enum step time_out(struct call *call, struct counter *counter, const char *message)
{
    counter_add(counter, 1);
    return call_refuse(call, STATUS_SERVER_ERROR, message);
}

enum step executor_give_up(struct executor *executor, struct call *call, enum step step)
{
    struct worker_counters *counters = executor->counters;

    call->result = (struct result){0};
    call->reveals_lsn = 0;
    switch (step) {
    case STEP_WAIT_LOAD:
    case STEP_WAIT_DRAIN:
        return time_out(call, &counters->load_errors, "timed out waiting for the database");
    case STEP_WAIT_JOURNAL:
        return time_out(call, &counters->journal_full_errors, "journal full");
    case STEP_WAIT_HELD:
        return time_out(call, &counters->held_full_errors,
                        "out of memory for pinned items and pending writes");
    case STEP_WAIT_OUTCOMES:
        return time_out(call, &counters->session_limit_errors, "too many recent commits");
    case STEP_WAIT_LEASE:
        time_out(call, &counters->lease_timeouts, "timed out waiting for a lease");
        if (call_has(call, REQUEST_SESSION)) {
            executor_lock_sessions(executor);
            session_give_up(executor, call);
            executor_unlock_sessions(executor);
        }
        return STEP_DONE;
    default:
        return STEP_UNKNOWN;
    }
}
