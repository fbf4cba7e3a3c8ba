/*
 * Runs the requests of many connections as one batch: parse them all and prefetch their buckets,
 * then execute while prefetching the items of those ahead. The cache misses thus overlap.
 */
#pragma once

#include "connection.h"

#define BURST_JOBS_MAX 64

struct job {
    struct connection *connection;
    struct key key;
    struct lead lead;
    /* Where the connection was before this request, and goes back to if it has to wait. */
    uint32_t offset;
    struct parser parser;
    struct request request;
};

struct burst {
    unsigned count;
    uint64_t finished_count; /* of requests; the worker takes it after each turn */
    struct job jobs[BURST_JOBS_MAX];
    char keys[BURST_JOBS_MAX][KEY_BYTES_MAX];
    struct append_part parts[MULTIAPPEND_PARTS_MAX];
};

/* Gives each of the worker's ready connections its share of one turn. */
void burst_run(struct worker *worker);
