#include "parking.h"

#include "worker.h"

/* With many requests parked, the tick slows so that retrying them is a small part of the work. */
#define TICK_NS_PER_CONNECTION (2 * NS_PER_US)
#define VERDICT_GRACE_NS NS_PER_S

static void note_what_to_watch(const struct store_user *user, struct wait *wait,
                               const struct call *call)
{
    wait->place = STORE_PARTITIONS;
    if (wait->step == STEP_WAIT_LEASE) {
        wait->place = call->awaited_hash % LEASE_VERSIONS;
        wait->version = call->awaited_version;
    } else if (wait->step == STEP_WAIT_LOAD && request_has_key(call->request)) {
        wait->place = (uint16_t)store_partition_of(call->key);
        wait->version = store_version(user, wait->place);
    }
}

bool parking_park(struct connection *connection, const struct call *call, enum step step,
                  size_t offset)
{
    struct worker *worker = connection->worker;
    const struct store_user *user = &worker->executor.user;
    struct wait *wait = &connection->wait;
    uint64_t timeout_ns = worker->node->config->node_request_timeout;

    if (parking_waiting_since(connection, offset) == UINT64_MAX)
        *wait = (struct wait){
            .since_cas = store_clock(user),
            .remaining_bytes = connection_input(connection).length,
        };
    if (wait->failed_step == step)
        return false;
    /* Control answers within one timeout. Giving up before then would cost the connection. */
    if (step == STEP_WAIT_VERDICT && (wait->step != step || wait->deadline_ns == 0)) {
        wait->deadline_ns = worker->now_ns + 2 * timeout_ns + VERDICT_GRACE_NS;
    } else if (wait->deadline_ns == 0) {
        wait->deadline_ns = worker->now_ns + timeout_ns;
        counter_add(&worker->counters->requests_parked, 1);
    } else if (worker->now_ns >= wait->deadline_ns) {
        wait->failed_step = (uint8_t)step;
        return false;
    }

    wait->step = (uint8_t)step;
    note_what_to_watch(user, wait, call);
    list_append(&worker->parking.connections, &connection->parked);
    return true;
}

static bool may_go_on(const struct worker *worker, const struct wait *wait)
{
    if (wait->step == STEP_WAIT_LEASE)
        return lease_version(&worker->node->sessions.leases, wait->place) != wait->version;
    return wait->place == STORE_PARTITIONS ||
           store_version(&worker->executor.user, wait->place) != wait->version;
}

void parking_resume(struct worker *worker)
{
    struct parking *parking = &worker->parking;
    uint32_t progress = atomic_load(&worker->node->progress) +
                        atomic_load(&worker->node->channel.memory->served_count);
    uint64_t drained_lsn = worker->executor.user.drained_lsn;
    bool has_progress =
        progress != parking->seen_progress || drained_lsn != parking->seen_drained_lsn;
    bool is_tick = worker->now_ns >= parking->next_tick_ns;
    uint64_t count = 0;

    parking->seen_progress = progress;
    parking->seen_drained_lsn = drained_lsn;
    if (!has_progress && !is_tick)
        return;
    LIST_EACH (node, &parking->connections) {
        struct connection *connection = CONTAINER_OF(node, struct connection, parked);

        count++;
        if (!is_tick && !may_go_on(worker, &connection->wait))
            continue;
        list_remove(node);
        if (connection->stall == STALL_PARKED)
            connection->stall = STALL_NONE;
        connection->is_resuming = true;
        connection_wake(connection);
    }
    if (is_tick)
        parking->next_tick_ns = worker->now_ns + PARKING_TICK_NS + count * TICK_NS_PER_CONNECTION;
}
