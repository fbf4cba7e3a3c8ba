/* The client's side of memcached's text protocol, as far as the workloads use it. Does no I/O. */
#pragma once

#include "operation.h"

#include <string.h>

/* A request is at most this much longer than its piece. */
#define TEXT_REQUEST_OVERHEAD_BYTES (KEY_BYTES_MAX + 64)

#define TEXT_LINE_BYTES_MAX 1024

struct text_dialect {
    const struct value_format *format;
    bool reads_with_mg;
};

/* Returns the end of what it wrote. */
char *text_write_request(const struct text_dialect *dialect, const struct operation *operation,
                         char *out);

/*
 * Returns how many bytes the reply takes, or 0 if it is incomplete. After OUTCOME_GARBLED and
 * OUTCOME_ABANDONED, requests and replies are out of step and the connection is of no more use.
 */
size_t text_read_reply(const struct text_dialect *dialect, const struct operation *operation,
                       struct span input, struct reply *reply);

/* Reads a reply that is a line of `line_bytes`, a value of `length` and an ending. */
static inline size_t text_read_value(struct span input, size_t line_bytes, size_t length,
                                     struct span ending, struct reply *reply)
{
    size_t total = line_bytes + length + ending.length;

    if (input.length < total)
        return 0;
    if (memcmp(input.bytes + line_bytes + length, ending.bytes, ending.length) == 0)
        *reply = (struct reply){OUTCOME_DONE, {input.bytes + line_bytes, length}};
    else
        *reply = (struct reply){OUTCOME_GARBLED, {input.bytes, total}};
    return total;
}

/* Reads a reply of one line, as garbled until the caller knows better. An endless one is cut. */
static inline size_t text_read_line(struct span input, struct reply *reply)
{
    const char *newline = memchr(input.bytes, '\n', min_u64(input.length, TEXT_LINE_BYTES_MAX));

    if (newline == NULL) {
        *reply = (struct reply){OUTCOME_GARBLED, input};
        return input.length < TEXT_LINE_BYTES_MAX ? 0 : TEXT_LINE_BYTES_MAX;
    }

    size_t length = (size_t)(newline + 1 - input.bytes);

    *reply = (struct reply){OUTCOME_GARBLED, {input.bytes, length - min_u64(length, 2)}};
    return length;
}
