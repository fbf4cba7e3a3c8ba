/* The client's side of memcached's text protocol, as far as the workloads use it. Does no I/O. */
#pragma once

#include "operation.h"

/* A request is at most this much longer than its piece. */
#define TEXT_REQUEST_OVERHEAD_BYTES (KEY_BYTES_MAX + 64)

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
