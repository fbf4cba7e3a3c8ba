/*
 * The journal as its owner sees it: a ring of records in one total order. It starts no thread and
 * reaches its medium only through medium.h, so a simulation can cut the power at any point.
 *
 *     head <= safe <= tail        drained <= safe
 *
 * Workers append at the tail, in parallel. Records below `safe` are durable. One cleaner at a time
 * releases old records, and one keeper thread calls journal_sync(), which moves the head.
 */
#pragma once

#include "journal/catalog.h"
#include "journal/medium.h"
#include "journal/record.h"

#include <stdatomic.h>

/* No record starts further than this past the safe LSN. It bounds a torn tail. */
#define JOURNAL_UNSAFE_BYTES_MAX (32 * MIB)
#define JOURNAL_WRITER_EXTENTS 32

/* Where the journal shows its progress, and reads the drain's. */
struct journal_marks {
    _Atomic uint64_t *safe_lsn;
    _Atomic uint64_t *head_lsn;
    _Atomic uint64_t *drained_lsn;
};

/* One worker's records since its last journal_flush(). */
struct journal_writer {
    CACHE_ALIGNED _Atomic uint64_t oldest_lsn; /* or UINT64_MAX if it has none */
    struct journal *journal;
    unsigned extent_count;
    struct extent extents[JOURNAL_WRITER_EXTENTS];
};

struct journal {
    struct medium *medium;
    char *ring;
    uint64_t id;
    uint64_t capacity_bytes;
    uint64_t start_lsn;
    uint32_t epoch;
    unsigned writer_count;
    struct journal_marks marks;
    struct catalog *catalog;
    uint64_t torn_records; /* that recovery found past the end */

    CACHE_ALIGNED _Atomic uint64_t tail_lsn;

    /* As the last durable checkpoint has them. */
    CACHE_ALIGNED _Atomic uint64_t head_lsn;
    _Atomic uint64_t drained_lsn;

    /* From the cleaner: the head may move to released_lsn once release_after_lsn is safe. */
    CACHE_ALIGNED _Atomic uint64_t released_lsn;
    _Atomic uint64_t release_after_lsn;
    _Atomic uint32_t forgotten_s; /* for the next checkpoint */

    struct journal_header header; /* the keeper's */
    struct journal_writer writers[WORKERS_MAX];
};

/*
 * Finds the log's end and verifies all before it. Changes nothing, except that it formats a blank
 * medium with the identity `new_id`. The journal owns the medium from here on, even on failure.
 * Then replay its records from head to tail, update its catalog, and call journal_start().
 */
struct journal *journal_open(struct medium *medium, uint64_t new_id, struct error *error);

/* Erases a torn tail, makes all that is kept durable, and lets the writers append. */
int journal_start(struct journal *journal, unsigned writer_count, struct journal_marks marks,
                  struct error *error);

/*
 * For the keeper: takes a new catalog, even on failure, and writes it. Records may use what it adds
 * after two checkpoints and journal_begin_epoch(). After -EIO the journal must not be used again.
 */
int journal_redefine(struct journal *journal, struct catalog *catalog, struct error *error);

/* No writer may be running. The drain merges no records across the start of an epoch. */
static inline void journal_begin_epoch(struct journal *journal)
{
    journal->epoch = journal->header.checkpoint.epoch;
}

void journal_close(struct journal *journal);

/* As header_ring_offset(), but from fields that share no cache line with the keeper's. */
static inline uint64_t journal_offset(const struct journal *journal, uint64_t lsn)
{
    return (lsn - journal->start_lsn) % journal->capacity_bytes;
}

/* Between head and tail, and safe. */
static inline struct record *journal_record(const struct journal *journal, uint64_t lsn)
{
    return (struct record *)(journal->ring + journal_offset(journal, lsn));
}

static inline uint64_t journal_safe_lsn(const struct journal *journal)
{
    return atomic_load(journal->marks.safe_lsn);
}

static inline uint64_t journal_free_bytes(const struct journal *journal)
{
    uint64_t head_lsn = atomic_load(&journal->head_lsn);
    uint64_t used_bytes = atomic_load(&journal->tail_lsn) - head_lsn;

    return journal->capacity_bytes - min_u64(used_bytes, journal->capacity_bytes);
}

/*
 * Takes the next LSN for a record of `length` bytes, if that leaves `keep_free_bytes`. Otherwise
 * returns NULL. Callers take turns at this, under a lock of their own; the rest is parallel. The
 * caller sets the type and the changes, and must then seal the record.
 */
struct record *journal_reserve(struct journal_writer *writer, uint64_t length,
                               uint64_t keep_free_bytes);

/* `end` is the end of the record's last change. */
void journal_seal(struct journal_writer *writer, struct record *record, char *end);

/*
 * Ends a worker's burst, once all its records are sealed. On a direct medium they become durable
 * here, with one fence; otherwise the keeper has to be woken. Returns whether there were any.
 */
bool journal_flush(struct journal_writer *writer);

/*
 * Says that no record below `lsn` is needed, given those that have been reserved so far. Returns
 * false while an earlier release is under way.
 */
bool journal_release(struct journal *journal, uint64_t lsn);

/* Whether journal_sync() has records to make durable or a release to carry out. */
bool journal_needs_sync(const struct journal *journal);

/* Whether the last checkpoint is behind the safe LSN or the drain. */
bool journal_checkpoint_is_behind(const struct journal *journal);

/*
 * The keeper's step: makes sealed records durable, and writes a checkpoint if it is asked to or a
 * release is due. After a failure the journal must not be used again.
 */
int journal_sync(struct journal *journal, bool checkpoint, uint64_t cas_floor);

/* Flushes the log from one LSN up to another, which may wrap around the ring. */
int journal_flush_range(struct journal *journal, uint64_t from_lsn, uint64_t to_lsn);
