/*
 * A window on one database's records in the journal: which have been applied, and which depend on
 * which. Does no I/O.
 *
 * Two records depend on each other if they share a key, or both keep the journal's order. Any set
 * that holds all that its members depend on may be applied ahead of the rest. A record that extends
 * a value is the exception: a load must be able to tell by one LSN whether the row has it.
 */
#pragma once

#include "drain/schema.h"

#define BACKLOG_RECORDS_MAX (1U << 20)

struct pending {
    uint64_t lsn;
    uint32_t length;
    uint32_t epoch;
    uint32_t first_token; /* its tokens are the hashes of all that it may share with others */
    uint16_t token_count;
    bool extends;
    bool is_applied;
};

struct backlog {
    uint64_t end_lsn; /* every record of the database's below this has been added */
    uint64_t seed;
    /* The first is never applied. Adding or settling moves them. */
    struct pending *records;
    size_t first;
    size_t count;
    size_t capacity;
    size_t unapplied_count;
    uint32_t *tokens;
    size_t token_count;
    size_t token_capacity;
};

/* Some unapplied records, by their places in `records`, in order. */
struct choice {
    uint32_t *places;
    size_t count;
    size_t capacity;
    bool extends; /* one of them does, so they all go into one transaction */
};

/* Forgets all, and goes on from this LSN. */
void backlog_restart(struct backlog *backlog, uint64_t lsn);
void backlog_destroy(struct backlog *backlog);

/* Here and below, false means that memory ran out. */
bool backlog_add(struct backlog *backlog, const struct schema *schema, const struct record *record);

static inline bool backlog_is_full(const struct backlog *backlog)
{
    return backlog->count - backlog->first >= BACKLOG_RECORDS_MAX;
}

/* All below this have been applied. */
uint64_t backlog_base_lsn(const struct backlog *backlog);

/* NULL if the window has no record with that LSN. */
struct pending *backlog_find(const struct backlog *backlog, uint64_t lsn);

void backlog_mark_applied(struct backlog *backlog, struct pending *record);
/* Drops the applied records at the front. */
void backlog_settle(struct backlog *backlog);

/* choose.c */

struct choice_limits {
    size_t count;
    uint64_t bytes; /* but there is room for one record of any length */
};

bool backlog_choose_oldest(const struct backlog *backlog, struct choice_limits limits,
                           struct choice *choice);

/* Chooses those that these records need, or the oldest if they cannot go ahead. */
bool backlog_choose_for(const struct backlog *backlog, const uint64_t *lsns, size_t lsn_count,
                        struct choice_limits limits, struct choice *choice);

/* Deals a choice into shares, so that no record depends on one in another share. */
bool backlog_spread(const struct backlog *backlog, const struct choice *choice,
                    struct choice *shares, size_t share_count);

/* progress.c */

struct text {
    char *bytes;
    size_t capacity;
};

/* The progress once the first `count` of a choice have been applied too. It lies in `text`. */
bool backlog_progress(const struct backlog *backlog, const struct choice *choice, size_t count,
                      struct text *text, struct db_progress *progress);

/* What the lanes' rows say together. */
struct stored_progress {
    uint64_t lsn;
    uint64_t end_lsn; /* nothing from here on has been applied */
    uint64_t *ahead;  /* in any order. The caller frees it. */
    size_t ahead_count;
    size_t ahead_capacity;
};

int progress_read(struct db *db, struct stored_progress *stored, struct error *error);
