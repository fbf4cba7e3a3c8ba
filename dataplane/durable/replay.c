#include "durable/replay.h"

#include "base/log.h"
#include "durable/placeholder.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The store's own bound. No release has accepted a longer value. */
#define VALUE_BYTES_MAX (128 * MIB)

struct replayer {
    struct replay *replay;
    struct store_user *user;
    const struct record *record;
    char *scratch;
    size_t scratch_bytes;
    bool may_have_strays;
    struct escaped stray; /* a pinned key whose keyspace is no longer pinned */
};

static bool grow_scratch(struct replayer *replayer, size_t bytes)
{
    if (bytes <= replayer->scratch_bytes)
        return true;
    free(replayer->scratch);
    replayer->scratch = malloc(2 * bytes);
    replayer->scratch_bytes = replayer->scratch != NULL ? 2 * bytes : 0;
    return replayer->scratch != NULL;
}

static void raise_barrier(struct replayer *replayer, uint64_t lsn)
{
    replayer->replay->load_barrier_lsn = max_u64(replayer->replay->load_barrier_lsn, lsn + 1);
}

/* What a change makes of an item. All zero if it leaves none. */
static struct entry plan(struct replayer *replayer, const struct change *change,
                         const struct entry *before)
{
    const struct record *record = replayer->record;
    bool is_pinned = change->definition == DEFINITION_PINNED;
    struct entry after = {
        .lsn = record->origin_lsn,
        .value_length = (uint32_t)change->value.length,
        .flags = change->flags,
        .expires_s = change->expires_s,
        .key_length = (uint8_t)change->key.length,
        .hold = is_pinned ? HOLD_PINNED : HOLD_PENDING,
        .stale = change->stale,
    };

    if (change->kind == CHANGE_GUARD)
        return (struct entry){.lsn = record->lsn,
                              .flags = change->flags,
                              .key_length = after.key_length,
                              .kind = ENTRY_GUARD,
                              .hold = HOLD_PENDING};
    if (change->kind == CHANGE_DELETE) {
        after.kind = ENTRY_TOMBSTONE;
        after.value_length = 0;
        return is_pinned ? (struct entry){0} : after;
    }
    if (is_pinned && after.expires_s != 0 && after.expires_s <= replayer->user->now_s)
        return (struct entry){0};
    if (change->kind == CHANGE_PUT) {
        after.base_lsn = record->lsn;
        after.base_bytes = ledger_base_bytes(&after, record->change_count);
        return after;
    }

    /* A pinned append without its base is followed by a copy that holds it, or by a delete. */
    if (is_pinned && before->hold != HOLD_PINNED)
        return (struct entry){0};
    after.base_lsn = before->base_lsn;
    after.base_bytes = before->base_bytes;
    after.value_length += before->value_length;
    if (before->hold != HOLD_NONE && before->kind != ENTRY_PLACEHOLDER)
        return after;

    after.kind = ENTRY_PLACEHOLDER;
    after.value_length += (uint32_t)sizeof(struct delta);
    if (before->hold == HOLD_NONE)
        after.value_length += (uint32_t)sizeof(struct placeholder);
    if (after.value_length <= replayer->replay->value_bytes_max)
        return after;
    raise_barrier(replayer, record->lsn);
    return (struct entry){0};
}

static const char *compose(struct replayer *replayer, const struct change *change,
                           const struct entry *before, const struct entry *after)
{
    char *value = replayer->scratch;
    size_t added = change->value.length;
    bool goes_first = change->kind == CHANGE_PREPEND && after->kind == ENTRY_VALUE;

    if (change->kind != CHANGE_APPEND && change->kind != CHANGE_PREPEND)
        return change->value.bytes;
    if (before->item != NULL)
        store_copy_value(replayer->user, before, goes_first ? value + added : value);
    else
        memset(value, 0, sizeof(struct placeholder));
    if (after->kind == ENTRY_PLACEHOLDER)
        memcpy(value + after->value_length - added - sizeof(struct delta),
               &(struct delta){replayer->record->lsn, (uint32_t)added, change->kind},
               sizeof(struct delta));
    memcpy(goes_first ? value : value + after->value_length - added, change->value.bytes, added);
    return value;
}

/* Returns the room that it lacks, or 0 once the change is applied. */
static uint64_t try_change(struct replayer *replayer, struct key key, const struct change *change,
                           bool only_drops)
{
    struct store_user *user = replayer->user;
    struct entry before;

    store_find(user, key, &before);
    if (only_drops && before.hold == HOLD_PINNED)
        return 0;

    struct entry after = only_drops ? (struct entry){0} : plan(replayer, change, &before);
    uint64_t footprint = store_footprint(key.name.length, after.value_length);

    if (after.key_length != 0 &&
        (after.value_length > VALUE_BYTES_MAX || !grow_scratch(replayer, after.value_length + 1)))
        return UINT64_MAX;
    if (after.key_length != 0 && !store_has_room(user, footprint, 1))
        return footprint;

    if (before.hold == HOLD_PENDING && change->definition == DEFINITION_PINNED &&
        change->kind != CHANGE_GUARD)
        raise_barrier(replayer, before.lsn);
    ledger_note(replayer->replay->ledger, &before, &after);
    if (after.key_length == 0) {
        store_remove(user, key, 0);
        return 0;
    }
    after.cas = store_next_cas(user, key);
    store_put(user, key, &after, compose(replayer, change, &before, &after));
    replayer->replay->value_bytes_max =
        max_u64(replayer->replay->value_bytes_max, after.value_length);
    return 0;
}

static int refuse_for_memory(struct error *error)
{
    return error_set(error, ENOMEM,
                     "its pinned items and pending writes do not fit in memory; raise "
                     "node.memory to what it was when they were written");
}

static int apply(struct replayer *replayer, const struct change *change, bool only_drops,
                 struct error *error)
{
    struct store_user *user = replayer->user;
    struct key key = store_key(user, change->key);

    if (change->kind == CHANGE_GUARD && !only_drops)
        key = store_guard_key(key);
    for (;;) {
        store_lock(user, store_partition_of(key));
        uint64_t lacking = try_change(replayer, key, change, only_drops);
        store_unlock(user, store_partition_of(key));

        if (lacking == 0)
            return 0;
        if (!store_make_room(user, lacking, 1))
            return refuse_for_memory(error);
    }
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
        outcomes_recover(outcomes, outcome);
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

int replay_journal(struct replay *replay, struct error *error)
{
    const struct journal *journal = replay->ledger->journal;
    struct replayer replayer = {.replay = replay, .user = replay->user};
    int status = 0;

    replay->outcomes->forgotten_s = journal->forgotten_s;
    for (uint64_t lsn = journal->head_lsn; status == 0 && lsn < journal->tail_lsn;
         lsn += replayer.record->length) {
        replayer.record = journal_record(journal, lsn);

        struct change_cursor cursor = record_changes(replayer.record);

        for (struct change change; status == 0 && record_next_change(&cursor, &change);)
            status = replay_change(&replayer, &change, error);
        store_tidy(replay->user);
    }
    free(replayer.scratch);
    if (status == 0 && !store_promise_room(replay->user, replay->worker_count))
        return refuse_for_memory(error);
    return status == 0 && replayer.may_have_strays ? refuse_strays(&replayer, error) : status;
}
