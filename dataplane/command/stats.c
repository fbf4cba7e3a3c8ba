/*
 * stats, under memcached's names. What counts the work of a mechanism that Weir lacks is reported
 * too, as the zero that it is, because dashboards take a missing line for a fault.
 */
#include "command/stats.h"

#include "proto/line.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <unistd.h>

#define PAGE_BYTES MIB
#define TOTAL(report, counter) total_of(report, offsetof(struct worker_counters, counter))

static const char general_zeros[] =
    "reserved_fds response_obj_oom response_obj_count response_obj_bytes read_buf_count "
    "read_buf_bytes_free time_in_listen_disabled_us hash_is_expanding "
    "slab_reassign_rescues slab_reassign_chunk_rescues slab_reassign_evictions_nomem "
    "slab_reassign_inline_reclaim slab_reassign_busy_items slab_reassign_busy_deletes "
    "slab_reassign_running slabs_moved lru_crawler_running lru_crawler_starts "
    "lru_maintainer_juggles malloc_fails log_worker_dropped log_worker_written "
    "log_watcher_skipped log_watcher_sent log_watchers unexpected_napi_ids round_robin_fallback "
    "evicted_active crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold "
    "moves_to_warm moves_within_lru direct_reclaims lru_bumps_dropped conn_yields";

static const char item_zeros[] =
    "number_hot number_warm age_hot age_warm age evicted_nonzero evicted_time tailrepairs "
    "evicted_active crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold "
    "moves_to_warm moves_within_lru direct_reclaims hits_to_hot hits_to_warm hits_to_temp";

static void report_span(const struct report *report, struct span name, const char *text)
{
    const struct call *call = report->call;
    char full_name[96];

    snprintf(full_name, sizeof(full_name), "%s%.*s", report->prefix, (int)name.length, name.bytes);
    proto_reply_stat(call->parser, call->request, full_name, text, call->output);
}

void report_text(const struct report *report, const char *name, const char *text)
{
    report_span(report, span_of(name), text);
}

void report_number(const struct report *report, const char *name, uint64_t number)
{
    char text[24];

    snprintf(text, sizeof(text), "%" PRIu64, number);
    report_text(report, name, text);
}

static void report_zeros(const struct report *report, const char *names)
{
    for (struct span rest = span_of(names); rest.length > 0;)
        report_span(report, word_next(&rest), "0");
}

static void report_seconds(const struct report *report, const char *name, struct timeval time)
{
    char text[48];

    snprintf(text, sizeof(text), "%ld.%06ld", (long)time.tv_sec, (long)time.tv_usec);
    report_text(report, name, text);
}

static uint64_t raw_total_of(const struct node *node, size_t offset)
{
    const struct channel_memory *shared = node->channel.memory;

    return counters_total(shared->counters, shared->worker_count, offset);
}

/* Workers' shares of a gauge are read one after another, so their sum can dip below zero. */
static uint64_t total_of(const struct report *report, size_t offset)
{
    const struct node *node = report->executor->node;
    uint64_t at_reset = counters_total(&node->counters_at_reset, 1, offset);
    uint64_t total = raw_total_of(node, offset) - at_reset;

    return total <= INT64_MAX ? total : 0;
}

/* The counters themselves never fall, since only their workers write them. */
static void reset(struct node *node)
{
    for (const struct counter_info *info = counter_infos; info < counter_infos + counter_info_count;
         info++) {
        if (!info->is_gauge)
            counter_set((struct counter *)((char *)&node->counters_at_reset + info->offset),
                        raw_total_of(node, info->offset));
    }
}

static void report_process(const struct report *report)
{
    const struct channel_memory *shared = report->executor->node->channel.memory;
    uint32_t now_s = report->executor->user.now_s;
    struct rusage usage = {0};

    getrusage(RUSAGE_SELF, &usage);
    report_number(report, "pid", (uint64_t)getpid());
    report_number(report, "uptime", now_s - shared->started_wall_ns / NS_PER_S);
    report_number(report, "time", now_s);
    report_text(report, "version", PROTO_VERSION);
    report_text(report, "weir_version", WEIR_VERSION);
    report_text(report, "libevent", "none");
    report_number(report, "pointer_size", 8 * sizeof(void *));
    report_seconds(report, "rusage_user", usage.ru_utime);
    report_seconds(report, "rusage_system", usage.ru_stime);
}

/* In this order, so that the difference cannot be negative. */
static uint64_t backlog_bytes(const struct channel_memory *shared)
{
    uint64_t drained_lsn = atomic_load(&shared->drained_lsn);

    return atomic_load(&shared->safe_lsn) - drained_lsn;
}

static void report_general(const struct report *report)
{
    const struct node *node = report->executor->node;
    const struct config *config = node->config;
    struct store_usage usage = store_usage(node->store);

    report_process(report);
    report_number(report, "max_connections", config->node_connections_max);
    report_number(report, "limit_maxbytes", config->node_memory);
    report_number(report, "threads", config->node_workers);
    for (size_t i = 0; i < counter_info_count; i++)
        report_number(report, counter_infos[i].name, total_of(report, counter_infos[i].offset));
    report_number(report, "drain_backlog_bytes", backlog_bytes(node->channel.memory));

    /* Past connections_max, clients are still accepted, to be told so. */
    report_number(report, "accepting_conns", 1);
    report_number(report, "connection_structures", TOTAL(report, curr_connections));
    report_number(report, "read_buf_bytes", TOTAL(report, buffer_bytes));
    report_number(report, "read_buf_oom", TOTAL(report, connections_out_of_buffers));
    report_number(report, "hash_power_level", 63U - (unsigned)__builtin_clzll(usage.bucket_count));
    report_number(report, "hash_bytes", usage.index_bytes);
    report_number(report, "slab_global_page_pool", usage.free_bytes / PAGE_BYTES);
    report_zeros(report, general_zeros);
}

/* All items count as the cold list of class 1. */
static void report_items(const struct report *general)
{
    struct report *report = &(struct report){general->executor, general->call, "items:1:"};
    uint64_t count = TOTAL(report, curr_items);

    if (count == 0)
        return;
    report_number(report, "number", count);
    report_number(report, "number_cold", count);
    report_number(report, "mem_requested", TOTAL(report, bytes));
    report_number(report, "evicted", TOTAL(report, evictions));
    report_number(report, "outofmemory", TOTAL(report, store_no_memory));
    report_number(report, "reclaimed", TOTAL(report, reclaimed));
    report_number(report, "expired_unfetched", TOTAL(report, expired_unfetched));
    report_number(report, "evicted_unfetched", TOTAL(report, evicted_unfetched));
    report_number(report, "hits_to_cold", TOTAL(report, get_hits));
    report_zeros(report, item_zeros);
}

/* A chunk is an item of the mean size, so that what tools work out from chunks comes out right. */
static void report_slab_class(const struct report *report, uint64_t count, uint64_t taken_bytes)
{
    uint64_t chunk_bytes = max_u64(TOTAL(report, bytes) / count, 1);
    uint64_t chunk_count = max_u64(taken_bytes / chunk_bytes, count);

    report_number(report, "chunk_size", chunk_bytes);
    report_number(report, "chunks_per_page", max_u64(PAGE_BYTES / chunk_bytes, 1));
    report_number(report, "total_pages", round_up(taken_bytes, PAGE_BYTES) / PAGE_BYTES);
    report_number(report, "total_chunks", chunk_count);
    report_number(report, "used_chunks", count);
    report_number(report, "free_chunks", chunk_count - count);
    report_number(report, "free_chunks_end", 0);
    report_number(report, "get_hits", TOTAL(report, get_hits));
    report_number(report, "cmd_set", TOTAL(report, cmd_set));
    report_number(report, "delete_hits", TOTAL(report, delete_hits));
    report_number(report, "incr_hits", TOTAL(report, incr_hits));
    report_number(report, "decr_hits", TOTAL(report, decr_hits));
    report_number(report, "cas_hits", TOTAL(report, cas_hits));
    report_number(report, "cas_badval", TOTAL(report, cas_badval));
    report_number(report, "touch_hits", TOTAL(report, touch_hits));
}

static void report_slabs(const struct report *report)
{
    const struct node *node = report->executor->node;
    struct store_usage usage = store_usage(node->store);
    uint64_t memory_bytes = node->config->node_memory;
    uint64_t taken_bytes =
        memory_bytes - min_u64(usage.free_bytes + usage.index_bytes, memory_bytes);
    uint64_t count = TOTAL(report, curr_items);

    if (count > 0)
        report_slab_class(&(struct report){report->executor, report->call, "1:"}, count,
                          taken_bytes);
    report_number(report, "active_slabs", count > 0);
    report_number(report, "total_malloced", taken_bytes);
}

enum step command_stats(struct executor *executor, struct call *call)
{
    struct report report = {executor, call, ""};
    struct span group = call->request->value;

    if (group.length == 0)
        report_general(&report);
    else if (word_is(group, SPAN("settings")))
        stats_settings(&report);
    else if (word_is(group, SPAN("items")))
        report_items(&report);
    else if (word_is(group, SPAN("slabs")))
        report_slabs(&report);
    else if (word_is(group, SPAN("conns")))
        return stats_conns(&report);
    else if (word_is(group, SPAN("sizes")))
        report_text(&report, "sizes_status", "disabled");
    else if (word_is(group, SPAN("reset")))
        reset(executor->node);
    else
        return call_finish(call, STATUS_NOT_FOUND);
    return STEP_DONE;
}
