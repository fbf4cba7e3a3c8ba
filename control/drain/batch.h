/* Sorts a stretch of the journal into parts that a database takes in order. Does no I/O. */
#pragma once

#include "drain/plan.h"
#include "journal/catalog.h"

enum part_kind {
    PART_ROWS,   /* merged from records of one change each, so each row stands or falls alone */
    PART_MIXED,  /* merged from any records without statements; a refusal would tear one of them */
    PART_COMMIT, /* one record, all or none */
};

/* A transaction may end after any part. */
struct part {
    struct list link;
    enum part_kind kind;
    struct list writes;
    uint64_t end_lsn;
    uint64_t write_count;
    uint64_t change_count;
    char *refusal; /* of a commit: the database's words */
};

struct batch {
    const struct catalog *catalog;
    const char *database;
    /* A record of several changes that starts below this gets a part of its own. */
    uint64_t unmerged_below_lsn;
    struct list parts;

    struct plan plan; /* the part that is still open */
    enum part_kind kind;
    uint32_t epoch;
};

/* Each returns 0 or -ENOMEM. After a failure the batch must be cleared. */
int batch_init(struct batch *batch, const struct catalog *catalog, const char *database);
/* Or -EBADMSG, if the record does not fit the catalog. */
int batch_add(struct batch *batch, const struct record *record, uint64_t end_lsn);
/* Closes the open part. Nothing between the last part and `end_lsn` is for this database. */
int batch_close_part(struct batch *batch, uint64_t end_lsn);

void batch_drop_part(struct part *part);
void batch_clear(struct batch *batch);
void batch_destroy(struct batch *batch);

/* Takes the prefix off a change's key. Returns NULL if the change is not to a row of a keyspace. */
const struct keyspace_config *batch_find_row(const struct catalog *catalog, struct change *change);
