#include "command/draft.h"

#include "proto/line.h"
#include "proto/put.h"

#include <stdlib.h>

static bool has_value(const struct version *version, const struct edit *edit)
{
    return version->kind == VERSION_NONE ? edit->exists : version->kind != VERSION_DELETE;
}

/* Changes nothing, and describes the value that the session sees. */
static struct draft draft_as_it_is(const struct change_context *context, const struct edit *edit)
{
    struct version *version = lease_find_grant(&context->executor->node->sessions.leases,
                                               &context->session->holder, edit->key.hash)
                                  ->attachment;
    struct draft draft = {version, version->kind, version->guard_bytes, .extends = true};

    draft.is_derived = version->kind == VERSION_NONE ? edit->exists : version->is_derived;
    if (version->kind != VERSION_NONE) {
        draft.flags = version->flags;
        draft.expires_s = version->expires_s;
        draft.length = version->length;
        draft.base_length = version->base_length;
    } else if (edit->exists) {
        draft.flags = edit->before.flags;
        draft.expires_s = edit->before.expires_s;
        draft.length = draft.base_length = edit->before.value_length;
    }
    return draft;
}

static void draft_whole(struct draft *draft, enum version_kind kind, struct span value)
{
    draft->kind = kind;
    draft->extends = false;
    draft->bytes = value;
    draft->length = (uint32_t)value.length;
    draft->base_length = 0;
}

static enum status draft_append(const struct change_context *context, const struct edit *edit,
                                struct draft *draft)
{
    bool may_create = context->call->request->command == COMMAND_MULTIAPPEND;

    if (draft->length + edit->bytes.length > context->executor->node->config->node_item_max)
        return may_create ? STATUS_TOO_LARGE : STATUS_NOT_STORED;
    if (!has_value(draft->version, edit)) {
        draft_whole(draft, VERSION_PUT, edit->bytes);
        return may_create ? STATUS_OK : STATUS_NOT_STORED;
    }
    if (draft->kind == VERSION_NONE)
        draft->kind = VERSION_APPEND;
    draft->bytes = edit->bytes;
    draft->length += (uint32_t)edit->bytes.length;
    return STATUS_OK;
}

static enum status draft_arithmetic(const struct change_context *context, const struct edit *edit,
                                    struct draft *draft)
{
    const struct request *request = context->call->request;
    struct result *result = &context->call->result;
    char *scratch = context->executor->scratch;
    const char *text = draft->kind != VERSION_NONE ? draft->version->value : scratch;
    uint64_t number = 0;

    if (!has_value(draft->version, edit))
        return STATUS_NOT_FOUND;
    if (draft->kind == VERSION_NONE)
        store_copy_value(&context->executor->user, &edit->before, scratch);
    if (!word_to_u64((struct span){text, strnlen(text, draft->length)}, &number))
        return STATUS_NOT_NUMERIC;
    result->number = request->command == COMMAND_INCREMENT
                         ? number + request->delta
                         : number - min_u64(number, request->delta);
    result->value = (struct span){scratch, (size_t)(put_number(scratch, result->number) - scratch)};
    draft_whole(draft, VERSION_PUT, result->value);
    return STATUS_OK;
}

enum status draft_make(const struct change_context *context, const struct edit *edit,
                       struct draft *draft)
{
    const struct request *request = context->call->request;

    *draft = draft_as_it_is(context, edit);
    switch (request->command) {
    case COMMAND_SESSION_WRITE:
        if (edit->keyspace->mode != KEYSPACE_PINNED)
            draft->guard_bytes = guard_bytes(context->session->statement_count);
        return STATUS_OK;
    case COMMAND_DELETE:
        /* No row has a faulty key, and the database must not take it for another. */
        if (edit->key_fault == NULL)
            draft_whole(draft, VERSION_DELETE, SPAN(""));
        draft->flags = draft->expires_s = 0;
        draft->is_derived = false;
        return STATUS_OK;
    case COMMAND_INCREMENT:
    case COMMAND_DECREMENT:
        return draft_arithmetic(context, edit, draft);
    default:
        break;
    }

    context->call->result.message = edit->key_fault != NULL
                                        ? edit->key_fault
                                        : keyspace_flags_fault(edit->keyspace, request->flags);
    if (change_reads_value(request) && edit->key_fault == NULL)
        return draft_append(context, edit, draft);
    draft_whole(draft, VERSION_PUT, edit->bytes);
    draft->is_derived = false;
    draft->flags = request->flags;
    draft->expires_s = expiry_of(context->executor, request->exptime);
    return context->call->result.message == NULL ? STATUS_OK : STATUS_CLIENT_ERROR;
}

bool draft_apply(const struct change_context *context, const struct edit *edit,
                 const struct draft *draft)
{
    struct version *version = draft->version;

    version->guard_bytes = draft->guard_bytes;
    if (context->statement != NULL)
        guard_add_statement(&version->guard, context->session->statement_count);
    if (draft->kind == VERSION_NONE)
        return true;

    char *value = realloc(version->value, (size_t)draft->length + 1);

    if (value == NULL)
        return false;
    if (draft->extends && version->kind == VERSION_NONE)
        store_copy_value(&context->executor->user, &edit->before, value);
    if (draft->bytes.length > 0)
        memcpy(value + draft->length - draft->bytes.length, draft->bytes.bytes,
               draft->bytes.length);
    version->value = value;
    version->kind = draft->kind;
    version->is_derived = draft->is_derived;
    version->flags = draft->flags;
    version->expires_s = draft->expires_s;
    version->length = draft->length;
    version->base_length = draft->base_length;
    return true;
}
