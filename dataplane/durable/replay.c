#include "durable/replayer.h"

#include <errno.h>
#include <string.h>

#define BATCH_CHANGES 32
#define READ_AHEAD_BYTES (4 * KIB)

static int refuse_for_memory(struct error *error)
{
    return error_set(error, ENOMEM,
                     "its pinned items and pending writes do not fit in memory; raise "
                     "node.memory to what it was when they were written");
}

static int apply(struct replayer *replayer, const struct change *change, bool only_drops,
                 struct error *error)
{
    return replayer_apply(replayer, change, only_drops) ? 0 : refuse_for_memory(error);
}

static int keep_definition(const struct journal *journal, const struct change *change,
                           struct error *error)
{
    bool is_known = change->kind == CHANGE_STATEMENT
                        ? catalog_find_statement(journal->catalog, change->definition) != NULL
                        : catalog_find(journal->catalog, change->definition) != NULL;

    if (!is_known)
        return error_set(error, EBADMSG,
                         "it is damaged: a pending write has a definition that its catalog lacks; "
                         "restore it from a copy");
    catalog_keep(journal->catalog, change->definition);
    return 0;
}

static void replay_outcomes(struct outcomes *outcomes, struct span value)
{
    struct stored_outcome outcome;

    for (size_t at = 0; at + sizeof(outcome) <= value.length; at += sizeof(outcome)) {
        memcpy(&outcome, value.bytes + at, sizeof(outcome));
        outcomes_recover(outcomes, outcome, true);
    }
}

/* The guard stands for whatever was pending on its key. */
static int replay_guard(struct replayer *replayer, const struct change *change, struct error *error)
{
    int status = apply(replayer, change, true, error);

    replayer->replay->guard_lsn = replayer->record->lsn;
    return status == 0 ? apply(replayer, change, false, error) : status;
}

static int replay_change(struct replayer *replayer, const struct change *change,
                         struct error *error)
{
    const struct journal *journal = replayer->replay->ledger->journal;
    bool has_drained = replayer->record->lsn < journal->drained_lsn;

    if (change->kind == CHANGE_OUTCOMES) {
        replay_outcomes(replayer->replay->outcomes, change->value);
        return 0;
    }
    if (change->kind == CHANGE_STATEMENT)
        return has_drained ? 0 : keep_definition(journal, change, error);
    if (change->kind == CHANGE_GUARD)
        return has_drained ? 0 : replay_guard(replayer, change, error);

    const struct keyspace *keyspace = keyspaces_find(replayer->replay->keyspaces, change->key);

    if (change->definition == DEFINITION_PINNED) {
        replayer->may_have_strays |= keyspace->mode != KEYSPACE_PINNED;
        return apply(replayer, change, false, error);
    }
    if (has_drained)
        return 0;
    if (keep_definition(journal, change, error) != 0)
        return -EBADMSG;

    /* Written under another configuration. It still drains, and may reach any key's row. */
    bool is_foreign = change->definition != keyspace->definition;

    if (is_foreign)
        raise_barrier(replayer, replayer->record->lsn);
    return apply(replayer, change, is_foreign, error);
}

static void note_stray(void *context, struct span key, const struct entry *entry)
{
    struct replayer *replayer = context;

    if (entry->hold == HOLD_PINNED &&
        keyspaces_find(replayer->replay->keyspaces, key)->mode != KEYSPACE_PINNED)
        replayer->stray = log_escape(key);
}

static int refuse_strays(struct replayer *replayer, struct error *error)
{
    uint64_t cursor = 0;

    do
        cursor = store_scan(replayer->user, cursor, note_stray, replayer);
    while (cursor != 0 && replayer->stray.text[0] == '\0');
    if (replayer->stray.text[0] == '\0')
        return 0;
    return error_set(error, EINVAL,
                     "it holds pinned items such as \"%s\" that are in no pinned keyspace now; "
                     "pin their keyspace again, and delete them before you change it",
                     replayer->stray.text);
}

/* Where replay has read to. */
struct reading {
    uint64_t next_lsn;
    const struct record *record;
    struct change_cursor cursor;
};

static bool read_change(const struct journal *journal, struct reading *reading,
                        struct change *change)
{
    while (!record_next_change(&reading->cursor, change)) {
        if (reading->next_lsn >= journal->tail_lsn)
            return false;
        reading->record = journal_record(journal, reading->next_lsn);
        __builtin_prefetch((const char *)reading->record + READ_AHEAD_BYTES);
        reading->cursor = record_changes(reading->record);
        reading->next_lsn += reading->record->length;
    }
    return true;
}

/* In batches, so that the store's cache misses overlap. */
static int replay_changes(struct replayer *replayer, struct error *error)
{
    const struct journal *journal = replayer->replay->ledger->journal;
    struct reading reading = {.next_lsn = journal->head_lsn};
    int status = 0;

    for (size_t count = BATCH_CHANGES; status == 0 && count == BATCH_CHANGES;) {
        const struct record *records[BATCH_CHANGES];
        struct change changes[BATCH_CHANGES];
        struct key keys[BATCH_CHANGES];
        struct lead leads[BATCH_CHANGES];

        for (count = 0; count < BATCH_CHANGES && read_change(journal, &reading, &changes[count]);
             count++) {
            records[count] = reading.record;
            keys[count] = store_key(replayer->user, changes[count].key);
            store_prefetch_bucket(replayer->user, keys[count]);
        }
        for (size_t i = 0; i < count; i++)
            store_prefetch_item(replayer->user, keys[i], &leads[i]);
        for (size_t i = 0; i < count; i++)
            store_prefetch_value(replayer->user, keys[i], &leads[i]);
        for (size_t i = 0; status == 0 && i < count; i++) {
            replayer->record = records[i];
            replayer->key = keys[i];
            status = replay_change(replayer, &changes[i], error);
        }
        store_tidy(replayer->user);
    }
    return status;
}

int replay_journal(struct replay *replay, struct error *error)
{
    struct replayer replayer = {.replay = replay, .user = replay->user};

    replay->outcomes->forgotten_s = replay->ledger->journal->forgotten_s;
    list_init(&replayer.annexes);

    int status = replay_changes(&replayer, error);

    if (!replayer_finish(&replayer, status == 0))
        return refuse_for_memory(error);
    if (status == 0 && !store_promise_room(replay->user, replay->worker_count))
        return refuse_for_memory(error);
    return status == 0 && replayer.may_have_strays ? refuse_strays(&replayer, error) : status;
}
