#include "drain/relay.h"

#include "base/clock.h"
#include "drain/schema.h"

#include <stdlib.h>
#include <string.h>

/* Past this, requests stay in the rings. */
#define HELD_BYTES_MAX (256 * MIB)
#define GROUP_REQUESTS_MAX 1024

/* Nothing signals that a ring has room or is ready, or that a checkpoint has been written. */
#define RING_POLL_MS 1

void relay_init(struct relay *relay, const struct config *config, const struct channel *channel,
                const struct catalog *catalog)
{
    *relay = (struct relay){.config = config, .channel = channel, .catalog = catalog};
    for (size_t i = 0; i < ARRAY_LENGTH(relay->lanes); i++)
        list_init(&relay->lanes[i].decided);
    for (size_t i = 0; i < ARRAY_LENGTH(relay->queues); i++)
        list_init(&relay->queues[i]);
}

static void forget(struct relay *relay, struct through *through)
{
    relay->held_bytes -= sizeof(*through) + through->record_bytes;
    list_remove(&through->link);
    free(through);
}

static void forget_all(struct relay *relay, struct list *requests)
{
    LIST_EACH (link, requests)
        forget(relay, CONTAINER_OF(link, struct through, link));
}

void relay_destroy(struct relay *relay)
{
    for (size_t i = 0; i < ARRAY_LENGTH(relay->lanes); i++) {
        free(relay->lanes[i].arriving);
        forget_all(relay, &relay->lanes[i].decided);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(relay->queues); i++)
        forget_all(relay, &relay->queues[i]);
}

static void answer(struct relay *relay, struct through *through)
{
    list_remove(&through->link);
    list_append(&relay->lanes[through->lane].decided, &through->link);
}

static void refuse(struct relay *relay, struct through *through, const char *message)
{
    through_decide(through, WRITE_REFUSED, message);
    answer(relay, through);
}

/* Returns the database that all the rows are in, or NULL. */
static const struct database_config *database_of(const struct relay *relay,
                                                 const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    const char *database = NULL;

    for (struct change change; record_next_change(&cursor, &change);) {
        const char *own = catalog_database(relay->catalog, change.definition);

        if (!change_is_to_row(change.kind) || !change_fits(relay->catalog, &change) ||
            (database != NULL && strcmp(database, own) != 0))
            return NULL;
        database = own;
    }
    return database != NULL ? config_database(relay->config, database) : NULL;
}

/* A tenth of the timeout is left for the verdict's way back to the client. */
static void admit(struct relay *relay, struct through *through)
{
    const struct database_config *database =
        database_of(relay, (const struct record *)through->record);

    through->deadline_ns = clock_monotonic_ns() + relay->config->node_request_timeout / 10 * 9;
    if (database == NULL) {
        refuse(relay, through, "the changes are not all to rows of one database");
        return;
    }
    relay->wanted_lsn = max_u64(relay->wanted_lsn, through->after_lsn);
    list_append(&relay->queues[database - relay->config->databases], &through->link);
}

static bool start_arrival(struct relay *relay, uint32_t index, struct ring *ring)
{
    struct relay_lane *lane = &relay->lanes[index];
    const struct write_request *request = &lane->request;

    if (!lane->has_request && ring_readable(ring) >= sizeof(*request))
        lane->has_request = ring_read(ring, &lane->request, sizeof(*request)) > 0;
    if (!lane->has_request || relay->held_bytes >= HELD_BYTES_MAX)
        return false;
    ASSERT(request->record_bytes >= sizeof(struct record));

    struct through *through = malloc(sizeof(*through) + request->record_bytes);

    if (through == NULL)
        return false;
    *through = (struct through){.lane = index,
                                .after_lsn = request->after_lsn,
                                .verdict.token = request->token,
                                .record_bytes = request->record_bytes};
    list_init(&through->link);
    relay->held_bytes += sizeof(*through) + through->record_bytes;
    lane->arriving = through;
    lane->arrived_bytes = 0;
    return true;
}

/* Returns whether the worker may be waiting for the room that this made. */
static bool receive(struct relay *relay, uint32_t index, struct ring *ring)
{
    struct relay_lane *lane = &relay->lanes[index];
    uint64_t read_before = atomic_load(&ring->read);

    while (lane->arriving != NULL || start_arrival(relay, index, ring)) {
        struct through *through = lane->arriving;

        lane->arrived_bytes += ring_read(ring, (char *)through->record + lane->arrived_bytes,
                                         through->record_bytes - lane->arrived_bytes);
        if (lane->arrived_bytes < through->record_bytes)
            break;
        lane->arriving = NULL;
        lane->has_request = false;
        admit(relay, through);
    }
    return atomic_load(&ring->read) - read_before >= RING_BYTES / 2;
}

static bool send_verdicts(struct relay *relay, struct relay_lane *lane, struct ring *ring)
{
    bool has_sent = false;

    LIST_EACH (link, &lane->decided) {
        struct through *through = CONTAINER_OF(link, struct through, link);

        if (ring_writable(ring) < sizeof(through->verdict))
            break;
        ring_write(ring, &through->verdict, sizeof(through->verdict));
        forget(relay, through);
        has_sent = true;
    }
    return has_sent;
}

/* Returns whether the lane needs another look soon. */
static bool serve_lane(struct relay *relay, uint32_t index)
{
    struct channel_lane *rings = &relay->channel->memory->lanes[index];
    struct relay_lane *lane = &relay->lanes[index];

    if (atomic_load(&rings->generation) != relay->channel->generation)
        return true;

    bool has_made_room = receive(relay, index, &rings->writes);

    if (send_verdicts(relay, lane, &rings->verdicts) || has_made_room)
        channel_signal(relay->channel->worker_fds[index]);
    return lane->has_request || !list_is_empty(&lane->decided);
}

static uint64_t checkpointed_lsn(const struct relay *relay)
{
    return atomic_load(&relay->channel->memory->checkpointed_lsn);
}

static const char *cause_of_delay(const struct relay *relay, const struct through *through)
{
    if (through->was_locked_out)
        return "database is locked";
    if (through->after_lsn > checkpointed_lsn(relay))
        return "earlier writes did not drain in time";
    return "the database was busy for too long";
}

static void expire(struct relay *relay, struct list *queue, uint64_t now_ns)
{
    LIST_EACH (link, queue) {
        struct through *through = CONTAINER_OF(link, struct through, link);

        if (through->deadline_ns > now_ns)
            break;
        refuse(relay, through, cause_of_delay(relay, through));
    }
}

uint64_t relay_run(struct relay *relay)
{
    uint64_t now_ns = clock_monotonic_ns();
    uint64_t wait_ms = UINT64_MAX;

    for (size_t i = 0; i < relay->config->database_count; i++)
        expire(relay, &relay->queues[i], now_ns);
    for (uint32_t i = 0; i < relay->channel->memory->worker_count; i++) {
        if (serve_lane(relay, i))
            wait_ms = RING_POLL_MS;
    }
    for (size_t i = 0; i < relay->config->database_count; i++) {
        if (list_is_empty(&relay->queues[i]))
            continue;

        const struct through *oldest = CONTAINER_OF(relay->queues[i].next, struct through, link);

        if (relay->wanted_lsn > checkpointed_lsn(relay))
            wait_ms = RING_POLL_MS;
        wait_ms = min_u64(wait_ms, (oldest->deadline_ns - now_ns) / NS_PER_MS + 1);
    }
    return wait_ms;
}

bool relay_take(struct relay *relay, size_t database, struct list *requests)
{
    uint64_t lsn = checkpointed_lsn(relay);
    unsigned count = 0;

    LIST_EACH (link, &relay->queues[database]) {
        if (CONTAINER_OF(link, struct through, link)->after_lsn > lsn)
            continue;
        list_remove(link);
        list_append(requests, link);
        if (++count == GROUP_REQUESTS_MAX)
            break;
    }
    return count > 0;
}

void relay_take_back(struct relay *relay, size_t database, struct list *requests)
{
    struct list *queue = &relay->queues[database];
    struct list *younger = queue->next;

    LIST_EACH (link, requests) {
        struct through *through = CONTAINER_OF(link, struct through, link);

        if (through->is_decided) {
            answer(relay, through);
            continue;
        }
        while (younger != queue &&
               CONTAINER_OF(younger, struct through, link)->deadline_ns < through->deadline_ns)
            younger = younger->next;
        list_remove(link);
        list_append(younger, link);
    }
}
