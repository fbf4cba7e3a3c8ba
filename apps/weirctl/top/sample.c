/* Turns two readings of a node's totals into rates. */
#include "top.h"

#include "base/durations.h"

struct change {
    const json_t *before;
    const json_t *after;
    double seconds;
};

static struct change member(struct change change, const char *name)
{
    return (struct change){json_object_get(change.before, name),
                           json_object_get(change.after, name), change.seconds};
}

static struct change element(struct change change, size_t index)
{
    return (struct change){json_array_get(change.before, index),
                           json_array_get(change.after, index), change.seconds};
}

/* A total falls when it starts again, as a database's do in a change of configuration. */
static uint64_t rise(struct change change)
{
    json_int_t before = json_integer_value(change.before);
    json_int_t after = json_integer_value(change.after);

    return (uint64_t)(after >= before ? after - before : after);
}

static json_t *rate(struct change change)
{
    return json_real((double)rise(change) / change.seconds);
}

static void copy(json_t *fields, const char *as, const json_t *from, const char *name)
{
    json_object_set(fields, as, json_object_get(from, name));
}

/* Returns how many were added. */
static uint64_t add_buckets(uint64_t *counts, struct change buckets)
{
    uint64_t total = 0;

    for (size_t i = 0; i < DURATION_BUCKETS; i++) {
        counts[i] += rise(element(buckets, i));
        total += rise(element(buckets, i));
    }
    return total;
}

static json_t *quantile(const uint64_t *counts, double share)
{
    double us = durations_quantile_us(counts, share);

    return us >= 0 ? json_real(us) : json_null();
}

static json_t *describe_requests(const uint64_t *counts, uint64_t total, double seconds)
{
    return json_pack("{s:f, s:o, s:o}", "requests_per_s", (double)total / seconds, "p50_us",
                     quantile(counts, 0.5), "p99_us", quantile(counts, 0.99));
}

static json_t *describe_worker(struct change worker, size_t index)
{
    uint64_t counts[DURATION_BUCKETS] = {0};
    uint64_t total = add_buckets(counts, member(worker, "requests"));
    double busy = (double)rise(member(worker, "busy_ns")) / NS_PER_S / worker.seconds;
    /* A turn is counted when it ends, though it may have begun before the first reading. */
    json_t *fields = json_pack("{s:i, s:f}", "worker", (int)index, "busy", busy < 1 ? busy : 1);

    json_object_update_new(fields, describe_requests(counts, total, worker.seconds));
    copy(fields, "connections", worker.after, "connections");
    return fields;
}

static void add_workers(json_t *fields, struct change workers)
{
    uint64_t counts[DURATION_BUCKETS] = {0};
    uint64_t total = 0;
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(workers.after); i++) {
        total += add_buckets(counts, member(element(workers, i), "requests"));
        json_array_append_new(rows, describe_worker(element(workers, i), i));
    }
    json_object_update_new(fields, describe_requests(counts, total, workers.seconds));
    json_object_set_new(fields, "workers", rows);
}

static void add_store(json_t *fields, struct change counters)
{
    double hits = (double)rise(member(counters, "get_hits"));
    double misses = (double)rise(member(counters, "get_misses"));

    json_object_set_new(fields, "hit_ratio",
                        hits + misses > 0 ? json_real(hits / (hits + misses)) : json_null());
    json_object_set_new(fields, "evictions_per_s", rate(member(counters, "evictions")));
    copy(fields, "connections", counters.after, "curr_connections");
    copy(fields, "items", counters.after, "curr_items");
    copy(fields, "used_bytes", counters.after, "bytes");
}

static json_t *describe_journal(struct change node)
{
    const json_t *journal = json_object_get(node.after, "journal");
    uint64_t counts[DURATION_BUCKETS] = {0};
    uint64_t total = add_buckets(counts, member(node, "syncs"));

    if (!json_is_object(journal))
        return json_null();

    json_t *fields = json_pack("{s:f, s:o}", "syncs_per_s", (double)total / node.seconds,
                               "sync_p99_us", quantile(counts, 0.99));

    copy(fields, "used_bytes", journal, "used_bytes");
    copy(fields, "capacity_bytes", journal, "capacity_bytes");
    return fields;
}

static json_t *describe_databases(struct change drain)
{
    static const char *const kept[] = {"name", "backlog_bytes", "backlog_age_s", "set_aside",
                                       "error"};
    struct change databases = member(drain, "databases");
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(databases.after); i++) {
        struct change database = element(databases, i);
        json_t *fields = json_object();

        for (size_t j = 0; j < ARRAY_LENGTH(kept); j++)
            copy(fields, kept[j], database.after, kept[j]);
        copy(fields, "paused", drain.after, "paused");
        json_object_set_new(fields, "rows_per_s", rate(member(database, "rows")));
        json_array_append_new(rows, fields);
    }
    return rows;
}

json_t *top_sample(const json_t *before, const json_t *after, const json_t *hot_keys)
{
    struct change node = {before, after, 0};
    json_t *fields = json_object();

    copy(fields, "name", after, "name");
    copy(fields, "state", after, "state");
    if (!json_equal(json_object_get(before, "started_ns"), json_object_get(after, "started_ns")))
        return fields;
    node.seconds = (double)rise(member(node, "taken_ns")) / NS_PER_S;
    copy(fields, "uptime_s", after, "uptime_s");
    json_object_set_new(fields, "interval_s", json_real(node.seconds));
    copy(fields, "memory_bytes", after, "memory_bytes");
    add_store(fields, member(node, "counters"));
    add_workers(fields, member(node, "workers"));
    json_object_set_new(fields, "journal", describe_journal(node));
    json_object_set_new(fields, "databases", describe_databases(member(node, "drain")));
    json_object_set_new(fields, "hot_keys",
                        hot_keys != NULL ? json_deep_copy(hot_keys) : json_null());
    return fields;
}
