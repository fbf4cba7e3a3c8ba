/*
 * A journal record: a header, and changes that happen together or not at all. docs/journal.md
 * describes the format. A record's LSN is the place of its first byte in an endless log.
 */
#pragma once

#include "base/util.h"

#define RECORD_ALIGNMENT 8

enum record_type {
    RECORD_WRITE = 1, /* what a client asked for */
    RECORD_COPY = 2,  /* a pinned item, copied forward whole */
    RECORD_PAD = 3,   /* nothing; the log goes on at the start of the ring */
};

struct record {
    uint64_t checksum; /* of all that follows, seeded with the journal's identity */
    uint64_t lsn;
    uint64_t origin_journal; /* where and when the write was first journalled */
    uint64_t origin_lsn;
    uint32_t length; /* header and padding included */
    uint32_t unsafe; /* when the record was written, the log was safe up to lsn - unsafe */
    uint32_t epoch;  /* the writer's */
    uint16_t change_count;
    uint8_t type;
    uint8_t reserved;
};

enum change_kind {
    CHANGE_PUT = 1,
    CHANGE_DELETE = 2,
    CHANGE_APPEND = 3,
    CHANGE_PREPEND = 4,
    CHANGE_STATEMENT = 5, /* no key; the value is a JSON array of arguments */
    CHANGE_GUARD = 6,     /* the record's statements affect what this key is read from */
    CHANGE_OUTCOMES = 7,  /* no key; the value tells how some sessions ended */
};

/*
 * The definition of a pinned item, a guard and an outcome: of all that no database is to see. Other
 * definitions are in the catalog.
 */
#define DEFINITION_PINNED 0

struct change {
    enum change_kind kind;
    uint16_t definition;
    bool stale;         /* of a put: the meta protocol's mark */
    uint32_t flags;     /* of the item after the change; 0 for a delete */
    uint32_t expires_s; /* likewise; Unix time, or 0 for never */
    struct span key;    /* the cache key, with its prefix */
    struct span value;  /* the whole value of a put, or the bytes that are added */
};

static inline bool change_is_to_pinned_item(const struct change *change)
{
    return change->definition == DEFINITION_PINNED && change->kind <= CHANGE_PREPEND;
}

/* Walks the changes of a record that has been verified. Their spans point into it. */
struct change_cursor {
    const char *next;
    unsigned left;
};

struct change_cursor record_changes(const struct record *record);
bool record_next_change(struct change_cursor *cursor, struct change *change);

/* The bytes that one change takes, and the length of a record whose changes take that many. */
#define CHANGE_HEADER_BYTES 20

static inline uint64_t change_bytes(size_t key_length, size_t value_length)
{
    return CHANGE_HEADER_BYTES + key_length + value_length;
}

static inline uint64_t record_bytes(uint64_t all_change_bytes)
{
    return round_up(sizeof(struct record) + all_change_bytes, RECORD_ALIGNMENT);
}

/* Writes a change at `at` and returns its end. If value.bytes is NULL, the caller fills that in. */
char *record_put_change(char *at, const struct change *change);

/* Pads the record from `end` to its length, and sets its checksum. */
void record_seal(struct record *record, char *end, uint64_t journal_id);

/* Whether the `available` bytes at `record` begin with this journal's record of this LSN. */
bool record_is_valid(const struct record *record, size_t available, uint64_t lsn,
                     uint64_t journal_id);

/* Whether a valid record's changes make sense. Only a faulty or newer writer can fail this. */
bool record_is_understood(const struct record *record);
