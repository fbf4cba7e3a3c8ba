#include "durable/compactor.h"

#include "base/clock.h"

#include <string.h>

#define REST_NS (10 * NS_PER_MS)
#define REST_WHEN_SHORT_NS (200 * NS_PER_US)

void compactor_init(struct compactor *compactor, struct ledger *ledger,
                    const struct outcomes *outcomes)
{
    *compactor = (struct compactor){
        .ledger = ledger, .outcomes = outcomes, .cursor_lsn = ledger->journal->head_lsn};
}

/* The whole value as it is now, so the appends that followed its base are no longer needed. */
static bool copy_forward(struct compactor *compactor, struct store_user *user,
                         struct journal_writer *writer, struct span key, struct entry *entry)
{
    struct record *record = ledger_admit_copy(compactor->ledger, writer, entry);

    if (record == NULL)
        return false;

    char *end = record_put_change((char *)(record + 1), &(struct change){
                                                            .kind = CHANGE_PUT,
                                                            .definition = DEFINITION_PINNED,
                                                            .stale = entry->stale,
                                                            .flags = entry->flags,
                                                            .expires_s = entry->expires_s,
                                                            .key = key,
                                                            .value = {NULL, entry->value_length},
                                                        });

    store_copy_value(user, entry, end - entry->value_length);
    journal_seal(writer, record, end);
    store_amend(user, entry);
    counter_add(&user->counters->journal_copied_bytes, record->length);
    return true;
}

static bool pass_put(struct compactor *compactor, struct store_user *user,
                     struct journal_writer *writer, uint64_t lsn, struct span name)
{
    struct key key = store_key(user, name);
    struct entry entry;

    store_lock(user, store_partition_of(key));

    bool is_live = store_find(user, key, &entry) == FOUND && entry.hold == HOLD_PINNED &&
                   entry.base_lsn == lsn;
    bool passed = !is_live || (atomic_load(&compactor->ledger->is_short_of_journal) &&
                               copy_forward(compactor, user, writer, name, &entry));

    store_unlock(user, store_partition_of(key));
    return passed;
}

static bool copy_carried(struct compactor *compactor, struct store_user *user,
                         struct journal_writer *writer)
{
    struct change change = {
        .kind = CHANGE_OUTCOMES,
        .key = SPAN(""),
        .value = {(const char *)compactor->carried,
                  compactor->carried_count * sizeof(struct stored_outcome)},
    };

    if (compactor->carried_count == 0)
        return true;

    struct record *record = ledger_admit_outcomes(compactor->ledger, writer, change.value.length);

    if (record == NULL)
        return false;
    journal_seal(writer, record, record_put_change((char *)(record + 1), &change));
    counter_add(&user->counters->journal_copied_bytes, record->length);
    compactor->carried_count = 0;
    return true;
}

static bool pass_outcomes(struct compactor *compactor, struct store_user *user,
                          struct journal_writer *writer, struct span value)
{
    uint32_t needed_s = outcomes_oldest_needed_s(compactor->outcomes, user->now_s);
    size_t count = min_u64(value.length / sizeof(struct stored_outcome), COMPACTOR_OUTCOMES_MAX);

    if (compactor->carried_count + count > COMPACTOR_OUTCOMES_MAX &&
        !copy_carried(compactor, user, writer))
        return false;

    size_t carried_count = compactor->carried_count;
    _Atomic uint32_t *forgotten_s = &writer->journal->forgotten_s;

    for (size_t i = 0; i < count; i++) {
        struct stored_outcome *outcome = &compactor->carried[carried_count];

        memcpy(outcome, value.bytes + i * sizeof(*outcome), sizeof(*outcome));
        if (outcome->ended_s >= needed_s)
            carried_count++;
        else if (outcome->ended_s > *forgotten_s)
            *forgotten_s = outcome->ended_s;
    }
    if (carried_count > compactor->carried_count &&
        !atomic_load(&compactor->ledger->is_short_of_journal))
        return false;
    compactor->carried_count = carried_count;
    return true;
}

static bool holds_buffered_write(const struct record *record)
{
    struct change_cursor cursor = record_changes(record);

    for (struct change change; record_next_change(&cursor, &change);) {
        if (change.definition != DEFINITION_PINNED)
            return true;
    }
    return false;
}

/*
 * Only a pinned put or an outcome can be live. An append's base lies before it and has been passed,
 * and so have the versions that a delete hides.
 */
static bool pass_record(struct compactor *compactor, struct store_user *user,
                        struct journal_writer *writer, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);

    if (record->lsn >= atomic_load(&writer->journal->drained_lsn) && holds_buffered_write(record))
        return false;
    for (struct change change; record_next_change(&cursor, &change);) {
        if (change.definition == DEFINITION_PINNED && change.kind == CHANGE_PUT &&
            !pass_put(compactor, user, writer, record->lsn, change.key))
            return false;
        if (change.kind == CHANGE_OUTCOMES && !pass_outcomes(compactor, user, writer, change.value))
            return false;
    }
    return true;
}

bool compactor_step(struct compactor *compactor, struct store_user *user,
                    struct journal_writer *writer, uint64_t record_count, uint64_t now_ns)
{
    if (now_ns < atomic_load_explicit(&compactor->next_look_ns, memory_order_relaxed) ||
        !spin_try_lock(&compactor->lock))
        return false;

    struct journal *journal = writer->journal;
    bool is_short = atomic_load(&compactor->ledger->is_short_of_journal);
    uint64_t head_lsn = atomic_load(&journal->head_lsn);
    uint64_t safe_lsn = journal_safe_lsn(journal);
    uint64_t start_lsn = compactor->cursor_lsn;
    /* What is passed counts as free only once it is released, so running far ahead is waste. */
    uint64_t stop_lsn =
        min_u64(start_lsn + JOURNAL_SEGMENT_BYTES,
                head_lsn + max_u64(journal->capacity_bytes / 64, 2 * JOURNAL_SEGMENT_BYTES));
    bool is_stuck = start_lsn >= stop_lsn;

    while (!is_stuck && record_count-- > 0 && compactor->cursor_lsn < stop_lsn) {
        const struct record *record = journal_record(journal, compactor->cursor_lsn);

        is_stuck =
            compactor->cursor_lsn >= safe_lsn || !pass_record(compactor, user, writer, record);
        if (!is_stuck)
            compactor->cursor_lsn += record->length;
    }

    uint64_t passed_bytes = compactor->cursor_lsn - head_lsn;
    bool released =
        (passed_bytes >= JOURNAL_SEGMENT_BYTES || (passed_bytes > 0 && is_stuck && is_short)) &&
        copy_carried(compactor, user, writer) && journal_release(journal, compactor->cursor_lsn);
    bool has_moved = compactor->cursor_lsn > start_lsn;

    if (is_stuck)
        atomic_store(&compactor->next_look_ns,
                     now_ns + (is_short || start_lsn >= stop_lsn ? REST_WHEN_SHORT_NS : REST_NS));
    spin_unlock(&compactor->lock);
    return has_moved || released;
}
