/* A worker only counts what it refuses. This logs it, with the remedy. */
#include "admin/status.h"
#include "monitor/monitor.h"

#include <inttypes.h>

#define LOOK_INTERVAL_MS 1000
#define QUIET_MS 60000

#define COMPLAINT(counter, what, remedy)                         \
    {                                                            \
        offsetof(struct worker_counters, counter), what, remedy, \
    }

static const struct {
    size_t offset;
    const char *what;
    const char *remedy;
} table[] = {
    COMPLAINT(rejected_connections, "connections refused because there were too many",
              "raise node.connections_max"),
    COMPLAINT(connections_out_of_buffers, "connections closed for want of buffers",
              "raise node.buffer_memory"),
    COMPLAINT(connections_never_safe,
              "connections closed because the journal did not sync in journal.sync_timeout",
              "look at its device"),
    COMPLAINT(store_no_memory, "writes refused for want of memory", "raise node.memory"),
    COMPLAINT(journal_full_errors, "writes refused because the journal was full",
              "see weirctl drain status, or make it larger"),
    COMPLAINT(held_full_errors,
              "writes refused because pinned items and pending writes were at their cap",
              "see weirctl status, or raise node.memory and the journal's size"),
    COMPLAINT(load_errors, "requests refused because a database failed or was slow",
              "see weirctl drain status"),
    COMPLAINT(through_writes_unknown, "writes through to a database whose outcome is not known",
              "look at the connection to it"),
    COMPLAINT(session_limit_errors, "requests refused at a limit on sessions",
              "see weirctl session list, and [session]"),
    COMPLAINT(auth_errors, "attempts to authenticate that failed",
              "node.log_level = debug names the clients"),
    COMPLAINT(ssl_handshake_errors, "TLS handshakes that failed",
              "node.log_level = debug names the clients and causes"),
    COMPLAINT(net.nic_missed, "frames dropped because the DPDK port's queues were full",
              "see weirctl top, and add workers"),
};

_Static_assert(ARRAY_LENGTH(table) <= COMPLAINTS_MAX, "raise COMPLAINTS_MAX");

static void look(uv_timer_t *timer)
{
    struct complaints *complaints = CONTAINER_OF(timer, struct complaints, timer);
    const struct channel_memory *memory = status_memory(complaints->supervisor);
    uint64_t now_ms = uv_now(timer->loop);

    if (memory == NULL)
        return;
    if (memory->started_wall_ns != complaints->started_wall_ns)
        memset(complaints->told_counts, 0, sizeof(complaints->told_counts));
    complaints->started_wall_ns = memory->started_wall_ns;
    for (size_t i = 0; i < ARRAY_LENGTH(table); i++) {
        uint64_t count = counters_total(memory->counters, memory->worker_count, table[i].offset);

        if (count == complaints->told_counts[i] || now_ms < complaints->quiet_until_ms[i])
            continue;
        log_warning("%s: %" PRIu64 "; %s", table[i].what, count - complaints->told_counts[i],
                    table[i].remedy);
        complaints->told_counts[i] = count;
        complaints->quiet_until_ms[i] = now_ms + QUIET_MS;
    }
}

void complaints_start(struct complaints *complaints, uv_loop_t *loop,
                      const struct supervisor *supervisor)
{
    *complaints = (struct complaints){.supervisor = supervisor};
    uv_timer_init(loop, &complaints->timer);
    uv_timer_start(&complaints->timer, look, LOOK_INTERVAL_MS, LOOK_INTERVAL_MS);
}

void complaints_stop(struct complaints *complaints)
{
    uv_close((uv_handle_t *)&complaints->timer, NULL);
}
