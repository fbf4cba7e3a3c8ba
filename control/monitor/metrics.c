/* Every row of the counters' tables is a metric, and so are the fields of `status` named here. */
#include "admin/status.h"
#include "base/escape.h"
#include "monitor/monitor.h"

#include <inttypes.h>

#define LABEL_BYTES_MAX 1024

/* As in Prometheus, a counter's name ends in _total. */
struct field {
    const char *metric;
    const char *name;
    const char *help;
};

static const struct field node_fields[] = {
    {"dataplane_restarts_total", "dataplane_restarts", "Dataplanes that control has replaced"},
    {"uptime_seconds", "uptime_s", "The dataplane's age"},
    {0},
};

static const struct field journal_fields[] = {
    {"journal_capacity_bytes", "capacity_bytes", "Room in the journal"},
    {"journal_used_bytes", "used_bytes", "Room in the journal that is in use"},
    {"pinned_items", "pinned_items", "Pinned items"},
    {"pinned_journal_bytes", "pinned_journal_bytes", "Room in the journal that pinned items take"},
    {"pinned_journal_limit_bytes", "pinned_journal_limit_bytes",
     "The most of the journal that pinned items may take"},
    {"pinned_memory_bytes", "pinned_memory_bytes", "Memory that pinned items take"},
    {"pending_memory_bytes", "pending_memory_bytes", "Memory that pending writes take"},
    {"held_memory_limit_bytes", "held_memory_limit_bytes",
     "The most memory that pinned items and pending writes may take together"},
    {0},
};

static const struct field drain_fields[] = {
    {"drain_paused", "paused", "1 while the drain is paused"},
    {0},
};

static const struct field database_fields[] = {
    {"drain_backlog_bytes", "backlog_bytes", "Journal bytes that the database's drain is behind"},
    {"drain_backlog_age_seconds", "backlog_age_s", "How long the oldest of the backlog has waited"},
    {"drain_changes_total", "changes", "Changes read from the journal"},
    {"drain_rows_total", "rows", "Rows and statements written, after merging"},
    {"drain_commits_total", "commits", "Transactions committed"},
    {"drain_failures_total", "failures", "Attempts to drain that failed"},
    {"drain_set_aside", "set_aside", "Writes that are set aside"},
    {"drain_failing", "error", "1 while an error holds the database's drain up"},
    {0},
};

static void write_head(FILE *out, const char *metric, const char *type, const char *help)
{
    fprintf(out, "# HELP weir_%s %s\n# TYPE weir_%s %s\n", metric, help, metric, type);
}

static void write_field_head(FILE *out, const struct field *field)
{
    write_head(out, field->metric, strstr(field->metric, "_total") != NULL ? "counter" : "gauge",
               field->help);
}

static void write_label(FILE *out, const char *name, const char *value)
{
    char safe[LABEL_BYTES_MAX];

    escape_text(safe, sizeof(safe), (struct span){value, strlen(value)});
    fprintf(out, "%s=\"", name);
    for (const char *at = safe; *at != '\0'; at++)
        fprintf(out, *at == '\\' || *at == '"' ? "\\%c" : "%c", *at);
    fputc('"', out);
}

static void write_value(FILE *out, const json_t *value)
{
    if (json_is_integer(value))
        fprintf(out, " %lld\n", json_integer_value(value));
    else if (json_is_real(value))
        fprintf(out, " %.3f\n", json_real_value(value));
    else
        fprintf(out, " %d\n", json_is_true(value) || json_is_string(value));
}

static void write_seconds(FILE *out, uint64_t ns)
{
    fprintf(out, " %" PRIu64 ".%09" PRIu64 "\n", ns / NS_PER_S, ns % NS_PER_S);
}

static void write_fields(FILE *out, const struct field *fields, const json_t *object)
{
    for (const struct field *field = fields; field->metric != NULL; field++) {
        const json_t *value = json_object_get(object, field->name);

        if (value == NULL)
            continue;
        write_field_head(out, field);
        fprintf(out, "weir_%s", field->metric);
        write_value(out, value);
    }
}

static void write_databases(FILE *out, const json_t *databases)
{
    for (const struct field *field = database_fields;
         field->metric != NULL && json_array_size(databases) > 0; field++) {
        write_field_head(out, field);
        for (size_t i = 0; i < json_array_size(databases); i++) {
            const json_t *database = json_array_get(databases, i);
            const char *name = json_string_value(json_object_get(database, "name"));

            fprintf(out, "weir_%s{", field->metric);
            write_label(out, "database", name != NULL ? name : "");
            fputc('}', out);
            write_value(out, json_object_get(database, field->name));
        }
    }
}

static void write_counters(FILE *out, const json_t *counters)
{
    for (const struct counter_info *info = counter_infos; info < counter_infos + counter_info_count;
         info++) {
        char metric[64];

        snprintf(metric, sizeof(metric), "%s%s", info->name, info->is_gauge ? "" : "_total");
        write_head(out, metric, info->is_gauge ? "gauge" : "counter", info->help);
        fprintf(out, "weir_%s", metric);
        write_value(out, json_object_get(counters, info->name));
    }
}

static void write_histogram(FILE *out, const char *metric, const char *help,
                            const struct durations *durations)
{
    uint64_t count = 0;

    write_head(out, metric, "histogram", help);
    for (unsigned i = 0; i < DURATION_BUCKETS; i++) {
        count += counter_read(&durations->buckets[i]);
        if (i + 1 < DURATION_BUCKETS)
            fprintf(out, "weir_%s_bucket{le=\"%.7g\"} %" PRIu64 "\n", metric, (1U << i) / 1e6,
                    count);
    }
    fprintf(out, "weir_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", metric, count);
    fprintf(out, "weir_%s_count %" PRIu64 "\nweir_%s_sum", metric, count, metric);
    write_seconds(out, counter_read(&durations->total_ns));
}

/* Returns how many there were. */
static uint64_t add_durations(struct durations *sum, const struct durations *part)
{
    uint64_t count = 0;

    counter_add(&sum->total_ns, counter_read(&part->total_ns));
    for (unsigned i = 0; i < DURATION_BUCKETS; i++) {
        uint64_t in_bucket = counter_read(&part->buckets[i]);

        counter_add(&sum->buckets[i], in_bucket);
        count += in_bucket;
    }
    return count;
}

static void write_workers(FILE *out, const struct channel_memory *memory)
{
    struct durations requests = {0};

    write_head(out, "worker_requests_total", "counter", "Requests finished");
    for (uint32_t i = 0; i < memory->worker_count; i++)
        fprintf(out, "weir_worker_requests_total{worker=\"%u\"} %" PRIu64 "\n", i,
                add_durations(&requests, &memory->pulses[i].requests));
    write_head(out, "worker_busy_seconds_total", "counter", "Time in turns that found work");
    for (uint32_t i = 0; i < memory->worker_count; i++) {
        fprintf(out, "weir_worker_busy_seconds_total{worker=\"%u\"}", i);
        write_seconds(out, counter_read(&memory->pulses[i].busy_ns));
    }
    write_histogram(out, "request_turn_seconds",
                    "For each request, the length of the worker's turn that finished it",
                    &requests);
}

static void write_gauge(FILE *out, const char *metric, const char *help, uint64_t value)
{
    write_head(out, metric, "gauge", help);
    fprintf(out, "weir_%s %" PRIu64 "\n", metric, value);
}

static void write_node(FILE *out, const struct supervisor *supervisor)
{
    const struct config *config = supervisor->config;

    write_head(out, "info", "gauge", "The node's name and release");
    fputs("weir_info{", out);
    write_label(out, "name", config->node_name);
    fputs(",version=\"" WEIR_VERSION "\"} 1\n", out);
    write_gauge(out, "up", "1 while clients are served, as /health judges it",
                health_judge(supervisor, NULL) != HEALTH_DOWN);
    write_gauge(out, "memory_limit_bytes", "node.memory", config->node_memory);
    write_gauge(out, "connections_limit", "node.connections_max", config->node_connections_max);
}

void metrics_write(const struct supervisor *supervisor, FILE *out)
{
    const struct channel_memory *memory = status_memory(supervisor);
    json_t *status = status_of_node(supervisor);
    const json_t *drain = json_object_get(status, "drain");

    write_node(out, supervisor);
    write_fields(out, node_fields, status);
    write_fields(out, journal_fields, json_object_get(status, "journal"));
    write_fields(out, drain_fields, drain);
    write_databases(out, json_object_get(drain, "databases"));
    if (memory != NULL && memory->journal_id != 0)
        write_histogram(out, "journal_sync_seconds", "The journal's syncs and checkpoints",
                        &memory->journal.sync_times);
    if (memory != NULL) {
        write_workers(out, memory);
        write_counters(out, json_object_get(status, "counters"));
    }
    json_decref(status);
}
