/*
 * Requests that wait for room, a lease or the database. A parked request is just unparsed input: it
 * holds nothing, and the requests behind it on its connection wait with it.
 */
#pragma once

#include "connection.h"

/* However quiet the node is, parked requests and shut gates are looked at about this often. */
#define PARKING_TICK_NS (10 * NS_PER_MS)

struct parking {
    struct list connections;
    uint32_t seen_progress;
    uint64_t seen_drained_lsn;
    uint64_t next_tick_ns;
};

/* The CAS clock when the request at `offset` in the input began to wait, or UINT64_MAX. */
static inline uint64_t parking_waiting_since(const struct connection *connection, size_t offset)
{
    return offset < connection->wait.remaining_bytes ? connection->wait.since_cas : UINT64_MAX;
}

/* Returns false if the request has waited long enough. */
bool parking_park(struct connection *connection, const struct call *call, enum step step,
                  size_t offset);

/* Wakes the connections whose requests may be able to go on. */
void parking_resume(struct worker *worker);
