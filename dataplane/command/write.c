/* The storage commands and delete, in all their forms. */
#include "command/command.h"

static bool cas_differs(const struct call *call, const struct edit *edit)
{
    return call_has(call, REQUEST_CAS) && call->request->cas != edit->before.cas;
}

static enum status plan_extension(const struct executor *executor, const struct call *call,
                                  struct edit *edit)
{
    const struct request *request = call->request;

    if (!edit->exists && call_has(call, REQUEST_VIVIFY)) {
        edit_put(edit, request->value, request->flags,
                 expiry_of(executor, request->vivify_exptime));
        return STATUS_OK;
    }
    if (!edit->exists)
        return STATUS_NOT_STORED;
    if (cas_differs(call, edit))
        return STATUS_EXISTS;
    if (edit->before.value_length + request->value.length > executor->node->config->node_item_max)
        return STATUS_NOT_STORED;
    edit_extend(edit, request->mode == STORE_APPEND ? CHANGE_APPEND : CHANGE_PREPEND,
                request->value);
    return STATUS_OK;
}

static enum status plan_swap(const struct call *call, struct edit *edit)
{
    if (!edit->exists)
        return STATUS_NOT_FOUND;
    if (!cas_differs(call, edit))
        return STATUS_OK;
    if (!call_has(call, REQUEST_INVALIDATE) || call->request->cas > edit->before.cas)
        return STATUS_EXISTS;

    /* A value that was computed too long ago is better than none, but is marked. */
    edit->after.stale = true;
    edit->after.won = edit->before.won;
    edit->after.expires_s = edit->before.expires_s;
    return STATUS_OK;
}

static enum status plan_store(struct executor *executor, const struct call *call, struct edit *edit)
{
    const struct request *request = call->request;

    if (request->mode == STORE_APPEND || request->mode == STORE_PREPEND)
        return plan_extension(executor, call, edit);
    edit_put(edit, request->value, request->flags, expiry_of(executor, request->exptime));
    if (call_has(call, REQUEST_CAS))
        return plan_swap(call, edit);
    if (request->mode == STORE_ADD && edit->exists) {
        store_note_use(&executor->user, edit->key, false);
        return STATUS_NOT_STORED;
    }
    return request->mode == STORE_REPLACE && !edit->exists ? STATUS_NOT_STORED : STATUS_OK;
}

static void count_store(struct worker_counters *counters, const struct call *call,
                        enum status status)
{
    counter_add(&counters->cmd_set, 1);
    if (!call_has(call, REQUEST_CAS) || call->request->mode != STORE_SET)
        return;
    if (status == STATUS_OK)
        counter_add(&counters->cas_hits, 1);
    else
        counter_add(status == STATUS_EXISTS ? &counters->cas_badval : &counters->cas_misses, 1);
}

enum step command_store(struct executor *executor, struct call *call, struct edit *edit)
{
    enum status status = plan_store(executor, call, edit);

    if (status == STATUS_OK) {
        const char *fault = keyspace_flags_fault(edit->keyspace, edit->after.flags);

        if (fault != NULL)
            return call_refuse(call, STATUS_CLIENT_ERROR, fault);

        enum step step = edit_commit(executor, call, edit, 1);

        if (step != STEP_DONE)
            return step;
        result_describe(executor, &edit->after, &call->result);
    }
    count_store(executor->counters, call, status);
    return call_finish(call, status);
}

/* A cache must not go on serving the value that a failed set was to replace. */
enum step command_drop(struct executor *executor, struct call *call, struct edit *edit)
{
    edit_delete(edit);
    return edit_commit(executor, call, edit, 1);
}

/* The item stays, for clients that would rather have a stale value than none. */
static enum step invalidate(struct executor *executor, struct call *call, struct edit *edit)
{
    edit->after = edit->before;
    edit->after.cas = store_next_cas(&executor->user, edit->key);
    edit->after.stale = true;
    edit->after.won = false;
    if (call_has(call, REQUEST_TOUCH))
        edit->after.expires_s = expiry_of(executor, call->request->exptime);
    return edit_amend(executor, call, edit);
}

enum step command_delete(struct executor *executor, struct call *call, struct edit *edit)
{
    if (!edit->exists || cas_differs(call, edit)) {
        counter_add(&executor->counters->delete_misses, 1);
        return call_finish(call, edit->exists ? STATUS_EXISTS : STATUS_NOT_FOUND);
    }
    if (call_has(call, REQUEST_INVALIDATE))
        return invalidate(executor, call, edit);
    edit_delete(edit);

    enum step step = edit_commit(executor, call, edit, 1);

    counter_add(&executor->counters->delete_hits, step == STEP_DONE);
    return step;
}
