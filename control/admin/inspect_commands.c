/* weirctl key and session, and what weirctl top asks. */
#include "admin/command.h"

#include "admin/json.h"
#include "admin/status.h"
#include "base/escape.h"

/* The operand is escaped as weirctl shows it. One byte too many is enough to have it refused. */
static json_t *inquire_about_operand(struct call *call, enum inquiry_kind kind)
{
    const char *text = call_operand(call, 0);
    char bytes[KEY_BYTES_MAX + 1];
    size_t length = unescape(bytes, sizeof(bytes), (struct span){text, strlen(text)});

    return call_inquire(call, kind, (struct span){bytes, min_u64(length, sizeof(bytes))});
}

json_t *run_key_show(struct call *call)
{
    return inquire_about_operand(call, INQUIRY_key_show);
}

json_t *run_session_list(struct call *call)
{
    return call_inquire(call, INQUIRY_session_list, SPAN(""));
}

json_t *run_session_abort(struct call *call)
{
    return inquire_about_operand(call, INQUIRY_session_abort);
}

json_t *run_hot_keys(struct call *call)
{
    return inquire_about_operand(call, INQUIRY_hot_keys);
}

static json_t *describe_buckets(const struct durations *durations)
{
    json_t *counts = json_array();

    for (unsigned i = 0; i < DURATION_BUCKETS; i++)
        json_array_append_new(counts,
                              json_integer((json_int_t)counter_read(&durations->buckets[i])));
    return counts;
}

static json_t *describe_workers(const struct channel_memory *memory)
{
    json_t *workers = json_array();

    for (uint32_t i = 0; i < memory->worker_count; i++) {
        json_t *fields =
            json_pack("{s:o}", "requests", describe_buckets(&memory->pulses[i].requests));

        json_set_number(fields, "busy_ns", counter_read(&memory->pulses[i].busy_ns));
        json_set_number(fields, "connections", counter_read(&memory->counters[i].curr_connections));
        json_array_append_new(workers, fields);
    }
    return workers;
}

/* The status, with the totals that rates are made from. */
json_t *run_pulse(struct call *call)
{
    const struct channel_memory *memory = status_memory(call->supervisor);
    json_t *fields = status_of_node(call->supervisor);

    if (memory == NULL)
        return call_succeed(fields);
    json_set_number(fields, "taken_ns", clock_monotonic_ns());
    json_set_number(fields, "started_ns", memory->started_wall_ns);
    json_set_number(fields, "memory_bytes", call->supervisor->config->node_memory);
    json_object_set_new(fields, "syncs", describe_buckets(&memory->journal.sync_times));
    json_object_set_new(fields, "workers", describe_workers(memory));
    return call_succeed(fields);
}
