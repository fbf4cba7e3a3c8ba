/* What comes before a command acts on a key: finding it, its turn among leases, and its row. */
#include "command/command.h"

void edit_look(struct executor *executor, struct call *call, struct edit *edit)
{
    enum finding finding = store_find(&executor->user, edit->key, &edit->before);

    if (finding == FOUND_EXPIRED)
        counter_add(&executor->counters->get_expired, 1);
    else if (finding == FOUND_FLUSHED)
        counter_add(&executor->counters->get_flushed, 1);
    if (finding != FOUND && edit->keyspace->mode != KEYSPACE_PINNED)
        edit->before.lsn = 0;
    call_reveal(call, edit->before.lsn);

    edit->exists = finding == FOUND && edit->before.kind == ENTRY_VALUE;
    edit->is_quarantined = false;
    edit->key_fault = !edit->exists && keyspace_has_table(edit->keyspace)
                          ? keyspace_key_fault(edit->keyspace, edit->key.name)
                          : NULL;
}

enum step call_await_lease(const struct executor *executor, struct call *call, struct key key)
{
    call->awaited_hash = key.hash;
    call->awaited_version = lease_version(&executor->node->sessions.leases, key.hash);
    return STEP_WAIT_LEASE;
}

enum step edit_pass_leases(struct executor *executor, struct call *call, struct edit *edit)
{
    struct sessions *sessions = &executor->node->sessions;
    uint64_t now_ns = executor->user.cas_clock;

    /* A write that goes through to the database keeps its lease until that has answered. */
    if (likely(!sessions_may_lease(sessions, edit->key) && !keyspace_is_through(edit->keyspace)))
        return STEP_DONE;
    if (!executor->has_sessions_lock)
        return STEP_NEEDS_SESSIONS;
    if (lease_pass(&sessions->leases, edit->key.hash, call_began_ns(executor, call), now_ns) ==
        LEASE_WAIT) {
        sessions_expire_by(sessions, now_ns + EXPIRY_INTERVAL_NS);
        return call_await_lease(executor, call, edit->key);
    }
    edit->is_quarantined = edit->keyspace->mode == KEYSPACE_CACHE &&
                           lease_is_quarantined(&sessions->leases, edit->key.hash);
    return STEP_DONE;
}

uint64_t guard_lsn_of(struct executor *executor, struct key key)
{
    struct entry guard;

    if (!executor_has_guards(executor) ||
        store_find(&executor->user, store_guard_key(key), &guard) != FOUND)
        return 0;
    return guard.lsn;
}

uint64_t row_after_lsn(struct executor *executor, struct key key)
{
    uint64_t guard_lsn = guard_lsn_of(executor, key);

    return max_u64(executor->node->load_barrier_lsn, guard_lsn != 0 ? guard_lsn + 1 : 0);
}

enum step edit_await_row(struct executor *executor, struct call *call, struct edit *edit)
{
    if (!keyspace_has_table(edit->keyspace) || edit->exists ||
        edit->before.kind == ENTRY_TOMBSTONE || edit->key_fault != NULL)
        return STEP_DONE;
    return loads_await(executor, call, edit);
}

enum step edit_await_statements(struct executor *executor, const struct edit *edit)
{
    _Atomic uint64_t *wanted_lsn = &executor->node->channel.memory->wanted_lsn;

    if (edit->exists || edit->keyspace->mode != KEYSPACE_CACHE)
        return STEP_DONE;

    uint64_t guard_lsn = guard_lsn_of(executor, edit->key);

    if (guard_lsn == 0)
        return STEP_DONE;

    uint64_t seen = atomic_load(wanted_lsn);

    executor->has_asked |= seen <= guard_lsn;
    while (seen <= guard_lsn && !atomic_compare_exchange_weak(wanted_lsn, &seen, guard_lsn + 1))
        continue;
    return STEP_WAIT_DRAIN;
}
