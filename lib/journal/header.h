/*
 * The first megabyte of a journal: what it is, how far it is in use, and its catalog. The ring of
 * records follows. These functions work on memory; making it durable is the caller's job.
 */
#pragma once

#include "base/error.h"

#define JOURNAL_FORMAT_VERSION 1
#define JOURNAL_SEGMENT_BYTES MIB
#define JOURNAL_HEADER_BYTES MIB
#define JOURNAL_BLOCK_BYTES (4 * KIB)
#define JOURNAL_FIRST_LSN 64 /* so that 0 can mean "none" */

struct extent {
    uint64_t offset;
    uint64_t length;
};

/* Written once. */
struct superblock {
    char magic[8];
    uint32_t version;
    uint32_t segment_bytes;
    uint64_t id;
    uint64_t capacity_bytes; /* of the ring */
    uint64_t start_lsn;      /* that lies at the ring's start; 0 unless it has been rewritten */
    uint64_t checksum;
};

/* Written to two places in turn, so that a torn one leaves the one before. */
struct checkpoint {
    uint64_t sequence;
    uint64_t head_lsn;         /* recovery starts here */
    uint64_t safe_lsn;         /* a log that ends below this is damaged */
    uint64_t drained_lsn;      /* buffered writes below this are in their databases */
    uint64_t cas_floor;        /* about the highest CAS that had been given out */
    uint64_t catalog_sequence; /* 0 before there is a catalog */
    uint32_t epoch;            /* rises with each start, and each new catalog */
    uint32_t forgotten_s;      /* the latest Unix time of a session outcome that has been dropped */
    uint64_t checksum;
};

struct journal_header {
    struct superblock superblock;
    struct checkpoint checkpoint;
    struct span catalog; /* points into the journal */
};

static inline uint64_t header_ring_offset(const struct superblock *superblock, uint64_t lsn)
{
    return (lsn - superblock->start_lsn) % superblock->capacity_bytes;
}

/* Whether nothing is stored here, apart from what an interrupted formatting leaves. */
bool header_is_blank(const char *journal, uint64_t size_bytes);

int header_read(const char *journal, uint64_t size_bytes, struct journal_header *header,
                struct error *error);

/*
 * Each returns what it wrote. The superblock's magic is written apart, once the rest is durable: it
 * is one word, which no power cut tears. The last two first advance their sequence in `header`.
 */
struct extent header_write_superblock(char *journal, struct superblock *superblock);
struct extent header_write_magic(char *journal, const struct superblock *superblock);
struct extent header_write_checkpoint(char *journal, struct journal_header *header);
int header_write_catalog(char *journal, struct journal_header *header, struct span catalog,
                         struct extent *written, struct error *error);
