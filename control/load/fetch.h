/* Reads a batch of rows from one database, in one snapshot. Blocks; one thread at a time. */
#pragma once

#include "channel/channel.h"
#include "db/db.h"

/* A worker's request for a row, until its reply has been sent. */
struct load {
    struct list link;
    const struct keyspace_config *keyspace;
    uint32_t lane;
    uint64_t after_lsn;
    uint64_t deadline_ms;
    char *value; /* of a row that was found */
    struct load_reply reply;
    char key[KEY_BYTES_MAX];
};

struct fetch {
    const struct database_config *database;
    struct db *db; /* NULL until it is needed, and after a failure */
    uint64_t journal_id;
    uint64_t value_bytes_max;

    /* For one batch: */
    struct list asked;
    uint64_t drained_lsn; /* as it was before the batch began */
    struct list answered;
    bool failed; /* for at least one of them */
    struct error error;
};

/* Moves loads from `asked` to `answered`: at least one, but not all if their values are large. */
void fetch_run(struct fetch *fetch);

void load_free_all(struct list *loads);
