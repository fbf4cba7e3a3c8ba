/* get, gets, gat, touch, and their meta and binary forms. */
#include "command/command.h"

static void count_get(struct executor *executor, const struct call *call, bool is_hit)
{
    struct worker_counters *counters = executor->counters;

    /* memcached counts a meta get as a touch only if it found something to touch. */
    if (call_has(call, REQUEST_INSPECT)) {
        counter_add(&counters->cmd_meta, 1);
    } else if (call_has(call, REQUEST_TOUCH) && (is_hit || !call_has(call, REQUEST_META))) {
        counter_add(&counters->cmd_touch, 1);
        counter_add(is_hit ? &counters->touch_hits : &counters->touch_misses, 1);
    } else {
        counter_add(&counters->cmd_get, 1);
        counter_add(is_hit ? &counters->get_hits : &counters->get_misses, 1);
    }
}

/* An empty item stands in while the client that won it fetches the value. */
static enum step vivify(struct executor *executor, struct call *call, struct edit *edit)
{
    edit_put(edit, SPAN(""), 0, expiry_of(executor, call->request->vivify_exptime));
    edit_keep_in_cache(edit);
    edit->after.won = true;

    enum step step = edit_commit(executor, call, edit, 1);

    if (step != STEP_DONE)
        return step;
    if (!call_has(call, REQUEST_NO_BUMP))
        store_note_use(&executor->user, edit->key, true);
    result_describe(executor, &edit->after, &call->result);
    call->result.ttl_before_s = call->result.ttl_s;
    call->result.was_created = true;
    call->result.won = true;
    count_get(executor, call, true);
    return STEP_DONE;
}

static bool wins(const struct executor *executor, const struct call *call, const struct edit *edit)
{
    const struct entry *judged =
        call_has(call, REQUEST_RECACHE_FIRST) ? &edit->before : &edit->after;

    if (!call_has(call, REQUEST_META) || call_has(call, REQUEST_INSPECT) || edit->before.won)
        return false;
    return edit->before.stale ||
           (call_has(call, REQUEST_RECACHE) && judged->expires_s != 0 &&
            judged->expires_s < expiry_of(executor, call->request->recache_s));
}

enum step command_get(struct executor *executor, struct call *call, struct edit *edit)
{
    const struct entry *before = &edit->before;
    struct entry *after = &edit->after;
    struct result *result = &call->result;
    bool is_use = !call_has(call, REQUEST_NO_BUMP | REQUEST_INSPECT);

    if (!edit->exists && call_has(call, REQUEST_VIVIFY))
        return vivify(executor, call, edit);
    if (!edit->exists) {
        if (unlikely(loads_recalled(call, edit)))
            counter_add(&executor->counters->absent_hits, 1);
        count_get(executor, call, false);
        return call_finish(call, STATUS_NOT_FOUND);
    }

    *after = *before;
    if (call_has(call, REQUEST_TOUCH))
        after->expires_s = expiry_of(executor, call->request->exptime);
    if (is_use && (before->accessed_s != 0 || call_has(call, REQUEST_ACCESS_TIME)))
        after->accessed_s = executor->user.now_s;
    result->won = wins(executor, call, edit);
    after->won |= result->won;
    if (call_has(call, REQUEST_VALUE))
        store_copy_value(&executor->user, before, executor->scratch);

    enum step step = edit_amend(executor, call, edit);

    if (step != STEP_DONE)
        return step;
    if (is_use)
        store_note_use(&executor->user, edit->key, true);
    result_describe(executor, after, result);
    result->ttl_before_s = ttl_of(executor, before->expires_s);
    result->idle_s = idle_s_of(&executor->user, before);
    result->was_fetched = before->fetched;
    result->already_won = before->won;
    count_get(executor, call, true);
    return STEP_DONE;
}
