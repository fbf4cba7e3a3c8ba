/* stats conns: the clients of every worker, a few at a time. */
#include "command/stats.h"

#include "connection.h"

#include <inttypes.h>

struct listing {
    const struct report *report;
    uint32_t worker;
};

static const char *state_of(const struct listing *listing, const struct connection *connection)
{
    static const char *const names[] = {
        [ACTIVITY_IDLE] = "conn_waiting",
        [ACTIVITY_READING] = "conn_nread",
        [ACTIVITY_PARKED] = "conn_io_queue",
        [ACTIVITY_WRITING] = "conn_mwrite",
    };

    if (&connection->parser == listing->report->call->parser)
        return "conn_parse_cmd";
    return names[atomic_load_explicit(&connection->activity, memory_order_relaxed)];
}

static void list_connection(void *context, uint32_t number, const struct connection *connection)
{
    const struct listing *listing = context;
    struct executor *executor = listing->report->executor;
    uint32_t now_s = executor->user.now_s;
    uint32_t active_s = atomic_load_explicit(&connection->active_s, memory_order_relaxed);
    char prefix[16];
    char address[128];
    struct report report = {executor, listing->report->call, prefix};

    snprintf(prefix, sizeof(prefix), "%" PRIu32 ":",
             number * executor->node->config->node_workers + listing->worker);
    connection->link->port->operations->describe(connection->link, address, sizeof(address));
    report_text(&report, "addr", address);
    report_text(&report, "state", state_of(listing, connection));
    report_number(&report, "secs_since_last_cmd", now_s - min_u64(active_s, now_s));
}

enum step stats_conns(const struct report *report)
{
    struct node *node = report->executor->node;
    uint64_t *cursor = report->call->cursor;
    struct listing listing = {report, (uint32_t)(*cursor >> 32)};
    uint32_t next =
        roster_scan(&node->rosters[listing.worker], (uint32_t)*cursor, list_connection, &listing);

    if (next == 0)
        listing.worker = (listing.worker + 1) % node->config->node_workers;
    *cursor = (uint64_t)listing.worker << 32 | next;
    return *cursor == 0 ? STEP_DONE : STEP_MORE;
}
