/*
 * Requests that wait for room or for a load. A parked request is just unparsed input: it holds
 * nothing, and the requests behind it on its connection wait with it.
 */
#pragma once

#include "connection.h"

/* However quiet the node is, parked requests and shut gates are looked at about this often. */
#define PARKING_TICK_NS (10 * NS_PER_MS)

struct parking {
    struct list connections;
    uint32_t seen_progress;
    uint64_t next_tick_ns;
};

/* The CAS clock when the request at `offset` in the input began to wait, or UINT64_MAX. */
static inline uint64_t parking_waiting_since(const struct connection *connection, size_t offset)
{
    return offset < connection->wait.remaining_bytes ? connection->wait.since_cas : UINT64_MAX;
}

/* Returns false if the request has waited long enough. `key` is NULL unless it has just one. */
bool parking_park(struct connection *connection, enum step step, size_t offset,
                  const struct key *key);

/* Wakes the connections whose requests may be able to go on. */
void parking_resume(struct worker *worker);
