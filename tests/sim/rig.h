/*
 * A whole dataplane with no threads: real workers, store and journal, between a port, a disk, a
 * database and a clock that the test moves by hand.
 */
#pragma once

#include "sim/disk.h"
#include "sim/table.h"
#include "worker.h"

#define RIG_WORKERS 2
#define RIG_PEERS 8
#define RIG_LEASES 8192
#define RIG_JOURNAL_BYTES (16 * MIB)

#define RIG_TABLE(prefix, mode, table)                                             \
    "[keyspace " prefix "]\nmode = " mode "\ndatabase = main\ntable = " table "\n" \
    "key_column = id\nkey_type = text\nvalue_column = value\nflags_column = flags\n"
#define RIG_KEYSPACES                                                                    \
    "[keyspace pin:]\nmode = pinned\n[database main]\nurl = sqlite:unused\n" RIG_TABLE(  \
        "row:", "write-back", "rows") RIG_TABLE("through:", "write-through", "throughs") \
        RIG_TABLE("around:", "write-around",                                             \
                  "arounds") "[statement log]\ndatabase = main\nsql = unused\narguments = 1\n"

/* A client's connection. Peer n is served by worker n % RIG_WORKERS. */
struct peer {
    struct link link;
    struct buffer unsent;
    struct buffer lent;
    struct buffer received;
    bool is_open;
    bool was_closed;
    bool was_reset;
    bool is_paused;
    bool is_deaf; /* it takes no replies */
};

struct rig_port {
    struct port port;
    struct rig *rig;
    unsigned index;
};

struct rig {
    struct config *config;
    struct disk *disk;
    struct table table;
    struct witness *witness;
    struct node *node;
    struct worker *workers[RIG_WORKERS];
    struct rig_port ports[RIG_WORKERS];
    struct peer peers[RIG_PEERS];
    struct counter buffer_bytes;
    struct buffer_pool buffers;
    uint64_t now_ns;
    uint64_t wall_offset_ns;
    bool is_drain_paused; /* for rig_settle() */
    struct turnover *turnover;
    struct config_terms terms;
    struct error error; /* of the last start or change */
};

/* `settings` is configuration text. The node is not started. */
struct rig *rig_create(const char *settings, bool is_direct, uint64_t seed);
void rig_configure(struct rig *rig, const char *settings);
void rig_destroy(struct rig *rig);

bool rig_start(struct rig *rig);
/* Ends the node where it stands. The disk is left for the caller to kill or cut. */
void rig_halt(struct rig *rig);

void rig_send(struct rig *rig, unsigned peer, struct span bytes);
bool rig_turn(struct rig *rig, unsigned worker);
void rig_sync(struct rig *rig, bool checkpoint);

/* Lets every part take one step. Returns whether a worker had anything to do. */
bool rig_step(struct rig *rig);
/* Steps until nothing more happens. Only milliseconds pass. */
void rig_settle(struct rig *rig);

/*
 * A change of configuration, in its stages. `edits` are as weirctl's set and unset take them, with
 * "|" between them. Proposing sweeps up after the change before.
 */
bool rig_propose(struct rig *rig, const char *edits);
bool rig_apply(struct rig *rig);
void rig_sweep(struct rig *rig);

uint64_t rig_count_at(const struct rig *rig, size_t offset);
#define rig_count(rig, name) rig_count_at(rig, offsetof(struct worker_counters, name))
