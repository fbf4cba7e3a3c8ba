/*
 * What keeps a reader from a database that lacks an acknowledged statement: the key's guard while
 * the statement is in the journal, and the table of held keys if it is set aside.
 */
#include "command/command.h"

#include "durable/guard.h"

uint64_t key_guard_lsn(struct executor *executor, struct key key)
{
    const struct channel_memory *shared = executor->node->channel.memory;
    struct entry guard;

    if (!executor_has_guards(executor) ||
        store_find(&executor->user, store_guard_key(key), &guard) != FOUND)
        return 0;

    bool is_served = atomic_load(&shared->served_lsns[channel_want_slot(guard.lsn)]) == guard.lsn;

    return is_served && guard.flags != GUARD_OF_SEVERAL ? 0 : guard.lsn;
}

enum step key_await_guard(struct executor *executor, struct key key)
{
    struct channel_memory *shared = executor->node->channel.memory;
    uint64_t lsn = key_guard_lsn(executor, key);

    if (lsn == 0)
        return STEP_DONE;
    executor->has_asked |=
        atomic_exchange(&shared->wanted_lsns[channel_want_slot(lsn)], lsn) != lsn;
    return STEP_WAIT_DRAIN;
}

bool key_is_held(const struct executor *executor, struct key key)
{
    const struct held *held = executor->node->held;

    return !held_is_empty(held) &&
           held_find(held, held_name(held, key.name), HELD_ANY_OWNER) != HELD_NOT;
}

enum step call_refuse_held(struct executor *executor, struct call *call)
{
    counter_add(&executor->counters->held_key_errors, 1);
    return call_refuse(call, STATUS_SERVER_ERROR,
                       "a write that affects this key is set aside; see weirctl drain failed");
}

/* Control holds a key before it lets the guard go, so the two are looked at in the other order. */
enum step edit_await_statements(struct executor *executor, struct call *call,
                                const struct edit *edit)
{
    if (edit->exists || edit->keyspace->mode != KEYSPACE_CACHE)
        return STEP_DONE;

    enum step step = key_await_guard(executor, edit->key);

    return step == STEP_DONE && key_is_held(executor, edit->key) ? call_refuse_held(executor, call)
                                                                 : step;
}
