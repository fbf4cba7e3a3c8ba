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

enum step edit_await_row(struct executor *executor, struct call *call, struct edit *edit)
{
    if (!keyspace_has_table(edit->keyspace) || edit->exists ||
        edit->before.kind == ENTRY_TOMBSTONE || edit->key_fault != NULL)
        return STEP_DONE;

    enum step step = key_await_guard(executor, edit->key);

    return step == STEP_DONE ? loads_await(executor, call, edit) : step;
}
