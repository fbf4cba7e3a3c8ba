/*
 * The channel between the dataplane and control: a piece of shared memory and some eventfds.
 *
 * The dataplane creates it, and listens on CHANNEL_SOCKET_NAME in data_dir once it serves. Control
 * connects, is handed the descriptors, and keeps the socket open: each side learns of the other's
 * death from the socket's end, and parcels travel over it. The memory lasts as long as one
 * dataplane process.
 */
#pragma once

#include "base/config.h"
#include "base/durations.h"
#include "channel/counters.h"
#include "channel/ring.h"

#define CHANNEL_SOCKET_NAME "dataplane.sock"
#define DATAPLANE_LOCK_NAME "dataplane.lock"
/* Where a stopped dataplane keeps its cache. Control removes it if it knows it to be stale. */
#define WARM_FILE_NAME "cache"
/* Names the journal that the dataplane has served with. A restore removes it. */
#define BINDING_FILE_NAME "journal-id"
#define CHANNEL_VERSION 2
#define CHANNEL_WANT_SLOTS 256

/* Exit status of a dataplane that would fail in the same way if it were started again. */
#define DATAPLANE_EXIT_REFUSED 2

/* Written by the dataplane every few milliseconds. All zero on a node without a journal. */
struct journal_status {
    char medium[128]; /* in words for the operator; fixed before control attaches */
    struct counter capacity_bytes;
    struct counter used_bytes;
    struct counter pinned_items;
    struct counter pinned_journal_bytes;
    struct counter pinned_journal_limit_bytes;
    struct counter pinned_memory_bytes;
    struct counter pending_memory_bytes;
    struct counter held_memory_limit_bytes;
    struct counter syncs;
    struct durations sync_times; /* of the keeper's syncs and checkpoints */
};

/* Written once a turn. */
struct worker_pulse {
    struct counter turned_ns;  /* by the monotonic clock, when its latest turn began */
    struct counter busy_ns;    /* in turns that found work */
    struct durations requests; /* each with the length of the turn that finished it */
} CACHE_ALIGNED;

/*
 * One worker's calls on control. When control comes or goes, the worker empties the rings and then
 * sets `generation`. Control leaves the rings alone until that equals its own.
 */
struct channel_lane {
    CACHE_ALIGNED _Atomic uint32_t generation;
    struct ring requests; /* struct load_request and its key, from the worker */
    struct ring replies;  /* struct load_reply, its key and its value, from control */
    struct ring writes;   /* struct write_request and its record, from the worker */
    struct ring verdicts; /* struct write_verdict, from control */
};

struct channel_memory {
    uint32_t version;
    uint32_t worker_count;
    int32_t dataplane_pid;
    uint64_t started_wall_ns;
    uint64_t config_digest; /* of the configuration text that the dataplane runs with */
    uint64_t journal_id;    /* 0 on a node without a journal */
    struct journal_status journal;

    /* From the dataplane: every record that starts below this is durable. */
    CACHE_ALIGNED _Atomic uint64_t safe_lsn;
    /* From the dataplane: no record below this is pending, and their space may be reused. */
    CACHE_ALIGNED _Atomic uint64_t head_lsn;
    /* From control: every buffered write below this is in its database. It never falls. */
    CACHE_ALIGNED _Atomic uint64_t drained_lsn;
    /*
     * From the dataplane: drained_lsn as of the last checkpoint. No replay shows a write below it.
     */
    CACHE_ALIGNED _Atomic uint64_t checkpointed_lsn;
    /* From control: its generation while it takes write requests, and otherwise 0. */
    _Atomic uint32_t relay_generation;
    /*
     * From the dataplane, with a signal on load_fd: records that requests are waiting for, each at
     * its channel_want_slot(). A request whose record has been pushed out asks again.
     */
    CACHE_ALIGNED _Atomic uint64_t wanted_lsns[CHANNEL_WANT_SLOTS];
    /* From control, with a signal to the workers: such records, once they have been applied. */
    CACHE_ALIGNED _Atomic uint64_t served_lsns[CHANNEL_WANT_SLOTS];
    CACHE_ALIGNED _Atomic uint32_t served_count;

    struct worker_counters counters[WORKERS_MAX];
    struct worker_pulse pulses[WORKERS_MAX];
    struct channel_lane lanes[];
};

static inline size_t channel_want_slot(uint64_t lsn)
{
    return (lsn * UINT64_C(0x9e3779b97f4a7c15) >> 32) % CHANNEL_WANT_SLOTS;
}

/* Asks for a row. The cache key follows, with its prefix. */
struct load_request {
    uint64_t token;      /* returned in the reply */
    uint64_t after_lsn;  /* the row must not be read until drained_lsn has reached this */
    uint16_t definition; /* the keyspace, in the journal's catalog */
    uint8_t key_length;
    bool wants_progress;
};

enum load_outcome {
    LOAD_FOUND,
    LOAD_ABSENT,
    LOAD_FAILED,
    LOAD_HELD,      /* a statement that affects the row is set aside */
    LOAD_DISCARDED, /* answers no request: a commit that affected this key has been given up */
};

/* The cache key follows, and then the value. Replies may come in any order. */
struct load_reply {
    uint64_t token;
    /* If it was wanted: the value has exactly those of the row's appends that are below this. */
    uint64_t progress_lsn;
    uint32_t flags;
    uint32_t value_length; /* at most node.item_max */
    uint8_t key_length;
    uint8_t outcome;
};

/*
 * Asks for changes to write-through or write-around rows, all or none, in one database. A struct
 * record of that many bytes follows, perhaps in pieces. Only its changes mean anything. No two
 * requests that are under way have a key in common.
 */
struct write_request {
    uint64_t token;     /* returned in the verdict */
    uint64_t after_lsn; /* it must not be applied until checkpointed_lsn has reached this */
    uint64_t record_bytes;
};

enum write_outcome {
    WRITE_DONE,    /* and durable */
    WRITE_REFUSED, /* nothing was or will be changed: a constraint, an outage or request_timeout */
    WRITE_UNKNOWN, /* a commit failed. Whatever came of it, later loads see that. */
};

/* Every request gets one, in any order. */
struct write_verdict {
    uint64_t token;
    uint8_t outcome;
    char
        message[247]; /* for the client, unless it is done: one terminated line, with no CR or LF */
};

/* What control knows that bears on a change of configuration: a bit for each database. */
struct config_terms {
    uint32_t set_aside; /* of the running ones: it has writes that are set aside */
    uint32_t continued; /* of the proposed ones: it has this journal's progress in it */
};

/* One process's view of the channel. */
struct channel {
    struct channel_memory *memory;
    size_t memory_bytes;
    int memory_fd;
    int socket_fd;               /* control only: the connection to the dataplane */
    uint32_t generation;         /* control only: which attachment this is */
    int load_fd;                 /* workers signal it when they have work for control */
    int worker_fds[WORKERS_MAX]; /* signalling one wakes that worker */
};

/* Dataplane: creates the memory and the eventfds. */
int channel_create(struct channel *channel, uint32_t worker_count, struct error *error);

/* Dataplane: hands the channel to the control process that connected as `socket_fd`. */
int channel_offer(const struct channel *channel, int socket_fd, uint32_t generation);

/* Control: attaches. Returns -ENOENT or -ECONNREFUSED if no dataplane serves `data_dir` yet. */
int channel_attach(struct channel *channel, const char *data_dir, struct error *error);

void channel_close(struct channel *channel);

/* Signals an eventfd, and takes a signal back. Neither blocks. */
void channel_signal(int event_fd);
void channel_clear_signal(int event_fd);

/* The value of config_digest for a configuration's text. */
uint64_t channel_config_digest(struct span text);
