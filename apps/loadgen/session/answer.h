/* Replies to transactions, as both protocols give them to a client. Does no I/O. */
#pragma once

#include "base/util.h"

enum answer_kind {
    ANSWER_PART,  /* of a longer reply, and of no interest */
    ANSWER_VALUE, /* a part too */

    /* Each of the rest ends a reply. */
    ANSWER_DONE,
    ANSWER_COMMITTED,
    ANSWER_PREPARED,
    ANSWER_ABORT,
    ANSWER_UNKNOWN,
    ANSWER_REFUSED,  /* the server could not do it just now */
    ANSWER_REJECTED, /* it never will */
    ANSWER_GARBLED,
};

struct answer {
    enum answer_kind kind;
    struct span name;  /* of a value's key, in the text protocol */
    uint32_t number;   /* in MySQL's, a value's key, a prepared statement, or the rows found */
    struct span bytes; /* the value, or words for the log */
};

/*
 * Each reads one answer and returns its length, or 0 if it is incomplete. One with a value above
 * `value_bytes_max` is garbled.
 */
typedef size_t answer_reader(struct span input, size_t value_bytes_max, struct answer *answer);

answer_reader answer_read_text;

/* For a client that has CLIENT_DEPRECATE_EOF, and selects only a key and a value. */
answer_reader answer_read_mysql;
