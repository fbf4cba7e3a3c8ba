/*
 * Control's end of the workers' `writes` and `verdicts` rings. It holds each request until its
 * database has a turn for it, or its time is up. Only the event loop's thread calls it.
 */
#pragma once

#include "drain/through.h"
#include "journal/catalog.h"

struct relay_lane {
    bool has_request; /* whose record is still to come */
    struct write_request request;
    struct through *arriving;
    size_t arrived_bytes;
    struct list decided;
};

struct relay {
    const struct config *config;
    const struct channel *channel;
    const struct catalog *catalog;
    uint64_t held_bytes;
    uint64_t wanted_lsn; /* the furthest that a request has had to wait for */
    struct relay_lane lanes[WORKERS_MAX];
    struct list queues[CONFIG_DATABASES_MAX]; /* oldest first */
};

void relay_init(struct relay *relay, const struct config *config, const struct channel *channel,
                const struct catalog *catalog);
void relay_destroy(struct relay *relay);

/* Does all that can be done now. Returns in how many ms to call it again, or UINT64_MAX. */
uint64_t relay_run(struct relay *relay);

/* Moves a database's requests that may be applied into an empty list. Returns whether any were. */
bool relay_take(struct relay *relay, size_t database, struct list *requests);

/* Takes them back. Those that are not decided wait for another turn. */
void relay_take_back(struct relay *relay, size_t database, struct list *requests);
