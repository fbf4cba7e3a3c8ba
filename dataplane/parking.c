#include "parking.h"

#include "worker.h"

/* With many requests parked, the tick slows so that retrying them is a small part of the work. */
#define TICK_NS_PER_CONNECTION (2 * NS_PER_US)

bool parking_park(struct connection *connection, enum step step, size_t offset,
                  const struct key *key)
{
    struct worker *worker = connection->worker;
    const struct store_user *user = &worker->executor.user;
    struct wait *wait = &connection->wait;

    if (parking_waiting_since(connection, offset) == UINT64_MAX)
        *wait = (struct wait){
            .since_cas = max_u64(user->cas_clock, user->last_cas),
            .remaining_bytes = connection_input(connection).length,
        };
    if (wait->failed_step == step)
        return false;
    if (wait->deadline_ns == 0) {
        wait->deadline_ns = worker->now_ns + worker->node->config->node_request_timeout;
        counter_add(&worker->counters->requests_parked, 1);
    } else if (worker->now_ns >= wait->deadline_ns) {
        wait->failed_step = (uint8_t)step;
        return false;
    }

    wait->step = (uint8_t)step;
    wait->partition = (uint16_t)(key != NULL ? store_partition_of(*key) : STORE_PARTITIONS);
    if (key != NULL)
        wait->key_version = store_version(user, wait->partition);
    list_append(&worker->parking.connections, &connection->parked);
    return true;
}

static bool may_go_on(const struct worker *worker, const struct wait *wait)
{
    return wait->step != STEP_WAIT_LOAD || wait->partition == STORE_PARTITIONS ||
           store_version(&worker->executor.user, wait->partition) != wait->key_version;
}

void parking_resume(struct worker *worker)
{
    struct parking *parking = &worker->parking;
    uint32_t progress = atomic_load(&worker->node->progress);
    bool has_progress = progress != parking->seen_progress;
    bool is_tick = worker->now_ns >= parking->next_tick_ns;
    uint64_t count = 0;

    parking->seen_progress = progress;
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
