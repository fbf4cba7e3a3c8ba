#include "drain/backlog.h"

#include "base/array.h"

#include <string.h>
#include <xxhash.h>

/* Shared by all that keeps the journal's order. A key that hashes to it only waits for more. */
#define ORDER_TOKEN 0

void backlog_restart(struct backlog *backlog, uint64_t lsn)
{
    backlog->end_lsn = lsn;
    backlog->first = backlog->count = backlog->unapplied_count = backlog->token_count = 0;
}

void backlog_destroy(struct backlog *backlog)
{
    free(backlog->records);
    free(backlog->tokens);
}

bool backlog_add(struct backlog *backlog, const struct schema *schema, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    struct pending added = {.lsn = record->lsn,
                            .length = record->length,
                            .epoch = record->epoch,
                            .first_token = (uint32_t)backlog->token_count};
    bool keeps_order = false;

    if (!ARRAY_RESERVE(backlog->records, backlog->capacity, backlog->count + 1) ||
        !ARRAY_RESERVE(backlog->tokens, backlog->token_capacity,
                       backlog->token_count + record->change_count + 1))
        return false;
    for (struct change change; schema_next_change(schema, &cursor, &change);) {
        keeps_order |= schema_keeps_order(schema, change.definition);
        added.extends |= change_extends(change.kind);
        if (change.kind != CHANGE_STATEMENT)
            backlog->tokens[backlog->token_count++] =
                (uint32_t)XXH3_64bits_withSeed(change.key.bytes, change.key.length, backlog->seed);
    }
    if (keeps_order || backlog->token_count == added.first_token)
        backlog->tokens[backlog->token_count++] = ORDER_TOKEN;
    added.token_count = (uint16_t)(backlog->token_count - added.first_token);
    backlog->records[backlog->count++] = added;
    backlog->unapplied_count++;
    return true;
}

uint64_t backlog_base_lsn(const struct backlog *backlog)
{
    return backlog->first < backlog->count ? backlog->records[backlog->first].lsn
                                           : backlog->end_lsn;
}

struct pending *backlog_find(const struct backlog *backlog, uint64_t lsn)
{
    for (size_t low = backlog->first, high = backlog->count; low < high;) {
        size_t middle = low + (high - low) / 2;

        if (backlog->records[middle].lsn == lsn)
            return &backlog->records[middle];
        if (backlog->records[middle].lsn < lsn)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

void backlog_mark_applied(struct backlog *backlog, struct pending *record)
{
    backlog->unapplied_count -= !record->is_applied;
    record->is_applied = true;
}

static void move_to_front(struct backlog *backlog)
{
    uint32_t first_token = backlog->records[backlog->first].first_token;

    backlog->count -= backlog->first;
    backlog->token_count -= first_token;
    memmove(backlog->records, backlog->records + backlog->first,
            backlog->count * sizeof(*backlog->records));
    memmove(backlog->tokens, backlog->tokens + first_token,
            backlog->token_count * sizeof(*backlog->tokens));
    backlog->first = 0;
    for (size_t i = 0; i < backlog->count; i++)
        backlog->records[i].first_token -= first_token;
}

void backlog_settle(struct backlog *backlog)
{
    while (backlog->first < backlog->count && backlog->records[backlog->first].is_applied)
        backlog->first++;
    if (backlog->first == backlog->count)
        backlog_restart(backlog, backlog->end_lsn);
    else if (backlog->first > backlog->count / 2)
        move_to_front(backlog);
}
