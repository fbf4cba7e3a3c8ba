/*
 * lset, ldelete, lappend, lincr, ldecr, lmultiappend and lwrite. Each takes its leases, drafts the
 * new versions, checks them against the limits, and only then changes the session.
 */
#include "command/draft.h"
#include "command/keys.h"

#include <stdlib.h>

static enum step take_leases(const struct change_context *context, struct key_set *set)
{
    struct executor *executor = context->executor;
    struct call *call = context->call;
    enum step outcome = STEP_DONE;

    for (struct edit *edit = set->edits; edit < set->edits + set->count; edit++) {
        enum step step = STEP_DONE;

        edit_look(executor, call, edit);
        if (!session_lease(executor, call, context->session, edit, LEASE_EXCLUSIVE, &step))
            return step;
        if (change_reads_value(call->request) &&
            session_own_version(executor, context->session, edit->key) == NULL)
            step = edit_await_row(executor, call, edit);
        if (step == STEP_WAIT_LOAD)
            outcome = step;
        else if (step != STEP_DONE || call->result.status != STATUS_OK)
            return step;
    }
    return outcome;
}

/* What a version adds to its commit's record. */
static uint64_t bytes_in_record(const struct version *version, enum version_kind kind,
                                uint8_t guard_length, uint32_t own_bytes)
{
    if (guard_length != 0)
        return change_bytes(version->key.name.length, guard_length);
    if (kind == VERSION_NONE || version->keyspace->mode == KEYSPACE_CACHE)
        return 0;
    return change_bytes(version->key.name.length, own_bytes);
}

struct growth {
    int64_t memory_bytes;
    int64_t record_bytes;
    const char *database;
};

static bool add_growth(struct growth *growth, const struct draft *draft)
{
    const struct version *version = draft->version;

    if (draft->kind != VERSION_NONE)
        growth->memory_bytes += (int64_t)draft->length - version->length;
    growth->record_bytes += (int64_t)bytes_in_record(version, draft->kind, draft->guard_bytes,
                                                     draft->length - draft->base_length) -
                            (int64_t)bytes_in_record(version, version->kind, version->guard_bytes,
                                                     version->length - version->base_length);
    return draft->kind == VERSION_NONE || draft->guard_bytes != 0 ||
           keyspace_joins_database(version->keyspace, &growth->database);
}

static const char *limit_passed(const struct change_context *context, const struct growth *growth)
{
    const struct node *node = context->executor->node;
    const struct session *session = context->session;

    if (context->statement != NULL && session->statement_count == SESSION_STATEMENTS_MAX)
        return "too many statements in the session";
    if (session->record_bytes + (uint64_t)growth->record_bytes >
        ledger_changes_bytes_max(node->config->node_item_max) -
            change_bytes(0, sizeof(struct stored_outcome)))
        return "too many bytes for one commit";
    if (growth->memory_bytes <= 0)
        return NULL;
    if (session->memory_bytes + (uint64_t)growth->memory_bytes >
        session_bytes_max(context->executor) + SESSION_KEYS_MAX * KIB)
        return "too many bytes in the session";
    if (node->sessions.memory_bytes + (uint64_t)growth->memory_bytes > node->config->session_memory)
        return "out of memory for sessions";
    return NULL;
}

/* Makes the drafts. Returns false if the call has been refused. */
static bool weigh(const struct change_context *context, struct key_set *set, struct growth *growth)
{
    struct call *call = context->call;
    bool is_one_database = true;

    *growth = (struct growth){.database = context->session->database};
    for (size_t i = 0; i < set->count; i++) {
        call_finish(call, draft_make(context, &set->edits[i], &set->drafts[i]));
        if (call->result.status != STATUS_OK)
            return false;
        is_one_database &= add_growth(growth, &set->drafts[i]);
    }
    if (context->statement != NULL) {
        size_t length = call->request->value.length;

        growth->memory_bytes += (int64_t)(sizeof(struct pending_statement) + length);
        growth->record_bytes += (int64_t)change_bytes(0, length);
        is_one_database &= database_joins(context->statement->database, &growth->database);
    }

    const char *limit = limit_passed(context, growth);

    if (!is_one_database)
        call_refuse(call, STATUS_CLIENT_ERROR, FAULT_TWO_DATABASES);
    else if (limit != NULL)
        session_refuse_at_limit(context->executor, call, limit);
    return call->result.status == STATUS_OK;
}

static bool add_statement(const struct change_context *context)
{
    const struct node *node = context->executor->node;
    struct span arguments = context->call->request->value;
    struct pending_statement *pending = malloc(sizeof(*pending) + arguments.length);

    if (pending == NULL)
        return false;
    pending->definition =
        node->statement_definitions[context->statement - node->config->statements];
    pending->length = (uint32_t)arguments.length;
    memcpy(pending->arguments, arguments.bytes, arguments.length);
    list_append(&context->session->statements, &pending->link);
    context->session->statement_count++;
    return true;
}

static void change(const struct change_context *context, struct key_set *set)
{
    struct sessions *sessions = &context->executor->node->sessions;
    struct session *session = context->session;
    struct growth growth;

    if (!weigh(context, set, &growth))
        return;
    session_charge(sessions, session, growth.memory_bytes);
    session->record_bytes += (uint64_t)growth.record_bytes;
    session->database = growth.database;

    bool is_whole = true;

    for (size_t i = 0; is_whole && i < set->count; i++)
        is_whole = draft_apply(context, &set->edits[i], &set->drafts[i]);
    if (!is_whole || (context->statement != NULL && !add_statement(context))) {
        session->is_spoilt = true;
        call_finish(context->call, STATUS_NO_MEMORY);
    }
}

enum step session_change(struct executor *executor, struct call *call, struct session *session)
{
    struct key_set *set = key_set_of_request(executor, call);
    struct change_context context = {.executor = executor, .call = call, .session = session};

    if (call->request->command == COMMAND_SESSION_WRITE)
        context.statement = session_statement(executor->node->config, call->request->key);

    key_set_lock(set, &executor->user);
    enum step step = take_leases(&context, set);

    if (step == STEP_DONE && call->result.status == STATUS_OK)
        change(&context, set);
    key_set_unlock(set, &executor->user);

    session->change_count += step == STEP_DONE && call->result.status <= STATUS_NOT_STORED;
    return step;
}
