/* lcommit: turns a session's versions and statements into edits, and commits those as one. */
#include "command/keys.h"
#include "command/session.h"

static bool writes_to_its_keyspace(const struct version *version)
{
    return version->kind != VERSION_NONE && !version_is_named(version);
}

const char *session_fault(const struct session *session)
{
    bool is_journalled = session->statement_count > 0;
    bool is_through = false;

    LIST_EACH (node, &session->versions) {
        const struct version *version = CONTAINER_OF(node, struct version, link);

        if (writes_to_its_keyspace(version)) {
            is_journalled |= keyspace_is_journalled(version->keyspace);
            is_through |= keyspace_is_through(version->keyspace);
        }
    }
    return is_journalled && is_through ? FAULT_THROUGH_AND_JOURNALLED : NULL;
}

struct edit outcome_edit(const struct stored_outcome *outcome)
{
    return (struct edit){
        .kind = CHANGE_OUTCOMES,
        .bytes = {(const char *)outcome, sizeof(*outcome)},
        .is_journalled = true,
    };
}

/* The X lease has kept the base the same, but the store may have let its copy go. */
static void plan_append(struct edit *edit, const struct version *version)
{
    edit_extend(edit, CHANGE_APPEND,
                (struct span){version->value + version->base_length,
                              version->length - version->base_length});
    edit->whole = version->value;
    edit->after.value_length = version->length;
    edit->after.flags = version->flags;
    edit->after.expires_s = version->expires_s;
}

static void plan_version(struct edit *edit, const struct version *version)
{
    enum keyspace_mode mode = edit->keyspace->mode;
    bool has_value = version->kind == VERSION_PUT || version->kind == VERSION_APPEND;
    /* A pinned item that has expired takes what was appended with it. */
    bool has_expired = mode == KEYSPACE_PINNED && version->kind == VERSION_APPEND && !edit->exists;

    if (!has_value || has_expired || (version_is_named(version) && mode == KEYSPACE_WRITE_AROUND))
        edit_delete(edit);
    else if (version->kind == VERSION_APPEND)
        plan_append(edit, version);
    else
        edit_put(edit, (struct span){version->value, version->length}, version->flags,
                 version->expires_s);
    if (!version_is_named(version))
        return;

    /* The statement changes the database, and its guard stands for any write that was pending. */
    edit->is_journalled = edit->is_through = false;
    edit->after.hold = HOLD_NONE;
    if (edit->after.kind == ENTRY_TOMBSTONE)
        edit->after = (struct entry){0};
}

static void plan_guard(struct executor *executor, const struct session *session, struct edit *edit,
                       struct version *version)
{
    struct key key = version->key;

    *edit = (struct edit){
        .key = store_guard_key(key),
        .after = {.key_length = (uint8_t)key.name.length,
                  .kind = ENTRY_GUARD,
                  .hold = HOLD_PENDING},
        .kind = CHANGE_GUARD,
        .bytes = {(const char *)&version->guard, version->guard_bytes},
        .is_journalled = true,
    };

    bool has_guard = store_find(&executor->user, edit->key, &edit->before) == FOUND;

    version->guard.previous_lsn = has_guard ? edit->before.lsn : 0;
    if (executor->node->config->database_count > 1)
        edit->after.flags = held_owner(session->database);
    if (has_guard && edit->before.flags != edit->after.flags)
        edit->after.flags = GUARD_OF_SEVERAL;
}

static void plan_versions(struct executor *executor, struct call *call,
                          const struct session *session, struct key_set *set)
{
    struct edit *edit = set->edits;
    bool was_flushed = session->flush_count != atomic_load(&executor->node->flush_count);

    LIST_EACH (node, &session->versions) {
        struct version *version = CONTAINER_OF(node, struct version, link);

        if (version->kind == VERSION_NONE && !version_is_named(version))
            continue;
        edit_look(executor, call, edit);
        edit->is_quarantined =
            edit->keyspace->mode == KEYSPACE_CACHE &&
            lease_is_quarantined(&executor->node->sessions.leases, version->key.hash);
        plan_version(edit, version);
        edit->is_quarantined |= was_flushed && version->is_derived && !edit->is_journalled;
        edit++;
        if (version_is_named(version))
            plan_guard(executor, session, &set->edits[set->count++], version);
    }
}

static void plan_statements(const struct session *session, struct key_set *set)
{
    LIST_EACH (node, &session->statements) {
        const struct pending_statement *pending =
            CONTAINER_OF(node, struct pending_statement, link);

        set->edits[set->count++] = (struct edit){
            .kind = CHANGE_STATEMENT,
            .definition = pending->definition,
            .bytes = {pending->arguments, pending->length},
            .is_journalled = true,
        };
    }
}

static enum step commit_edits(struct executor *executor, struct call *call, struct session *session,
                              struct key_set *set)
{
    struct node *node = executor->node;
    struct stored_outcome outcome =
        outcome_of(session->digest, OUTCOME_COMMITTED, executor->user.now_s);
    bool is_journalled = false;
    bool is_through = false;

    plan_versions(executor, call, session, set);
    plan_statements(session, set);
    for (size_t i = 0; i < set->count; i++) {
        is_journalled |= set->edits[i].is_journalled;
        is_through |= set->edits[i].is_through;
    }

    struct outcomes *outcomes = &node->sessions.outcomes;

    if (!outcomes_make_room(outcomes, executor->user.now_s) ||
        ((is_journalled || is_through) &&
         outcomes->durable_count >= ledger_outcomes_max(&node->ledger)))
        return STEP_WAIT_OUTCOMES;
    if (is_through)
        return through_send(executor, call, session, set->edits, set->count);
    if (is_journalled)
        set->edits[set->count++] = outcome_edit(&outcome);

    enum step step = edit_commit(executor, call, set->edits, set->count);

    if (step == STEP_DONE)
        outcomes_add(outcomes, outcome, is_journalled);
    return step;
}

enum step session_commit(struct executor *executor, struct call *call, struct session *session)
{
    struct sessions *sessions = &executor->node->sessions;
    struct key_set *set = key_set_clear(executor);

    session->has_asked_to_commit = true;
    LIST_EACH (node, &session->versions) {
        const struct version *version = CONTAINER_OF(node, struct version, link);

        if (version->kind != VERSION_NONE || version_is_named(version))
            key_set_add(set, version->key, version->keyspace);
    }

    key_set_lock(set, &executor->user);
    enum step step = commit_edits(executor, call, session, set);
    key_set_unlock(set, &executor->user);

    if (step != STEP_DONE || session->is_with_database)
        return step;
    counter_add(&executor->counters->statements, session->statement_count);
    sessions_end(sessions, &executor->user, session, ENDING_COMMITTED);
    return STEP_DONE;
}
