/* Reads a batch of rows from one database. Blocks; one thread at a time. */
#pragma once

#include "base/list.h"
#include "channel/channel.h"
#include "channel/held.h"
#include "db/db.h"

#define FETCH_LOADS_MAX 256

/* A worker's request for a row, until its reply has been sent. */
struct load {
    struct list link;
    const struct keyspace_config *keyspace;
    uint32_t lane;
    uint64_t after_lsn;
    uint64_t deadline_ms;
    bool wants_progress;
    bool is_held;
    char *value; /* of a row that was found */
    struct load_reply reply;
    char key[KEY_BYTES_MAX];
};

struct fetch {
    const struct database_config *database;
    struct db *db; /* NULL until it is needed, and after a failure */
    const struct held *held;
    uint64_t journal_id;
    uint64_t value_bytes_max;

    /* For one batch: different keys of one keyspace, whose outcomes start as LOAD_FAILED. */
    struct load *loads[FETCH_LOADS_MAX];
    size_t count;
    uint64_t drained_lsn; /* as it was before the batch began */
    bool failed;          /* for at least one of them */
    struct error error;
};

/* Fills in the replies. */
void fetch_run(struct fetch *fetch);

void load_free_all(struct list *loads);
