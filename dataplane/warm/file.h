/*
 * The file in which a stopped node keeps its cache: a header, and then blocks of session outcomes
 * and of items. Each block has its own checksum, and any whole blocks from the start are of use, so
 * the file is never synced. It holds nothing of the store's layout. docs/restarts.md has the
 * format.
 */
#pragma once

#include "base/error.h"

#include <stdio.h>

struct warm_header {
    char magic[8];
    uint32_t version;
    uint32_t forgotten_s; /* every session outcome of a later time is in the file or the journal */
    uint64_t stopped_wall_ns;
    /* The journal as the node left it. All 0 if it had none. */
    uint64_t journal_id;
    uint64_t journal_tail_lsn;
    uint64_t checksum;
};

enum warm_block_kind { WARM_OUTCOMES = 1, WARM_ITEMS = 2 };

enum warm_mark { WARM_STALE = 1, WARM_FETCHED = 2 };

/* The key and the value follow. */
struct warm_item {
    uint64_t keyspace_digest;
    uint32_t value_length;
    uint32_t flags;
    uint32_t expires_s;
    uint8_t key_length;
    uint8_t marks;
} __attribute__((packed));

/* For writing or for reading. Set `stream`, and zero the rest. */
struct warm_file {
    FILE *stream;
    uint64_t chain; /* the last checksum, which seeds the next */
    char *block;
    size_t block_bytes;
    size_t capacity;
    int status; /* of the first write that failed; none is made after it */
};

/* Fills in the magic, the version and the checksum. */
void warm_write_header(struct warm_file *file, struct warm_header *header);
/* Room at the end of the block, or NULL after a failure. */
char *warm_extend_block(struct warm_file *file, size_t bytes);
void warm_write_block(struct warm_file *file, enum warm_block_kind kind);

/* Gives -EPROTO for a version that this release does not know. */
int warm_read_header(struct warm_file *file, struct warm_header *header, struct error *error);
/* Returns the kind of the next block, which is then in `block`; 0 at the end, or -EBADMSG. */
int warm_read_block(struct warm_file *file);

/* Takes the next item from the front of a block. False if no whole one is there. */
bool warm_take_item(struct span *block, struct warm_item *item, struct span *key,
                    struct span *value);

/* Returns the status of all the writes. */
int warm_close(struct warm_file *file);
