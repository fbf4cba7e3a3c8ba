/* stats. */
#include "command/command.h"

#include "proto/proto.h"

#include <inttypes.h>
#include <unistd.h>

static void put_number(const struct call *call, const char *name, uint64_t number)
{
    char text[24];

    snprintf(text, sizeof(text), "%" PRIu64, number);
    proto_reply_stat(call->parser, call->request, name, text, call->output);
}

void command_stats(struct executor *executor, struct call *call)
{
    const struct node *node = executor->node;
    const struct channel_memory *shared = node->channel.memory;

    if (call->request->value.length > 0) {
        call_finish(call, STATUS_NOT_FOUND);
        return;
    }
    put_number(call, "pid", (uint64_t)getpid());
    put_number(call, "uptime", executor->user.now_s - shared->started_wall_ns / NS_PER_S);
    put_number(call, "time", executor->user.now_s);
    proto_reply_stat(call->parser, call->request, "version", PROTO_VERSION, call->output);
    put_number(call, "limit_maxbytes", node->config->node_memory);
    put_number(call, "threads", node->config->node_workers);
    put_number(call, "hash_bytes", store_usage(node->store).index_bytes);
    for (size_t i = 0; i < counter_info_count; i++)
        put_number(call, counter_infos[i].name,
                   counters_total(shared->counters, shared->worker_count, counter_infos[i].offset));
}
