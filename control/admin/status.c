#include "admin/status.h"

#include "admin/json.h"
#include "base/clock.h"

#include <unistd.h>

static json_t *status_of_journal(const struct config *config, const struct channel_memory *memory)
{
    const struct journal_status *journal = &memory->journal;
    json_t *fields = json_pack("{s:o, s:o, s:o}", "path", json_text(config->journal_path), "id",
                               json_sprintf("%016llx", (unsigned long long)memory->journal_id),
                               "medium", json_text(journal->medium));

#define SHOW(name) json_set_number(fields, #name, counter_read(&journal->name))
    SHOW(capacity_bytes);
    SHOW(used_bytes);
    SHOW(pinned_items);
    SHOW(pinned_journal_bytes);
    SHOW(pinned_journal_limit_bytes);
    SHOW(pinned_memory_bytes);
    SHOW(pending_memory_bytes);
    SHOW(held_memory_limit_bytes);
    SHOW(syncs);
#undef SHOW
    json_set_number(fields, "head_lsn", atomic_load(&memory->head_lsn));
    json_set_number(fields, "drained_lsn", atomic_load(&memory->drained_lsn));
    json_set_number(fields, "safe_lsn", atomic_load(&memory->safe_lsn));
    return fields;
}

/* Workers' shares of a gauge are read one after another, so their sum can dip below zero. */
static json_t *status_of_counters(const struct channel_memory *memory)
{
    json_t *fields = json_object();

    for (size_t i = 0; i < counter_info_count; i++) {
        uint64_t total =
            counters_total(memory->counters, memory->worker_count, counter_infos[i].offset);

        json_set_number(fields, counter_infos[i].name, total <= INT64_MAX ? total : 0);
    }
    return fields;
}

json_t *status_of_drain(const struct supervisor *supervisor)
{
    const struct attachment *attachment = supervisor->attachment;
    const struct drain *drain = attachment != NULL ? attachment->drain : NULL;
    json_t *fields = json_pack("{s:b}", "paused", supervisor->is_paused);

    if (drain == NULL)
        return fields;

    /* In this order, so that the difference cannot be negative. */
    uint64_t drained_lsn = atomic_load(&attachment->channel.memory->drained_lsn);
    uint64_t safe_lsn = atomic_load(&attachment->channel.memory->safe_lsn);

    json_set_number(fields, "backlog_bytes", safe_lsn - drained_lsn);
    json_object_set_new(fields, "backlog_age_s", drain_describe_age(drain, drained_lsn));
    json_set_number(fields, "set_aside", drain_set_aside_count(drain));
    json_object_set_new(fields, "databases", drain_describe(drain));
    return fields;
}

const struct channel_memory *status_memory(const struct supervisor *supervisor)
{
    const struct attachment *attachment = supervisor->attachment;

    return attachment != NULL && !attachment->is_lost ? attachment->channel.memory : NULL;
}

json_t *status_of_node(const struct supervisor *supervisor)
{
    const struct config *config = supervisor->config;
    const struct channel_memory *memory = status_memory(supervisor);
    pid_t dataplane_pid = memory != NULL ? memory->dataplane_pid : supervisor->launcher.child;
    const char *state = supervisor->phase == PHASE_STARTING  ? "starting"
                        : supervisor->phase == PHASE_SERVING ? "serving"
                                                             : "stopping";
    json_t *fields =
        json_pack("{s:o, s:s, s:s, s:i, s:o, s:i}", "name", json_text(config->node_name), "version",
                  WEIR_VERSION, "state", state, "pid", getpid(), "dataplane_pid",
                  dataplane_pid != 0 ? json_integer(dataplane_pid) : json_null(), "workers",
                  (int)config->node_workers);

    json_set_number(fields, "dataplane_restarts", max_u64(supervisor->attachment_count, 1) - 1);
    if (memory == NULL)
        return fields;

    uint64_t now_ns = max_u64(clock_wall_ns(), memory->started_wall_ns);
    bool has_journal = memory->journal_id != 0;

    json_set_number(fields, "uptime_s", (now_ns - memory->started_wall_ns) / NS_PER_S);
    json_object_set_new(fields, "journal",
                        has_journal ? status_of_journal(config, memory) : json_null());
    json_object_set_new(fields, "drain", has_journal ? status_of_drain(supervisor) : json_null());
    json_object_set_new(fields, "counters", status_of_counters(memory));
    return fields;
}
