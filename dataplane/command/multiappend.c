/* multiappend: every part or none, under all its keys' locks and as one record. */
#include "command/command.h"
#include "command/keys.h"

static const char *fault_of(const struct key_set *set, const struct request *request)
{
    const char *database = NULL;
    bool is_journalled = false;
    bool is_through = false;

    for (const struct edit *edit = set->edits; edit < set->edits + set->count; edit++) {
        if (unlikely(edit->keyspace->holds_objects))
            return objects_fault(edit->keyspace, request);
        is_journalled |= keyspace_is_journalled(edit->keyspace);
        is_through |= keyspace_is_through(edit->keyspace);
        if (!keyspace_joins_database(edit->keyspace, &database))
            return FAULT_TWO_DATABASES;
    }
    return is_journalled && is_through ? FAULT_THROUGH_AND_JOURNALLED : NULL;
}

/* It goes on after a key that has to be loaded, so that all the loads run at once. */
static enum step begin_edits(struct executor *executor, struct call *call, struct key_set *set)
{
    enum step outcome = STEP_DONE;

    for (struct edit *edit = set->edits; edit < set->edits + set->count; edit++) {
        edit_look(executor, call, edit);

        enum step step = edit_pass_leases(executor, call, edit);

        if (step == STEP_DONE)
            step = edit_await_row(executor, call, edit);
        if (step == STEP_WAIT_LOAD)
            outcome = step;
        else if (step != STEP_DONE || call->result.status != STATUS_OK)
            return step;
    }
    return outcome;
}

static enum step append_all(struct executor *executor, struct call *call, struct key_set *set)
{
    enum step step = begin_edits(executor, call, set);

    if (step != STEP_DONE || call->result.status != STATUS_OK)
        return step;
    for (struct edit *edit = set->edits; edit < set->edits + set->count; edit++) {
        if (edit->key_fault != NULL)
            return call_refuse(call, STATUS_CLIENT_ERROR, edit->key_fault);
        if (edit->exists)
            edit_extend(edit, CHANGE_APPEND, edit->bytes);
        else
            edit_put(edit, edit->bytes, 0, 0);
        if (edit->after.value_length > executor->node->config->node_item_max) {
            counter_add(&executor->counters->store_too_large, 1);
            return call_finish(call, STATUS_TOO_LARGE);
        }
    }
    return edit_commit(executor, call, set->edits, set->count);
}

enum step command_multiappend(struct executor *executor, struct call *call)
{
    struct key_set *set = key_set_of_request(executor, call);
    const char *fault = fault_of(set, call->request);

    if (fault != NULL)
        return call_refuse(call, STATUS_CLIENT_ERROR, fault);

    key_set_lock(set, &executor->user);
    enum step step = append_all(executor, call, set);
    key_set_unlock(set, &executor->user);

    counter_add(&executor->counters->cmd_multiappend, step == STEP_DONE);
    return step;
}
