/* incr and decr. The journal gets the result, so that replaying it twice does no harm. */
#include "command/command.h"

#include "proto/line.h"
#include "proto/put.h"

static enum step commit_number(struct executor *executor, struct call *call, struct edit *edit,
                               uint64_t number, uint32_t expires_s)
{
    size_t digit_count = (size_t)(put_number(executor->scratch, number) - executor->scratch);
    size_t length = digit_count;
    bool is_in_place = edit->exists && edit->keyspace->mode == KEYSPACE_CACHE &&
                       digit_count <= edit->before.value_length;

    /*
     * memcached changes a number that still fits in place: it pads it, and the item keeps its
     * marks. Nobody wants padding in a table.
     */
    if (is_in_place) {
        length = edit->before.value_length;
        memset(executor->scratch + digit_count, ' ', length - digit_count);
    }
    edit_put(edit, (struct span){executor->scratch, length}, edit->exists ? edit->before.flags : 0,
             expires_s);
    if (is_in_place) {
        edit->after.stale = edit->before.stale;
        edit->after.won = edit->before.won;
        edit->after.fetched = edit->before.fetched;
    }

    enum step step = edit_commit(executor, call, edit, 1);

    if (step != STEP_DONE)
        return step;
    result_describe(executor, &edit->after, &call->result);
    call->result.value.length = digit_count;
    call->result.number = number;
    call->result.was_created = !edit->exists;
    call->result.ttl_before_s = ttl_of(executor, edit->exists ? edit->before.expires_s : expires_s);
    return STEP_DONE;
}

static enum step change_number(struct executor *executor, struct call *call, struct edit *edit)
{
    const struct request *request = call->request;
    struct worker_counters *counters = executor->counters;
    bool is_increment = request->command == COMMAND_INCREMENT;
    size_t length = edit->before.value_length;
    uint64_t number = 0;

    if (length > 0 && call_has(call, REQUEST_CAS) && request->cas != edit->before.cas)
        return call_finish(call, STATUS_EXISTS);
    store_copy_value(&executor->user, &edit->before, executor->scratch);
    if (!word_to_u64((struct span){executor->scratch, strnlen(executor->scratch, length)}, &number))
        return call_finish(call, STATUS_NOT_NUMERIC);

    enum step step = commit_number(
        executor, call, edit,
        is_increment ? number + request->delta : number - min_u64(number, request->delta),
        call_has(call, REQUEST_TOUCH) ? expiry_of(executor, request->exptime)
                                      : edit->before.expires_s);

    if (step == STEP_DONE) {
        store_note_use(&executor->user, edit->key, false);
        counter_add(is_increment ? &counters->incr_hits : &counters->decr_hits, 1);
    }
    return step;
}

enum step command_arithmetic(struct executor *executor, struct call *call, struct edit *edit)
{
    const struct request *request = call->request;
    struct worker_counters *counters = executor->counters;

    if (edit->exists)
        return change_number(executor, call, edit);
    if (call_has(call, REQUEST_VIVIFY))
        return commit_number(executor, call, edit, request->initial,
                             expiry_of(executor, request->vivify_exptime));
    counter_add(
        request->command == COMMAND_INCREMENT ? &counters->incr_misses : &counters->decr_misses, 1);
    return call_finish(call, STATUS_NOT_FOUND);
}
