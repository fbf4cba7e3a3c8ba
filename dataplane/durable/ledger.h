/*
 * The ledger admits writes to the journal, and keeps the accounts that make "full" never mean
 * "stuck". Any thread may call it, also under a key's lock.
 *
 * - Pinned and pending items may take only part of the store.
 * - Pinned items may take only part of the journal, so cleaning it always frees something.
 * - Each pinned item is owed the journal space to delete it, and to copy forward what appends have
 *   added to it. Ordinary writes leave that debt free, and slack for cleaning besides.
 */
#pragma once

#include "base/spin.h"
#include "channel/channel.h"
#include "command/request.h"
#include "durable/edit.h"
#include "journal/journal.h"

struct holdings {
    int64_t pinned_items;
    int64_t pinned_memory_bytes;
    int64_t pinned_journal_bytes;
    int64_t debt_bytes;
    int64_t pending_memory_bytes;
};

struct ledger {
    struct journal *journal;
    int64_t held_memory_limit_bytes;
    int64_t pinned_journal_limit_bytes;
    uint64_t slack_bytes;
    unsigned range_shift;
    size_t range_count;

    CACHE_ALIGNED struct spin lock;
    struct holdings holdings;
    /* Pending memory by ranges of LSNs, so that it is released without visiting the items. */
    int64_t *ranges;
    uint64_t settled_lsn; /* writes below this are no longer counted as pending */
    uint64_t last_pending_lsn;

    CACHE_ALIGNED atomic_bool is_short_of_journal; /* cleaning is due */
    atomic_bool has_refused;                       /* since the keeper last looked */
};

enum refusal { REFUSED_JOURNAL_FULL, REFUSED_HELD_FULL };

int ledger_init(struct ledger *ledger, struct journal *journal, struct error *error);
void ledger_destroy(struct ledger *ledger);

/* `value_bytes_max` is the longest value that there is or can be. */
int ledger_set_limits(struct ledger *ledger, uint64_t held_memory_limit_bytes,
                      uint64_t value_bytes_max, struct error *error);

/*
 * Reserves one record for the edits that are journalled, of which there is at least one, and gives
 * every edit's `after` its place in the log. The caller holds their locks, and fills the record in.
 */
struct record *ledger_admit(struct ledger *ledger, struct journal_writer *writer,
                            struct edit *edits, size_t count, enum refusal *refusal);

/* Reserves a record for a copy of a pinned item, and makes that the item's base. */
struct record *ledger_admit_copy(struct ledger *ledger, struct journal_writer *writer,
                                 struct entry *entry);

/* Reserves a record for copies of outcomes. They take less than the records that they were in. */
struct record *ledger_admit_outcomes(struct ledger *ledger, struct journal_writer *writer,
                                     size_t value_bytes);

/*
 * A sealed record, or NULL if the journal's head has passed it. Until a record is given back no
 * other is admitted, so nothing overwrites it.
 */
const struct record *ledger_borrow(struct ledger *ledger, uint64_t lsn);
void ledger_give_back(struct ledger *ledger);

/* Accounts for a change that takes no journal space and cannot be refused. */
void ledger_note(struct ledger *ledger, const struct entry *before, const struct entry *after);

/* For store_user.pinned_expired, with the ledger as its context. */
void ledger_note_expiry(void *ledger, const struct entry *entry);

/* Call when the journal's head or drained LSN has moved. */
void ledger_settle(struct ledger *ledger);

void ledger_report(struct ledger *ledger, struct journal_status *status);

/* The most that the changes of one record may take. */
static inline uint64_t ledger_changes_bytes_max(uint64_t value_bytes_max)
{
    return max_u64(MULTIAPPEND_BYTES_MAX, value_bytes_max) +
           (uint64_t)MULTIAPPEND_PARTS_MAX * CHANGE_HEADER_BYTES;
}

/* At 12 bytes each once they have been copied, these take 15% of the journal. */
static inline uint64_t ledger_outcomes_max(const struct ledger *ledger)
{
    return ledger->journal->capacity_bytes / 80;
}

/* The share of its record that a put owns. */
static inline uint32_t ledger_base_bytes(const struct entry *entry, size_t change_count)
{
    uint64_t bytes = change_bytes(entry->key_length, entry->value_length);

    return (uint32_t)(change_count == 1 ? record_bytes(bytes) : bytes);
}
