/*
 * A private, verified copy of a journal's log, for tools. It is what a crash at one moment would
 * have left, so a node may be writing the journal meanwhile. Unlike recovery it reads past damage.
 */
#pragma once

#include "journal/catalog.h"
#include "journal/header.h"
#include "journal/record.h"

#define SNAPSHOT_HOLES_MAX 64

/* Acknowledged records that cannot be read. */
struct hole {
    uint64_t lsn;
    uint64_t offset; /* in the journal */
    uint64_t length;
};

struct snapshot {
    struct journal_header header; /* its catalog is the snapshot's own copy */
    struct catalog *catalog;
    uint64_t head_lsn;
    uint64_t tail_lsn;
    char *records; /* from head to tail, with pads in place of holes */
    size_t mapped_bytes;
    bool has_torn_tail;

    uint64_t lost_bytes;
    size_t hole_count;
    struct hole holes[SNAPSHOT_HOLES_MAX]; /* the first ones */
};

/* Call snapshot_free() whatever these return. They fail only if the header is unreadable. */
int snapshot_take(struct snapshot *snapshot, const char *journal, uint64_t size_bytes,
                  struct error *error);
int snapshot_open(struct snapshot *snapshot, const char *path, struct error *error);
void snapshot_free(struct snapshot *snapshot);

/* Fails, with the remedy, if there is a hole. */
int snapshot_check_whole(const struct snapshot *snapshot, const char *path, struct error *error);

#define SNAPSHOT_EACH(record, snapshot)                                                   \
    for (const struct record *(record) = snapshot_record(snapshot, (snapshot)->head_lsn); \
         (record) != NULL; (record) = snapshot_record(snapshot, (record)->lsn + (record)->length))

/* `lsn` is where a record starts, or the tail, which gives NULL. */
static inline const struct record *snapshot_record(const struct snapshot *snapshot, uint64_t lsn)
{
    return lsn < snapshot->tail_lsn
               ? (const struct record *)(snapshot->records + (lsn - snapshot->head_lsn))
               : NULL;
}

/* The database that is still to get the record, as far as the journal knows, or NULL. */
const char *snapshot_pending_for(const struct snapshot *snapshot, const struct record *record);
