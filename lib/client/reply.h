/* Reads a server's replies, a line or a block at a time. No I/O and no state. */
#pragma once

#include "base/util.h"

#define REPLY_LINE_BYTES_MAX (4 * KIB)
#define VALUE_BYTES_MAX GIB

enum reply_kind {
    REPLY_PARTIAL, /* more input is needed */
    REPLY_MALFORMED,
    REPLY_OK,
    REPLY_STORED,
    REPLY_NOT_STORED,
    REPLY_DELETED,
    REPLY_NOT_FOUND,
    REPLY_NUMBER,
    REPLY_VALUE,
    REPLY_LEASE,
    REPLY_PENDING,   /* `text` is the journal, and `value` the database */
    REPLY_STATEMENT, /* `text` is its name, `number` its LSN, and `value` its arguments */
    REPLY_END,
    REPLY_COMMITTED,
    /* From here on they are refusals. */
    REPLY_ABORT,
    REPLY_BACK_OFF,
    REPLY_UNKNOWN, /* also the SERVER_ERROR that says so */
    REPLY_CLIENT_ERROR,
    REPLY_SERVER_ERROR,
};

struct reply {
    enum reply_kind kind;
    size_t length;    /* of the input that it takes */
    struct span text; /* the key of a value or a lease, an error's cause, or else the line */
    struct span value;
    uint64_t number; /* or a value's flags */
};

/* The reply at the front of `input`, into which it points. */
struct reply reply_parse(struct span input);
