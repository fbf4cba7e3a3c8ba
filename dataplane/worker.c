#include "worker.h"

#include "lobby.h"
#include "tls/port.h"

#include <poll.h>
#include <stdlib.h>

#define SWEEP_INTERVAL_NS (250 * NS_PER_MS)
#define SWEEP_INTERVAL_WHEN_DUE_NS NS_PER_MS
#define FAREWELL_NS NS_PER_S

struct worker *worker_create(struct node *node, struct keeper *keeper, unsigned index,
                             struct error *error)
{
    const struct config *config = node->config;
    struct worker *worker = calloc(1, sizeof(*worker));

    if (worker == NULL) {
        error_from_errno(error, "cannot start a worker");
        return NULL;
    }
    if (executor_init(&worker->executor, node, index, error) != 0) {
        free(worker);
        return NULL;
    }
    worker->node = node;
    worker->keeper = keeper;
    worker->counters = worker->executor.counters;
    worker->index = index;
    worker->item_max_bytes = (uint32_t)config->node_item_max;
    worker->safe_lsn = node->journal != NULL ? journal_safe_lsn(node->journal) : UINT64_MAX;
    list_init(&worker->ready);
    list_init(&worker->gated);
    list_init(&worker->lobby);
    list_init(&worker->connections);
    list_init(&worker->parking.connections);
    buffer_pool_init(&worker->buffers, config->node_buffer_memory / config->node_workers,
                     &worker->counters->buffer_bytes);
    return worker;
}

int worker_open_port(struct worker *worker, struct port_group *group, struct error *error)
{
    struct port *port = group->open_port(group, worker, worker->index, worker->counters, error);

    ASSERT(worker->port_count < WORKER_PORTS_MAX);
    if (port != NULL && group->has_tls)
        port = tls_port_open(port, worker, error);
    if (port == NULL)
        return -1;
    worker->ports[worker->port_count++] = port;
    return 0;
}

static bool poll_ports(struct worker *worker)
{
    bool has_news = false;

    for (unsigned i = 0; i < worker->port_count; i++)
        has_news |= worker->ports[i]->operations->poll(worker->ports[i], worker->now_ns);
    return has_news;
}

static void flush_ports(struct worker *worker)
{
    for (unsigned i = 0; i < worker->port_count; i++)
        worker->ports[i]->operations->flush(worker->ports[i], worker->now_ns);
}

void worker_destroy(struct worker *worker)
{
    if (worker == NULL)
        return;
    LIST_EACH (node, &worker->connections)
        connection_close(CONTAINER_OF(node, struct connection, all), false);
    flush_ports(worker);
    for (unsigned i = 0; i < worker->port_count; i++)
        worker->ports[i]->operations->destroy(worker->ports[i]);
    buffer_pool_destroy(&worker->buffers);
    executor_destroy(&worker->executor);
    free(worker->sample);
    free(worker);
}

static void sweep_if_due(struct worker *worker)
{
    if (worker->now_ns < worker->next_sweep_ns)
        return;
    worker->next_sweep_ns =
        worker->now_ns +
        (store_sweep(&worker->executor.user) ? SWEEP_INTERVAL_WHEN_DUE_NS : SWEEP_INTERVAL_NS);
}

static void wake_gated(struct worker *worker)
{
    uint64_t safe_lsn = journal_safe_lsn(worker->node->journal);

    if (safe_lsn == worker->safe_lsn && worker->now_ns < worker->next_gate_check_ns)
        return;
    worker->safe_lsn = safe_lsn;
    worker->next_gate_check_ns = worker->now_ns + PARKING_TICK_NS;
    LIST_EACH (node, &worker->gated) {
        struct connection *connection = CONTAINER_OF(node, struct connection, gated);

        if (connection_gate_is_due(connection, safe_lsn))
            connection_wake(connection);
    }
}

static bool end_burst(struct worker *worker)
{
    struct journal *journal = worker->node->journal;
    bool has_journalled = executor_end_burst(&worker->executor, worker->now_ns);

    if (journal == NULL)
        return false;
    if (has_journalled && journal->medium->is_direct)
        node_wake_waiting(worker->node);
    if (has_journalled && worker->keeper != NULL)
        keeper_wake(worker->keeper);
    wake_gated(worker);
    return has_journalled;
}

static NEVER_INLINE FLATTEN void settle_connections(struct worker *worker)
{
    LIST_EACH (node, &worker->ready)
        connection_settle(CONTAINER_OF(node, struct connection, ready), worker->safe_lsn);
}

bool worker_turn(struct worker *worker, uint64_t now_ns)
{
    worker->now_ns = now_ns;

    bool has_worked = poll_ports(worker);

    has_worked |= executor_begin_burst(&worker->executor, now_ns);
    if (unlikely(!list_is_empty(&worker->lobby)))
        lobby_serve(worker);
    parking_resume(worker);
    burst_run(worker);
    has_worked |= end_burst(worker) || !list_is_empty(&worker->ready);
    settle_connections(worker);
    flush_ports(worker);
    sweep_if_due(worker);
    return has_worked;
}

static uint64_t sleep_ns_of(struct worker *worker, bool is_waiting)
{
    uint64_t sleep_ns = worker->next_sweep_ns - min_u64(worker->next_sweep_ns, worker->now_ns);

    if (is_waiting)
        sleep_ns = min_u64(sleep_ns, PARKING_TICK_NS);
    for (unsigned i = 0; i < worker->port_count; i++)
        sleep_ns = min_u64(sleep_ns,
                           worker->ports[i]->operations->idle_ns(worker->ports[i], worker->now_ns));
    return sleep_ns;
}

/* It asks to be woken first and looks again afterwards, so no news falls between the two. */
static bool ask_to_be_woken(struct worker *worker)
{
    struct node *node = worker->node;

    atomic_fetch_or(&node->waiting_sleepers, UINT64_C(1) << worker->index);
    return (node->journal == NULL || journal_safe_lsn(node->journal) == worker->safe_lsn) &&
           atomic_load(&node->progress) == worker->parking.seen_progress;
}

static void rest(struct worker *worker)
{
    bool is_waiting = !list_is_empty(&worker->gated) ||
                      !list_is_empty(&worker->parking.connections) ||
                      !list_is_empty(&worker->executor.tickets.unsent);
    uint64_t sleep_ns = sleep_ns_of(worker, is_waiting);

    if (sleep_ns == 0 || (is_waiting && !ask_to_be_woken(worker)))
        return;

    struct timespec timeout = clock_timespec(sleep_ns);
    struct pollfd watched[1 + WORKER_PORTS_MAX] = {
        {.fd = worker->node->channel.worker_fds[worker->index], .events = POLLIN},
    };

    for (unsigned i = 0; i < worker->port_count; i++)
        watched[1 + i] = (struct pollfd){.fd = worker->ports[i]->wait_fd, .events = POLLIN};
    if (ppoll(watched, 1 + worker->port_count, &timeout, NULL) > 0 && watched[0].revents != 0)
        channel_clear_signal(watched[0].fd);
}

/* Returns the time for the next turn, so that timing this one takes no reading of the clock. */
static uint64_t take_turn(struct worker *worker, uint64_t now_ns)
{
    struct worker_pulse *pulse = &worker->node->channel.memory->pulses[worker->index];

    counter_set(&pulse->turned_ns, now_ns);
    if (!worker_turn(worker, now_ns)) {
        rest(worker);
        return clock_monotonic_ns();
    }

    uint64_t next_ns = clock_monotonic_ns();

    counter_add(&pulse->busy_ns, next_ns - now_ns);
    durations_add(&pulse->requests, next_ns - now_ns, worker->burst.finished_count);
    worker->burst.finished_count = 0;
    return next_ns;
}

/* Clients hear the outcome of every request that has been run, if they are listening. */
void worker_say_farewell(struct worker *worker)
{
    uint64_t deadline_ns = clock_monotonic_ns() + FAREWELL_NS;

    while (worker->now_ns < deadline_ns) {
        LIST_EACH (node, &worker->connections) {
            struct connection *connection = CONTAINER_OF(node, struct connection, all);

            if (connection->stall != STALL_CLOSING) {
                connection->stall = STALL_CLOSING;
                connection_wake(connection);
            }
        }
        if (list_is_empty(&worker->connections))
            return;
        take_turn(worker, clock_monotonic_ns());
    }
}

void worker_run(struct worker *worker, const atomic_bool *is_called)
{
    uint64_t now_ns = clock_monotonic_ns();

    while (!atomic_load_explicit(is_called, memory_order_acquire))
        now_ns = take_turn(worker, now_ns);
}
