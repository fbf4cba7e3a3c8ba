/*
 * Runs requests against the store and the journal, for one worker. It never blocks: a request that
 * has to wait has changed nothing, holds nothing, and is run again from its start.
 */
#pragma once

#include "buffer.h"
#include "command/request.h"
#include "command/through.h"
#include "node.h"

struct parser;
struct turnover;

enum step {
    STEP_DONE,
    STEP_MORE,    /* part of a long reply has been written; run it again for the next part */
    STEP_UNKNOWN, /* it may or may not have happened, so no reply would be true */
    STEP_WAIT_LOAD,
    STEP_WAIT_DRAIN, /* or for anything else that control has to do first */
    STEP_WAIT_JOURNAL,
    STEP_WAIT_HELD,     /* pinned and pending data is at its cap */
    STEP_WAIT_OUTCOMES, /* as many are kept as may be */
    STEP_WAIT_LEASE,
    STEP_WAIT_VERDICT, /* its write is with the database */
    /* Among commands only: executor_run() sees to it and tries again. */
    STEP_NEEDS_ROOM,
    STEP_NEEDS_SESSIONS,
};

/* One attempt at one request. */
struct call {
    const struct request *request;
    struct key key; /* if the request has one */
    /* The CAS clock when its client began to wait, or else UINT64_MAX. */
    uint64_t waiting_since;
    uint64_t *ticket; /* kept between attempts, and 0 unless its write is with the database */

    /* For replies of many lines. */
    const struct parser *parser;
    struct buffer *output;
    uint64_t *cursor; /* kept between the parts, and 0 before the first */

    struct result result;
    uint64_t reveals_lsn; /* the reply must not leave until this record is safe */

    /* With STEP_WAIT_LEASE: no use trying again until lease_version() of this differs. */
    uint64_t awaited_hash;
    uint32_t awaited_version;
};

struct quick_call {
    const struct request *request;
    struct key key;
    struct lead *lead;
    const struct parser *parser;
    struct buffer *output;
    uint64_t reveals_lsn; /* the answer sets it */
};

/* A reply from control, as far as it has arrived. */
struct arriving_load {
    struct load_reply reply;
    size_t received_bytes; /* of the key and the value */
    bool has_header;
    char *bytes;
};

struct executor {
    struct store_user user;
    struct node *node;
    struct worker_counters *counters;
    struct journal_writer *writer; /* NULL without a journal */
    uint64_t record_count;         /* since the last executor_end_burst() */
    char *scratch;                 /* for any one value */

    /* What STEP_NEEDS_ROOM asks for. */
    uint64_t wanted_bytes;
    uint32_t wanted_count;

    struct channel_lane *lane;
    uint32_t generation;
    bool has_control;
    bool has_asked; /* for something that control has not been told of */
    struct arriving_load arriving;

    const struct turnover *turnover; /* while the store has items of an old configuration */
    bool has_sessions_lock;
    struct key_set *keys;
    struct tickets tickets;
};

/* Call on the worker's thread. */
int executor_init(struct executor *executor, struct node *node, unsigned index,
                  struct error *error);
void executor_destroy(struct executor *executor);

/*
 * Reads the time and the drain's progress, and takes in control's answers. True if there were any.
 */
bool executor_begin_burst(struct executor *executor, uint64_t now_ns);

enum step executor_run(struct executor *executor, struct call *call);

/*
 * Does what executor_run() and proto_reply() would for a plain get, but takes no lock and copies
 * the value straight into the reply. Returns false, with nothing done, if it cannot.
 */
bool executor_answer_quickly(struct executor *executor, struct quick_call *call);

/* Starts the load that a request will need, while an earlier one on its connection waits. */
void executor_look_ahead(struct executor *executor, struct call *call);

/* Turns a wait that has lasted too long into the request's result, or returns STEP_UNKNOWN. */
enum step executor_give_up(struct executor *executor, struct call *call, enum step step);

/*
 * Tidies the store and the journal, and flushes the burst's records. Returns whether the journal
 * changed; on a medium that is not direct, the keeper then has work.
 */
bool executor_end_burst(struct executor *executor, uint64_t now_ns);
