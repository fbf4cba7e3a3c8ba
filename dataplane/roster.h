/*
 * One worker's connections by number, so that any worker can list them for `stats conns`. The owner
 * takes the lock only to add or remove one. Numbers are small and are reused, as descriptors are.
 */
#pragma once

#include "base/util.h"

#include <pthread.h>

struct connection;

struct seat {
    const struct connection *connection; /* NULL if the seat is free */
    uint32_t next_free;
};

struct roster {
    CACHE_ALIGNED pthread_mutex_t lock;
    struct seat *seats;
    uint32_t seat_count;
    uint32_t first_free; /* seat_count if there is none */
};

void roster_init(struct roster *roster);
void roster_destroy(struct roster *roster);

/* Returns false for want of memory. */
bool roster_add(struct roster *roster, const struct connection *connection, uint32_t *number);
void roster_remove(struct roster *roster, uint32_t number);

/*
 * Visits the connections in a few seats from `first` on; none of them closes meanwhile. Returns the
 * next seat, or 0 after the last.
 */
typedef void roster_visitor(void *context, uint32_t number, const struct connection *connection);
uint32_t roster_scan(struct roster *roster, uint32_t first, roster_visitor *visit, void *context);
