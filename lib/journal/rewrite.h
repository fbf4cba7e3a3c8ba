/*
 * Writing what a snapshot holds as a new journal of the same identity, without what has been
 * replaced or has drained. A backup is just such a journal, with no room to spare.
 *
 * A database's progress names pending records by their LSNs. So those either keep their LSNs, or
 * all move to above anything that a database has seen.
 */
#pragma once

#include "journal/medium.h"
#include "journal/snapshot.h"

struct rewrite {
    const struct snapshot *snapshot;
    /*
     * Optional. Tells of pending records that their database has, though the journal did not know.
     */
    bool (*is_applied)(const void *context, const char *database, uint64_t lsn);
    const void *context;
    uint64_t first_lsn;   /* if not 0, the records move to here; that takes `is_applied` */
    uint32_t forgotten_s; /* if not 0, sessions until then may have committed unrecorded */

    /* From rewrite_plan(). */
    struct move *moves;
    size_t move_count;
    struct survivors *survivors;
    uint64_t head_lsn;
    uint64_t drained_lsn;
    uint64_t tail_lsn;
    uint64_t pinned_items;
    uint64_t pending_commits;
    uint64_t delete_bytes; /* of the records that would delete every pinned item */
};

/* Call rewrite_free() whatever it returns. */
int rewrite_plan(struct rewrite *rewrite, struct error *error);
void rewrite_free(struct rewrite *rewrite);

/* The least journal.size that holds it, and the least on which a node is sure to have room. */
uint64_t rewrite_backup_bytes(const struct rewrite *rewrite);
uint64_t rewrite_working_bytes(const struct rewrite *rewrite);

/* The medium must be all zeros, and large enough. It is no journal until all is durable. */
int rewrite_onto(const struct rewrite *rewrite, struct medium *medium, struct error *error);

/* Writes a new file beside `path`, and gives it that name once it is whole. */
int rewrite_to_file(const struct rewrite *rewrite, const char *path, uint64_t size_bytes,
                    struct error *error);
