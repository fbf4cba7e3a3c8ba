/* What the dataplane's threads share. Opening it recovers the journal; it starts no thread. */
#pragma once

#include "base/clock.h"
#include "channel/held.h"
#include "credentials/credentials.h"
#include "durable/compactor.h"
#include "roster.h"
#include "session/sessions.h"

struct node {
    struct config *config; /* replaced only while the workers and the keeper are halted */
    struct channel channel;
    struct store *store;
    struct keyspaces keyspaces;
    uint64_t value_bytes_max; /* node.item_max, unless the journal holds a longer value */
    uint64_t load_barrier_lsn;

    /* Both clocks run with the monotonic one, so that setting the system's moves neither. */
    uint64_t wall_offset_ns;
    uint64_t cas_offset_ns;

    struct journal *journal; /* NULL if nothing is durable; then so are the next two unused */
    struct ledger ledger;
    struct compactor compactor;
    uint16_t statement_definitions[CONFIG_STATEMENTS_MAX];
    const struct held *held; /* may be NULL */

    struct sessions sessions;
    struct credentials credentials;

    /* Read on every turn, and seldom written. */
    CACHE_ALIGNED _Atomic uint32_t
        control_generation;      /* rises when a control process comes or goes */
    _Atomic uint32_t flush_at_s; /* of a delayed flush_all, or 0 */
    _Atomic uint32_t progress;   /* changes when a parked request may be able to go on */
    _Atomic uint32_t flush_count;

    CACHE_ALIGNED _Atomic uint64_t guard_lsn; /* of the latest guard, or 0 */
    CACHE_ALIGNED _Atomic uint32_t connection_count;
    CACHE_ALIGNED _Atomic uint64_t waiting_sleepers; /* a bit for each worker */

    /* For `stats`. */
    struct worker_counters counters_at_reset;
    struct roster rosters[WORKERS_MAX];
    _Atomic uint32_t verbosity;
};

/* What a node is given, so that a simulation can choose it. */
struct node_setting {
    struct medium *medium; /* or NULL for no journal. The node owns it, even on failure. */
    uint64_t monotonic_ns;
    uint64_t wall_ns;
    struct witness *witness; /* has the hash seed too. It must outlast the node. */
    const struct held *held; /* or NULL for none. It must too. */
    uint64_t new_journal_id;
};

/* The node shares the configuration. */
struct node *node_open(const struct config *config, const struct node_setting *setting,
                       struct error *error);
void node_close(struct node *node);

/* Gives one thread its handle on the store, and keeps that up with the time and the drain. */
void node_join(struct node *node, struct store_user *user, unsigned index);
void node_update_user(const struct node *node, struct store_user *user, uint64_t now_ns);

static inline bool generation_has_control(uint32_t generation)
{
    return generation % 2 == 1;
}

/* Tells the workers that a control process has come or gone. Returns the new generation. */
uint32_t node_note_control(struct node *node, bool is_there);

/* The keeper's step. After a failure the node must end. */
int node_sync_journal(struct node *node, bool checkpoint, uint64_t now_ns);

/* Wakes the workers that sleep with a parked request or a reply that is not yet safe. */
void node_wake_waiting(struct node *node);

/* Has every worker try its parked requests again. */
void node_announce_progress(struct node *node);

/* A checkpoint is written at least this often, so that the next start knows how high CAS is. */
#define CHECKPOINT_INTERVAL_MAX_NS (300 * NS_PER_S)
