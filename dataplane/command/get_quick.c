/* The plain get, which is most of all traffic. */
#include "command/command.h"
#include "proto/proto.h"

#define PLAIN_OPTIONS (REQUEST_VALUE | REQUEST_META | REQUEST_MORE)

static NEVER_INLINE bool is_plain_miss(struct executor *executor, struct span name, uint64_t *lsn)
{
    enum keyspace_mode mode = keyspaces_find(&executor->node->keyspaces, name)->mode;

    if (mode != KEYSPACE_PINNED)
        *lsn = 0;
    return !keyspace_mode_has_table(mode) && !executor_has_guards(executor) &&
           held_is_empty(executor->node->held);
}

static bool answer_miss(struct executor *executor, struct quick_call *call, uint64_t lsn)
{
    if (!is_plain_miss(executor, call->key.name, &lsn))
        return false;
    proto_reply(call->parser, call->request, &(struct result){.status = STATUS_NOT_FOUND},
                call->output);
    call->reveals_lsn = lsn;
    counter_add(&executor->counters->cmd_get, 1);
    counter_add(&executor->counters->get_misses, 1);
    return true;
}

static bool answer_hit(struct executor *executor, struct quick_call *call,
                       const struct entry *entry, const char *value)
{
    size_t earlier_bytes = buffer_length(call->output);

    if (likely(proto_is_classic_get(call->parser, call->request))) {
        proto_reply_value(call->request, (struct span){value, entry->value_length}, entry->flags,
                          entry->cas, call->output);
    } else {
        struct result result = {.was_fetched = entry->fetched};

        result_describe(executor, entry, &result);
        result.value.bytes = value;
        proto_reply(call->parser, call->request, &result, call->output);
    }
    if (unlikely(!store_end_peek(call->lead))) {
        buffer_truncate(call->output, earlier_bytes);
        return false;
    }
    call->reveals_lsn = entry->lsn;
    counter_add(&executor->counters->cmd_get, 1);
    counter_add(&executor->counters->get_hits, 1);
    return true;
}

bool executor_answer_quickly(struct executor *executor, struct quick_call *call)
{
    struct entry entry;
    const char *value = NULL;

    if (call->request->command != COMMAND_GET || call->request->options & ~PLAIN_OPTIONS)
        return false;

    enum peek peek = store_peek(&executor->user, call->key, call->lead, &entry, &value);

    if (likely(peek == PEEK_HIT))
        return answer_hit(executor, call, &entry, value);
    return peek == PEEK_MISS && answer_miss(executor, call, entry.lsn);
}
