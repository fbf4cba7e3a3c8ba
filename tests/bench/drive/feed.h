/* A port with no network behind it: it makes up a worker's requests, and checks the replies. */
#pragma once

#include "loadgen/keys.h"
#include "worker.h"

#define FEED_CLIENTS 64 /* each with one request in a turn */

struct work {
    uint64_t keys;
    uint64_t value_bytes;
    uint64_t write_percent;
    uint64_t ttl_s;
    uint64_t appends;  /* writes are appends, not sets */
    uint64_t zipfian;  /* keys are chosen by Zipf's law, not uniformly */
    uint64_t in_order; /* keys are taken in order, from `first_key` on, and wrap at `keys` */
    uint64_t first_key;
};

struct feed_client {
    struct link link;
    bool is_waiting;
    char *request;
};

struct feed {
    struct port port;
    struct work work;
    struct random random;
    uint32_t *chosen_keys;
    char write_tail[64];
    size_t write_tail_length;

    uint64_t limit; /* of `sent` */
    uint64_t sent;
    uint64_t answered;
    uint64_t faults; /* replies that were neither a hit nor STORED */
    struct feed_client clients[FEED_CLIENTS];
};

/* Becomes the worker's only port. The worker frees it. */
struct feed *feed_attach(struct worker *worker);

void feed_begin(struct feed *feed, const struct work *work, uint64_t limit);
