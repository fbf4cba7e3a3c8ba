/* Taking leases, lget, lpending and lfill. */
#include "command/session.h"

#include "command/pending.h"
#include "proto/proto.h"

struct version *session_own_version(const struct executor *executor, const struct session *session,
                                    struct key key)
{
    const struct grant *grant =
        lease_find_grant(&executor->node->sessions.leases, &session->holder, key.hash);
    struct version *version = grant != NULL ? grant->attachment : NULL;

    return version != NULL && version->kind != VERSION_NONE ? version : NULL;
}

static struct grant *acquire(struct executor *executor, struct call *call, struct session *session,
                             const struct edit *edit, enum lease_mode mode, enum step *step)
{
    struct lease_table *leases = &executor->node->sessions.leases;
    bool wants_fill = call->request->command == COMMAND_SESSION_GET && !edit->exists &&
                      edit->keyspace->mode == KEYSPACE_CACHE;
    struct grant *grant = NULL;
    enum lease_result result =
        lease_acquire(leases, &session->holder, edit->key.hash, mode, wants_fill, &grant);

    if (result == LEASE_GRANTED)
        return grant;
    if (result == LEASE_NO_ROOM) {
        session_refuse_at_limit(executor, call, "too many leases");
    } else if (session->no_wait) {
        counter_add(&executor->counters->lease_back_offs, 1);
        call_finish(call, STATUS_BACK_OFF);
    } else {
        *step = call_await_lease(executor, call, edit->key);
    }
    return NULL;
}

struct grant *session_lease(struct executor *executor, struct call *call, struct session *session,
                            const struct edit *edit, enum lease_mode mode, enum step *step)
{
    struct sessions *sessions = &executor->node->sessions;
    struct grant *grant = lease_find_grant(&sessions->leases, &session->holder, edit->key.hash);

    *step = STEP_DONE;
    if (session->holder.state == HOLDER_VALIDATED) {
        if (grant != NULL && grant->mode >= mode)
            return grant;
        call_refuse(call, STATUS_CLIENT_ERROR, "a validated session can take no further lease");
        return NULL;
    }
    if (grant == NULL && session->holder.grant_count == SESSION_KEYS_MAX) {
        session_refuse_at_limit(executor, call, "too many keys in the session");
        return NULL;
    }
    grant = acquire(executor, call, session, edit, mode, step);
    if (grant == NULL || mode == LEASE_SHARED ||
        session_version(sessions, session, grant, edit->key, edit->keyspace) != NULL)
        return grant;
    call_finish(call, STATUS_NO_MEMORY);
    return NULL;
}

/* The reply so far, which is taken back unless every key can be answered. */
struct reading {
    enum lease_mode mode;
    enum step wait; /* for the database, on behalf of an earlier key */
    uint64_t value_bytes;
    uint64_t hit_count;
    uint64_t recalled_count;
    struct pending_list pending;
};

static void put_item(struct executor *executor, struct call *call, struct reading *reading,
                     struct span key, const struct result *item)
{
    reading->value_bytes += item->value.length;
    reading->hit_count += item->status == STATUS_OK;
    if (reading->value_bytes > session_bytes_max(executor))
        session_refuse_at_limit(executor, call, "too many bytes for one lget");
    else if (reading->wait == STEP_DONE)
        proto_reply_session_item(key, item, call->output);
}

/* A request that waits is run again and again, so a search that has failed is not repeated. */
static enum step list_or_await_statements(struct executor *executor, struct call *call,
                                          struct session *session, struct reading *reading,
                                          const struct edit *edit)
{
    if (call->request->mode == READ_PENDING && !edit->exists &&
        edit->keyspace->mode == KEYSPACE_CACHE && session->unlisted_hash != edit->key.hash) {
        if (pending_find(executor, call, edit->key, &reading->pending))
            return key_is_held(executor, edit->key) ? call_refuse_held(executor, call) : STEP_DONE;
        session->unlisted_hash = edit->key.hash;
        counter_add(&executor->counters->pending_waits, 1);
    }
    return edit_await_statements(executor, call, edit);
}

static enum step read_key(struct executor *executor, struct call *call, struct session *session,
                          struct reading *reading, struct key key)
{
    const struct version *version = session_own_version(executor, session, key);
    struct result item = {.status = STATUS_NOT_FOUND};
    struct edit edit;

    if (version != NULL) {
        if (version->kind != VERSION_DELETE)
            item = (struct result){.value = {version->value, version->length},
                                   .flags = version->flags};
        put_item(executor, call, reading, key.name, &item);
        return STEP_DONE;
    }

    edit.key = key;
    edit.keyspace = keyspaces_find(&executor->node->keyspaces, key.name);
    edit_look(executor, call, &edit);

    enum step step = list_or_await_statements(executor, call, session, reading, &edit);

    if (step != STEP_DONE || call->result.status != STATUS_OK ||
        !session_lease(executor, call, session, &edit, reading->mode, &step))
        return step;
    step = edit_await_row(executor, call, &edit);
    if (step != STEP_DONE || call->result.status != STATUS_OK)
        return step;
    reading->recalled_count += loads_recalled(call, &edit);
    if (edit.exists && reading->wait == STEP_DONE) {
        item.status = STATUS_OK;
        result_describe(executor, &edit.before, &item);
        store_copy_value(&executor->user, &edit.before, executor->scratch);
        store_note_use(&executor->user, key, true);
    }
    put_item(executor, call, reading, key.name, &item);
    return STEP_DONE;
}

/* It goes on after a key that waits for the database, so that all the loads run at once. */
static enum step read_keys(struct executor *executor, struct call *call, struct session *session,
                           struct reading *reading)
{
    const struct request *request = call->request;

    for (uint32_t i = 0; i < request->part_count; i++) {
        struct key key = store_key(&executor->user, request->parts[i].key);

        store_lock(&executor->user, store_partition_of(key));
        enum step step = read_key(executor, call, session, reading, key);
        store_unlock(&executor->user, store_partition_of(key));

        if (step == STEP_WAIT_LOAD || step == STEP_WAIT_DRAIN)
            reading->wait = step;
        else if (step != STEP_DONE || call->result.status != STATUS_OK)
            return step;
    }
    return reading->wait;
}

enum step session_get(struct executor *executor, struct call *call, struct session *session)
{
    struct worker_counters *counters = executor->counters;
    struct reading reading = {
        .mode = call_has(call, REQUEST_EXCLUSIVE) ? LEASE_EXCLUSIVE : LEASE_SHARED,
    };
    size_t output_length = buffer_length(call->output);
    enum step step = read_keys(executor, call, session, &reading);

    if (step != STEP_DONE || call->result.status != STATUS_OK) {
        buffer_truncate(call->output, output_length);
        return step;
    }
    pending_reply(executor, &reading.pending, call->output);
    counter_add(&counters->pending_lists, reading.pending.count > 0);
    counter_add(&counters->pending_statements, reading.pending.count);
    counter_add(&counters->cmd_get, call->request->part_count);
    counter_add(&counters->get_hits, reading.hit_count);
    counter_add(&counters->get_misses, call->request->part_count - reading.hit_count);
    counter_add(&counters->absent_hits, reading.recalled_count);
    return STEP_DONE;
}

static enum step fill(struct executor *executor, struct call *call, const struct grant *grant)
{
    const struct request *request = call->request;
    struct edit edit;

    edit.key = call->key;
    edit.keyspace = keyspaces_find(&executor->node->keyspaces, call->key.name);
    edit_look(executor, call, &edit);
    edit_put(&edit, request->value, request->flags, expiry_of(executor, request->exptime));

    enum step step = edit_commit(executor, call, &edit, 1);

    if (step == STEP_DONE) {
        lease_end_fill(&executor->node->sessions.leases, grant);
        counter_add(&executor->counters->fills, 1);
    }
    return step;
}

enum step session_fill(struct executor *executor, struct call *call, struct session *session)
{
    struct lease_table *leases = &executor->node->sessions.leases;
    const struct grant *grant = lease_find_grant(leases, &session->holder, call->key.hash);
    bool has_right = grant != NULL && grant_may_fill(grant);

    /* A session that has changed the key may have read its own uncommitted row. */
    if (!has_right || key_is_held(executor, call->key) ||
        session_own_version(executor, session, call->key) != NULL ||
        session->flush_count != atomic_load(&executor->node->flush_count)) {
        if (has_right)
            lease_end_fill(leases, grant);
        counter_add(&executor->counters->fills_refused, 1);
        return call_finish(call, STATUS_NOT_STORED);
    }

    store_lock(&executor->user, store_partition_of(call->key));
    enum step step = fill(executor, call, grant);
    store_unlock(&executor->user, store_partition_of(call->key));
    return step;
}
