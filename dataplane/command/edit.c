/*
 * How a write happens: it secures its memory, takes its LSN, and publishes, all under its keys'
 * locks. So the store's order is the journal's, and a write that has an LSN cannot fail.
 */
#include "command/command.h"

#define RELATIVE_EXPTIME_MAX_S (30 * 24 * 60 * 60)

static void plan(struct edit *edit, enum change_kind kind, struct span bytes)
{
    enum keyspace_mode mode = edit->keyspace->mode;

    edit->kind = kind;
    edit->bytes = bytes;
    edit->whole = NULL;
    edit->definition = edit->keyspace->definition;
    edit->is_journalled = keyspace_is_journalled(edit->keyspace);
    edit->is_through = keyspace_is_through(edit->keyspace);
    edit->after = (struct entry){
        .value_length = (uint32_t)bytes.length,
        .key_length = (uint8_t)edit->key.name.length,
    };
    if (edit->is_journalled)
        edit->after.hold = mode == KEYSPACE_PINNED ? HOLD_PINNED : HOLD_PENDING;
    else /* It may be computed from a value that is not safe yet. */
        edit->after.lsn = edit->before.lsn;
}

void edit_put(struct edit *edit, struct span value, uint32_t flags, uint32_t expires_s)
{
    plan(edit, CHANGE_PUT, value);
    edit->after.flags = flags;
    edit->after.expires_s = expires_s;
}

void edit_extend(struct edit *edit, enum change_kind kind, struct span bytes)
{
    plan(edit, kind, bytes);
    edit->after.lsn = edit->before.lsn;
    edit->after.base_lsn = edit->before.base_lsn;
    edit->after.base_bytes = edit->before.base_bytes;
    edit->after.value_length += edit->before.value_length;
    edit->after.flags = edit->before.flags;
    edit->after.expires_s = edit->before.expires_s;
}

void edit_delete(struct edit *edit)
{
    plan(edit, CHANGE_DELETE, SPAN(""));
    if (edit->keyspace->mode == KEYSPACE_WRITE_BACK)
        edit->after.kind = ENTRY_TOMBSTONE;
    else
        edit->after = (struct entry){0};
}

/* It goes on guarding the row for a delete that is still pending. */
void edit_keep_in_cache(struct edit *edit)
{
    if (!keyspace_has_table(edit->keyspace))
        return;
    edit->is_journalled = edit->is_through = false;
    edit->after.hold = edit->before.hold;
    edit->after.lsn = edit->before.lsn;
}

enum step edit_need_room(struct executor *executor, uint64_t bytes, uint32_t count)
{
    if (likely(count == 0 || store_has_room(&executor->user, bytes, count)))
        return STEP_DONE;
    executor->wanted_bytes = bytes;
    executor->wanted_count = count;
    return STEP_NEEDS_ROOM;
}

const char *edit_new_value(struct executor *executor, const struct edit *edit)
{
    char *value = executor->scratch;
    bool is_append = edit->kind == CHANGE_APPEND;

    if (!is_append && edit->kind != CHANGE_PREPEND)
        return edit->bytes.bytes;
    if (edit->whole != NULL)
        return edit->whole;
    store_copy_value(&executor->user, &edit->before,
                     is_append ? value : value + edit->bytes.length);
    memcpy(is_append ? value + edit->before.value_length : value, edit->bytes.bytes,
           edit->bytes.length);
    return value;
}

static void publish(struct executor *executor, struct edit *edit)
{
    if (edit->key.name.length == 0)
        return;
    if (edit->after.cas == 0 && edit_leaves_item(edit)) {
        edit->after.cas = store_next_cas(&executor->user, edit->key);
        counter_add(&executor->counters->total_items, edit->after.kind == ENTRY_VALUE);
    }
    if (!edit_leaves_item(edit) || edit->is_quarantined) {
        store_remove(&executor->user, edit->key, edit->after.lsn);
        return;
    }
    /* Sessions commit one at a time, so this only rises. */
    if (edit->kind == CHANGE_GUARD)
        atomic_store(&executor->node->guard_lsn, edit->after.lsn);
    store_put(&executor->user, edit->key, &edit->after, edit_new_value(executor, edit));
}

char *edit_put_change(char *at, const struct edit *edit)
{
    return record_put_change(at, &(struct change){
                                     .kind = edit->kind,
                                     .definition = edit->definition,
                                     .stale = edit->after.stale,
                                     .flags = edit->after.flags,
                                     .expires_s = edit->after.expires_s,
                                     .key = edit->key.name.length > 0 ? edit->key.name : SPAN(""),
                                     .value = edit->bytes,
                                 });
}

static void fill_record(struct executor *executor, struct record *record, const struct edit *edits,
                        size_t count)
{
    char *end = (char *)(record + 1);

    for (const struct edit *edit = edits; edit < edits + count; edit++) {
        if (edit->is_journalled)
            end = edit_put_change(end, edit);
    }
    journal_seal(executor->writer, record, end);
    executor->record_count++;
    counter_add(&executor->counters->journal_records, 1);
    counter_add(&executor->counters->journal_bytes, record->length);
}

enum step edit_commit(struct executor *executor, struct call *call, struct edit *edits,
                      size_t count)
{
    uint64_t item_bytes = 0;
    uint32_t item_count = 0;
    bool is_journalled = false;

    for (const struct edit *edit = edits; edit < edits + count; edit++) {
        if (unlikely(edit->is_through))
            return through_send(executor, call, NULL, edits, count);
        is_journalled |= edit->is_journalled;
        if (edit_leaves_item(edit)) {
            item_bytes += store_footprint(edit->after.key_length, edit->after.value_length);
            item_count++;
        }
    }
    if (edit_need_room(executor, item_bytes, item_count) != STEP_DONE)
        return STEP_NEEDS_ROOM;

    if (is_journalled) {
        enum refusal refusal;
        struct record *record =
            ledger_admit(&executor->node->ledger, executor->writer, edits, count, &refusal);

        if (record == NULL)
            return refusal == REFUSED_HELD_FULL ? STEP_WAIT_HELD : STEP_WAIT_JOURNAL;
        call_reveal(call, record->lsn);
        fill_record(executor, record, edits, count);
    }
    for (size_t i = 0; i < count; i++)
        publish(executor, &edits[i]);
    return STEP_DONE;
}

enum step edit_amend(struct executor *executor, struct call *call, struct edit *edit)
{
    const struct entry *before = &edit->before;
    const struct entry *after = &edit->after;
    bool is_journalled = before->hold == HOLD_PINNED &&
                         (after->expires_s != before->expires_s || after->stale != before->stale);
    bool needs_more_room = after->accessed_s != 0 && before->accessed_s == 0 && before->flags == 0;

    if (!is_journalled && !needs_more_room) {
        store_amend(&executor->user, after);
        return STEP_DONE;
    }
    store_copy_value(&executor->user, before, executor->scratch);
    edit->kind = CHANGE_PUT;
    edit->bytes = (struct span){executor->scratch, before->value_length};
    edit->definition = DEFINITION_PINNED;
    edit->is_journalled = is_journalled;
    edit->is_through = false;
    return edit_commit(executor, call, edit, 1);
}

uint32_t expiry_of(const struct executor *executor, int64_t exptime)
{
    if (exptime <= 0)
        return exptime == 0 ? 0 : LONG_AGO_S;
    if (exptime <= RELATIVE_EXPTIME_MAX_S)
        return executor->user.now_s + (uint32_t)exptime;
    return (uint32_t)min_u64((uint64_t)exptime, UINT32_MAX);
}

void result_describe(const struct executor *executor, const struct entry *entry,
                     struct result *result)
{
    result->value = (struct span){executor->scratch, entry->value_length};
    result->cas = entry->cas;
    result->flags = entry->flags;
    result->ttl_s = ttl_of(executor, entry->expires_s);
    result->is_stale = entry->stale;
}
