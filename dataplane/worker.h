/* One core's share of the node: its ports, its connections, and the loop that serves them. */
#pragma once

#include "burst.h"
#include "keeper.h"
#include "parking.h"

#define WORKER_PORTS_MAX 2

struct worker {
    struct node *node;
    struct keeper *keeper; /* NULL without a journal */
    struct worker_counters *counters;
    unsigned index;
    uint32_t item_max_bytes;
    unsigned port_count;
    struct port *ports[WORKER_PORTS_MAX];

    uint64_t now_ns;   /* when this turn began */
    uint64_t safe_lsn; /* as last seen */
    uint64_t next_sweep_ns;
    uint64_t next_gate_check_ns;

    struct list ready;
    struct list gated;
    struct list lobby; /* oldest first */
    struct list connections;
    struct key_sample *sample; /* NULL unless somebody looks for hot keys */
    struct parking parking;
    struct buffer_pool buffers;
    struct executor executor;
    struct burst burst;
};

/* Everything here is called on the worker's own thread. */
struct worker *worker_create(struct node *node, struct keeper *keeper, unsigned index,
                             struct error *error);
int worker_open_port(struct worker *worker, struct port_group *group, struct error *error);

/* One pass over all that the worker has to do. Returns false if there was nothing. */
bool worker_turn(struct worker *worker, uint64_t now_ns);

/* Serves until `*is_called` is set. Whoever sets it signals the worker's eventfd too. */
void worker_run(struct worker *worker, const atomic_bool *is_called);

/* Gives replies that are under way a moment to leave. */
void worker_say_farewell(struct worker *worker);

void worker_destroy(struct worker *worker);
