#include "durable/replayer.h"

#include "durable/annex.h"
#include "durable/placeholder.h"

#include <stdlib.h>
#include <string.h>

/* The store's own bound. No release has accepted a longer value. */
#define VALUE_BYTES_MAX (128 * MIB)

static bool grow_scratch(struct replayer *replayer, size_t bytes)
{
    if (bytes <= replayer->scratch_bytes)
        return true;
    free(replayer->scratch);
    replayer->scratch = malloc(2 * bytes);
    replayer->scratch_bytes = replayer->scratch != NULL ? 2 * bytes : 0;
    return replayer->scratch != NULL;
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

static bool is_extension(const struct change *change)
{
    return change->kind == CHANGE_APPEND || change->kind == CHANGE_PREPEND;
}

/* A placeholder keeps prepends in order too, each behind its delta. */
static bool goes_first(const struct change *change, const struct entry *after)
{
    return change->kind == CHANGE_PREPEND && after->kind == ENTRY_VALUE;
}

static size_t extension_bytes(const struct change *change, const struct entry *after)
{
    return change->value.length + (after->kind == ENTRY_PLACEHOLDER ? sizeof(struct delta) : 0);
}

static void write_extension(const struct replayer *replayer, const struct change *change,
                            const struct entry *after, char *at)
{
    struct delta delta = {replayer->record->lsn, (uint32_t)change->value.length, change->kind};

    if (after->kind == ENTRY_PLACEHOLDER)
        at = mempcpy(at, &delta, sizeof(delta));
    memcpy(at, change->value.bytes, change->value.length);
}

static const char *compose(struct replayer *replayer, const struct change *change,
                           const struct entry *stored, const struct entry *after)
{
    char *value = replayer->scratch;
    size_t added = extension_bytes(change, after);

    if (!is_extension(change))
        return change->value.bytes;
    if (stored->item != NULL)
        annex_copy_value(replayer->user, stored, goes_first(change, after) ? value + added : value);
    else
        memset(value, 0, sizeof(struct placeholder));
    write_extension(replayer, change, after,
                    goes_first(change, after) ? value : value + after->value_length - added);
    return value;
}

/* Returns false if the change has to go to the store. */
static bool add_to_annex(struct replayer *replayer, struct key key, const struct change *change,
                         const struct entry *stored, const struct entry *after)
{
    if (!is_extension(change) || stored->item == NULL || after->hold != stored->hold)
        return false;

    struct annex *annex = annex_of(stored);
    size_t added = extension_bytes(change, after);

    if (annex == NULL)
        annex = annex_create(&replayer->annexes, replayer->user, key, stored, added);

    char *place = annex != NULL ? annex_extend(annex, added, goes_first(change, after)) : NULL;

    if (place == NULL)
        return false;
    write_extension(replayer, change, after, place);
    annex->entry = *after;
    return true;
}

/* Returns the room that it lacks for this item, or 0. */
static uint64_t lacking_for(struct replayer *replayer, const struct entry *after)
{
    uint64_t footprint = store_footprint(after->key_length, after->value_length);

    if (after->value_length > VALUE_BYTES_MAX || !grow_scratch(replayer, after->value_length + 1))
        return UINT64_MAX;
    return store_has_room(replayer->user, footprint, 1) ? 0 : footprint;
}

/* Returns the room that it lacks, or 0 once the change is applied. */
static uint64_t try_change(struct replayer *replayer, struct key key, const struct change *change,
                           bool only_drops)
{
    struct store_user *user = replayer->user;
    struct entry stored;

    store_find(user, key, &stored);
    if (only_drops && stored.hold == HOLD_PINNED)
        return 0;

    struct annex *annex = annex_of(&stored);
    const struct entry *before = annex != NULL ? &annex->entry : &stored;
    struct entry after = only_drops ? (struct entry){0} : plan(replayer, change, before);
    uint64_t lacking = after.key_length != 0 ? lacking_for(replayer, &after) : 0;

    if (lacking != 0)
        return lacking;
    if (before->hold == HOLD_PENDING && change->definition == DEFINITION_PINNED &&
        change->kind != CHANGE_GUARD)
        raise_barrier(replayer, before->lsn);
    ledger_note(replayer->replay->ledger, before, &after);
    replayer->replay->value_bytes_max =
        max_u64(replayer->replay->value_bytes_max, after.value_length);
    if (after.key_length == 0) {
        store_remove(user, key, 0);
    } else if (add_to_annex(replayer, key, change, &stored, &after)) {
        return 0;
    } else {
        after.cas = store_next_cas(user, key);
        store_put(user, key, &after, compose(replayer, change, &stored, &after));
    }
    annex_destroy(annex);
    return 0;
}

bool replayer_apply(struct replayer *replayer, const struct change *change, bool only_drops)
{
    struct store_user *user = replayer->user;
    struct key key = replayer->key;

    if (change->kind == CHANGE_GUARD && !only_drops)
        key = store_guard_key(key);
    for (;;) {
        store_lock(user, store_partition_of(key));
        uint64_t lacking = try_change(replayer, key, change, only_drops);
        store_unlock(user, store_partition_of(key));

        if (lacking == 0)
            return true;
        if (!store_make_room(user, lacking, 1))
            return false;
    }
}

/* Gives an item its whole value. Returns false if there is no room for that. */
static bool store_annex(struct replayer *replayer, const struct annex *annex)
{
    struct store_user *user = replayer->user;
    struct entry after = annex->entry;
    struct entry stored;
    uint64_t lacking = lacking_for(replayer, &after);

    if (lacking != 0 && !store_make_room(user, lacking, 1))
        return false;
    store_lock(user, store_partition_of(annex->key));
    store_find(user, annex->key, &stored);
    ASSERT(annex_of(&stored) == annex);
    annex_copy_value(user, &stored, replayer->scratch);
    after.cas = store_next_cas(user, annex->key);
    store_put(user, annex->key, &after, replayer->scratch);
    store_unlock(user, store_partition_of(annex->key));
    return true;
}

bool replayer_finish(struct replayer *replayer, bool stores)
{
    bool has_room = true;

    LIST_EACH (node, &replayer->annexes) {
        struct annex *annex = CONTAINER_OF(node, struct annex, all);

        has_room = has_room && (!stores || store_annex(replayer, annex));
        annex_destroy(annex);
    }
    free(replayer->scratch);
    return has_room;
}
