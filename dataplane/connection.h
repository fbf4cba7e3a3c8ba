/*
 * A client's connection, above the port: the input that has not been run, and the replies that
 * have not left. Replies leave in order, each once all that it reveals is safe. Only the worker
 * that owns a connection touches it.
 */
#pragma once

#include "base/list.h"
#include "command/executor.h"
#include "port/port.h"
#include "proto/proto.h"

/* A connection runs no more requests while it has this much to send. */
#define CONNECTION_OUTPUT_BYTES_MAX (256 * KIB)
#define CONNECTION_GATES_MAX 4

enum stall {
    STALL_NONE,
    STALL_OUTPUT, /* until its replies have left */
    STALL_PARKED, /* its next request waits for room or for a load */
    STALL_LOGIN,  /* it is in the lobby, and has not authenticated */
    STALL_CLOSING,
};

enum activity { ACTIVITY_IDLE, ACTIVITY_READING, ACTIVITY_PARKED, ACTIVITY_WRITING };

/* The output from `position` on stays until the record at `lsn` is safe. */
struct gate {
    uint64_t position;
    uint64_t lsn;
    uint64_t made_ns;
};

/* It covers the requests that had arrived when the first of them was parked. */
struct wait {
    uint64_t since_cas; /* UINT64_MAX if there is none */
    uint64_t remaining_bytes;
    uint64_t deadline_ns; /* of the parked request or of the login, or 0 */
    uint32_t version;     /* of the partition or the lease that it waits for, when it was parked */
    uint16_t place;       /* of that version; STORE_PARTITIONS if there is no one key */
    uint8_t step;         /* what it is parked for */
    uint8_t failed_step;  /* what a request gave up on; those behind it do not wait for that */
};

struct connection {
    struct link *link;
    struct worker *worker;
    struct list ready; /* in worker.ready while this turn or the next has work for it */
    struct span lent;  /* the input, if the port still holds all of it */
    struct buffer input;
    struct buffer output;
    uint32_t parsed_bytes;
    uint32_t wanted_bytes; /* the parser needs this much beyond them */
    uint8_t stall;
    uint8_t gate_count;
    bool is_resuming; /* its next request was parked, and may be again */
    bool is_skipping; /* the rest of a multi-get that failed */
    bool is_paused;
    bool has_ended;
    bool is_broken;
    bool is_counted; /* against connections_max */
    uint8_t lobby_requests;
    uint16_t lobby_bytes;
    /* Other workers read these two and `link`, while it has a seat in the roster. */
    _Atomic uint8_t activity;
    _Atomic uint32_t active_s;
    uint32_t seat; /* if it is counted */
    struct parser parser;
    uint64_t sent_bytes;
    struct wait wait;

    uint64_t ticket; /* of a write that is with the database */
    uint64_t cursor; /* of a reply that is written in parts */
    struct gate gates[CONNECTION_GATES_MAX];
    struct list parked; /* in the worker's parking, or in its lobby */
    struct list gated;
    struct list all;
};

static inline struct span connection_input(const struct connection *connection)
{
    return connection->lent.length > 0 ? connection->lent : buffer_span(&connection->input);
}

static inline bool connection_can_run(const struct connection *connection)
{
    size_t left = connection_input(connection).length - connection->parsed_bytes;

    return connection->stall == STALL_NONE && left > 0 && left >= connection->wanted_bytes;
}

/* Has the worker look at it in this turn. */
void connection_wake(struct connection *connection);

/* Holds back the output from `offset` on until `lsn` is safe. */
void connection_gate(struct connection *connection, size_t offset, uint64_t lsn);

/* Whether its first gate has opened, or has been shut for too long. */
bool connection_gate_is_due(const struct connection *connection, uint64_t safe_lsn);

/* Ends its turn: keeps the rest of its input, and sends what may leave. It may free it. */
void connection_settle(struct connection *connection, uint64_t safe_lsn);

void connection_close(struct connection *connection, bool reset);
