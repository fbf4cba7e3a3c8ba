/* incr and decr. The journal gets the result, so that replaying it twice does no harm. */
#include "command/command.h"

#include <ctype.h>

#define DIGITS_MAX 20

/* As strtoull() reads it, which is what memcached does. White space may follow. */
static bool parse_number(struct span text, uint64_t *number)
{
    const char *at = text.bytes;
    const char *end = text.bytes + text.length;

    while (at < end && isspace((unsigned char)*at))
        at++;

    bool is_negative = at < end && *at == '-';

    if (at < end && (*at == '+' || *at == '-'))
        at++;

    const char *digits = at;

    for (*number = 0; at < end && isdigit((unsigned char)*at); at++) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, (uint64_t)(*at - '0'), number))
            return false;
    }
    return at > digits && (!is_negative || *number == 0) &&
           (at == end || *at == '\0' || isspace((unsigned char)*at));
}

static size_t print_number(char *text, uint64_t number)
{
    char digits[DIGITS_MAX];
    size_t start = sizeof(digits);

    do
        digits[--start] = (char)('0' + number % 10);
    while ((number /= 10) != 0);
    memcpy(text, digits + start, sizeof(digits) - start);
    return sizeof(digits) - start;
}

static enum step commit_number(struct executor *executor, struct call *call, struct edit *edit,
                               uint64_t number, uint32_t expires_s)
{
    size_t digit_count = print_number(executor->scratch, number);
    size_t length = digit_count;

    /* memcached pads a number that has shrunk. Nobody wants that in a table. */
    if (edit->keyspace->mode == KEYSPACE_CACHE && length < edit->before.value_length) {
        length = edit->before.value_length;
        memset(executor->scratch + digit_count, ' ', length - digit_count);
    }
    edit_put(edit, (struct span){executor->scratch, length}, edit->exists ? edit->before.flags : 0,
             expires_s);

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
    uint64_t number = 0;

    if (call_has(call, REQUEST_CAS) && request->cas != edit->before.cas)
        return call_finish(call, STATUS_EXISTS);
    store_copy_value(&executor->user, &edit->before, executor->scratch);
    if (!parse_number((struct span){executor->scratch, edit->before.value_length}, &number))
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
