#include "durable/ledger.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define PINNED_PERCENT 60
#define CLEANING_STARTS_AT_ONE_IN 6 /* of the journal being left for ordinary writes */
#define RANGE_SHIFT_MIN 16
#define RANGES_MAX 65536

int ledger_init(struct ledger *ledger, struct journal *journal, struct error *error)
{
    *ledger = (struct ledger){
        .journal = journal,
        .range_shift = RANGE_SHIFT_MIN,
        .settled_lsn = max_u64(journal->drained_lsn, journal->head_lsn),
    };
    while (journal->capacity_bytes >> ledger->range_shift > RANGES_MAX)
        ledger->range_shift++;
    /* Twice the journal's worth, since its tail may move on before the last move is settled. */
    ledger->range_count = 2 * (journal->capacity_bytes >> ledger->range_shift) + 4;
    ledger->ranges = calloc(ledger->range_count, sizeof(*ledger->ranges));
    return ledger->ranges != NULL ? 0 : error_from_errno(error, "cannot keep its accounts");
}

void ledger_destroy(struct ledger *ledger)
{
    free(ledger->ranges);
}

int ledger_set_limits(struct ledger *ledger, uint64_t held_memory_limit_bytes,
                      uint64_t value_bytes_max, struct error *error)
{
    uint64_t capacity_bytes = ledger->journal->capacity_bytes;
    uint64_t copy_bytes_max = record_bytes(change_bytes(KEY_BYTES_MAX, value_bytes_max));

    /*
     * All of a record is copied before any of it is released. A copy may also need a pad at the
     * end of the ring, while the last lap's pad is still there.
     */
    ledger->slack_bytes =
        record_bytes(ledger_changes_bytes_max(value_bytes_max)) + 2 * copy_bytes_max;
    if (ledger->slack_bytes > capacity_bytes / 3)
        return error_set(error, ENOSPC,
                         "at %" PRIu64 " MiB it is too small for values of %" PRIu64 " bytes; "
                         "lower node.item_max",
                         (capacity_bytes + JOURNAL_HEADER_BYTES) / MIB, value_bytes_max);
    ledger->held_memory_limit_bytes = (int64_t)held_memory_limit_bytes;
    ledger->pinned_journal_limit_bytes =
        (int64_t)((capacity_bytes - ledger->slack_bytes) * PINNED_PERCENT / 100);
    return 0;
}

static bool counts_as_pending(const struct ledger *ledger, const struct entry *entry)
{
    return entry->hold == HOLD_PENDING && entry->lsn >= ledger->settled_lsn;
}

static int64_t footprint_of(const struct entry *entry)
{
    return (int64_t)store_footprint(entry->key_length, entry->value_length);
}

/* `sign` is 1 or -1. */
static void tally(const struct ledger *ledger, struct holdings *holdings, const struct entry *entry,
                  int64_t sign)
{
    if (counts_as_pending(ledger, entry))
        holdings->pending_memory_bytes += sign * footprint_of(entry);
    if (entry->hold != HOLD_PINNED)
        return;

    int64_t copy_bytes = ledger_base_bytes(entry, 1);
    int64_t delete_bytes = (int64_t)record_bytes(change_bytes(entry->key_length, 0));

    holdings->pinned_items += sign;
    holdings->pinned_memory_bytes += sign * footprint_of(entry);
    holdings->pinned_journal_bytes += sign * (copy_bytes + delete_bytes);
    holdings->debt_bytes += sign * (delete_bytes + copy_bytes - entry->base_bytes);
}

static int64_t *range_of(const struct ledger *ledger, uint64_t lsn)
{
    return &ledger->ranges[(lsn >> ledger->range_shift) % ledger->range_count];
}

static void move_pending(struct ledger *ledger, const struct entry *before,
                         const struct entry *after)
{
    if (counts_as_pending(ledger, before))
        *range_of(ledger, before->lsn) -= footprint_of(before);
    if (counts_as_pending(ledger, after)) {
        *range_of(ledger, after->lsn) += footprint_of(after);
        ledger->last_pending_lsn = max_u64(ledger->last_pending_lsn, after->lsn);
    }
}

static void account(struct ledger *ledger, const struct entry *before, const struct entry *after)
{
    tally(ledger, &ledger->holdings, before, -1);
    tally(ledger, &ledger->holdings, after, 1);
    move_pending(ledger, before, after);
}

static uint64_t reserved_bytes(const struct ledger *ledger, const struct holdings *holdings)
{
    return (uint64_t)holdings->debt_bytes + ledger->slack_bytes;
}

static void judge_shortage(struct ledger *ledger, uint64_t wanted_bytes)
{
    uint64_t ample_bytes =
        (ledger->journal->capacity_bytes - ledger->slack_bytes) / CLEANING_STARTS_AT_ONE_IN;
    bool is_short = journal_free_bytes(ledger->journal) <
                    reserved_bytes(ledger, &ledger->holdings) + max_u64(ample_bytes, wanted_bytes);

    if (is_short != atomic_load_explicit(&ledger->is_short_of_journal, memory_order_relaxed))
        atomic_store(&ledger->is_short_of_journal, is_short);
}

/* Only growth is refused, so that a node over its limits can still shrink. */
static bool exceeds_limits(const struct ledger *ledger, const struct holdings *next,
                           enum refusal *refusal)
{
    const struct holdings *now = &ledger->holdings;
    int64_t held_now = now->pinned_memory_bytes + now->pending_memory_bytes;
    int64_t held_next = next->pinned_memory_bytes + next->pending_memory_bytes;

    *refusal = REFUSED_HELD_FULL;
    if (held_next > held_now && held_next > ledger->held_memory_limit_bytes)
        return true;
    *refusal = REFUSED_JOURNAL_FULL;
    return next->pinned_journal_bytes > now->pinned_journal_bytes &&
           next->pinned_journal_bytes > ledger->pinned_journal_limit_bytes;
}

static struct record *reserve(struct ledger *ledger, struct journal_writer *writer,
                              struct edit *edits, size_t count, uint64_t length,
                              enum refusal *refusal)
{
    struct holdings next = ledger->holdings;
    bool is_owed = count == 1 && edits->before.hold == HOLD_PINNED && !edit_leaves_item(edits);

    for (size_t i = 0; i < count; i++) {
        edits[i].after.lsn = UINT64_MAX;
        tally(ledger, &next, &edits[i].before, -1);
        tally(ledger, &next, &edits[i].after, 1);
    }
    if (exceeds_limits(ledger, &next, refusal))
        return NULL;

    struct record *record =
        journal_reserve(writer, length, is_owed ? 0 : reserved_bytes(ledger, &next));

    if (record == NULL) {
        /* It may need a pad as long as itself, and adds at most as much to the debt. */
        judge_shortage(ledger,
                       2 * length + (uint64_t)llabs(next.debt_bytes - ledger->holdings.debt_bytes));
        return NULL;
    }
    ledger->holdings = next;
    for (size_t i = 0; i < count; i++) {
        edits[i].after.lsn = record->lsn;
        if (edits[i].kind == CHANGE_PUT)
            edits[i].after.base_lsn = record->lsn;
        move_pending(ledger, &edits[i].before, &edits[i].after);
    }
    if (!atomic_load_explicit(&ledger->is_short_of_journal, memory_order_relaxed))
        judge_shortage(ledger, 0);
    return record;
}

struct record *ledger_admit(struct ledger *ledger, struct journal_writer *writer,
                            struct edit *edits, size_t count, enum refusal *refusal)
{
    uint64_t all_change_bytes = 0;
    uint16_t change_count = 0;

    for (size_t i = 0; i < count; i++) {
        if (edits[i].is_journalled) {
            all_change_bytes += change_bytes(edits[i].key.name.length, edits[i].bytes.length);
            change_count++;
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (edits[i].kind == CHANGE_PUT)
            edits[i].after.base_bytes = ledger_base_bytes(&edits[i].after, change_count);
    }

    spin_lock(&ledger->lock);
    struct record *record =
        reserve(ledger, writer, edits, count, record_bytes(all_change_bytes), refusal);
    spin_unlock(&ledger->lock);

    if (record == NULL) {
        atomic_store(&ledger->has_refused, true);
        return NULL;
    }
    record->type = RECORD_WRITE;
    record->change_count = change_count;
    return record;
}

struct record *ledger_admit_copy(struct ledger *ledger, struct journal_writer *writer,
                                 struct entry *entry)
{
    struct entry before = *entry;

    spin_lock(&ledger->lock);
    struct record *record = journal_reserve(writer, ledger_base_bytes(entry, 1), 0);

    if (record != NULL) {
        record->type = RECORD_COPY;
        record->change_count = 1;
        record->origin_lsn = entry->lsn;
        entry->base_lsn = record->lsn;
        entry->base_bytes = ledger_base_bytes(entry, 1);
        account(ledger, &before, entry);
    }
    spin_unlock(&ledger->lock);
    return record;
}

struct record *ledger_admit_outcomes(struct ledger *ledger, struct journal_writer *writer,
                                     size_t value_bytes)
{
    spin_lock(&ledger->lock);
    struct record *record = journal_reserve(writer, record_bytes(change_bytes(0, value_bytes)), 0);
    spin_unlock(&ledger->lock);

    if (record != NULL) {
        record->type = RECORD_COPY;
        record->change_count = 1;
    }
    return record;
}

const struct record *ledger_borrow(struct ledger *ledger, uint64_t lsn)
{
    spin_lock(&ledger->lock);
    if (lsn >= atomic_load(&ledger->journal->head_lsn))
        return journal_record(ledger->journal, lsn);
    spin_unlock(&ledger->lock);
    return NULL;
}

void ledger_give_back(struct ledger *ledger)
{
    spin_unlock(&ledger->lock);
}

void ledger_note(struct ledger *ledger, const struct entry *before, const struct entry *after)
{
    spin_lock(&ledger->lock);
    account(ledger, before, after);
    spin_unlock(&ledger->lock);
}

void ledger_note_expiry(void *ledger, const struct entry *entry)
{
    ledger_note(ledger, entry, &(struct entry){0});
}

void ledger_settle(struct ledger *ledger)
{
    uint64_t range_bytes = UINT64_C(1) << ledger->range_shift;
    uint64_t drained_lsn = max_u64(ledger->journal->drained_lsn, ledger->journal->head_lsn);

    spin_lock(&ledger->lock);

    /* A range is released whole, unless nothing in it or after it is still pending. */
    uint64_t settled_lsn =
        drained_lsn > ledger->last_pending_lsn ? drained_lsn : drained_lsn & ~(range_bytes - 1);

    for (uint64_t lsn = ledger->settled_lsn; lsn < settled_lsn;
         lsn = round_up(lsn + 1, range_bytes)) {
        ledger->holdings.pending_memory_bytes -= *range_of(ledger, lsn);
        *range_of(ledger, lsn) = 0;
    }
    ledger->settled_lsn = max_u64(ledger->settled_lsn, settled_lsn);
    judge_shortage(ledger, 0);
    spin_unlock(&ledger->lock);
}

void ledger_report(struct ledger *ledger, struct journal_status *status)
{
    const struct journal *journal = ledger->journal;

    spin_lock(&ledger->lock);
    struct holdings holdings = ledger->holdings;
    spin_unlock(&ledger->lock);

    counter_set(&status->capacity_bytes, journal->capacity_bytes);
    counter_set(&status->used_bytes, journal->capacity_bytes - journal_free_bytes(journal));
    counter_set(&status->pinned_items, (uint64_t)holdings.pinned_items);
    counter_set(&status->pinned_journal_bytes, (uint64_t)holdings.pinned_journal_bytes);
    counter_set(&status->pinned_journal_limit_bytes, (uint64_t)ledger->pinned_journal_limit_bytes);
    counter_set(&status->pinned_memory_bytes, (uint64_t)holdings.pinned_memory_bytes);
    counter_set(&status->pending_memory_bytes, (uint64_t)holdings.pending_memory_bytes);
    counter_set(&status->held_memory_limit_bytes, (uint64_t)ledger->held_memory_limit_bytes);
}
