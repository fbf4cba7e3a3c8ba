/* An access trace: one big-endian 32-bit key for each request, plain or compressed with xz. */
#pragma once

#include "base/error.h"

#include <stdio.h>

#define TRACE_REQUESTS_MAX 250000000

/* Keys are renumbered from 0, in the order in which they first appear. */
struct trace {
    uint32_t *keys;
    size_t request_count;
    uint32_t key_count;
};

/* Reads to the end of the file, which may be a pipe. After a failure, too, it must be destroyed. */
int trace_read(struct trace *trace, FILE *file, size_t requests_max, struct error *error);
void trace_destroy(struct trace *trace);
