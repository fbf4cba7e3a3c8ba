#include "command/pending.h"

#include "command/keys.h"
#include "proto/proto.h"

#include <inttypes.h>

/* It goes from the newest commit to the oldest, so the list grows towards its front. */
struct search {
    const struct node *node;
    struct span key;
    uint64_t lsn; /* of the next commit, or 0 */
    uint64_t record_bytes;
    const char *database;
    struct listed_statement *front;
    size_t count;
    char *free_bytes;
};

/* NULL if its declaration has changed: a reader would then patch by the wrong one. */
static const struct statement_config *declared(const struct node *node, uint16_t definition)
{
    for (size_t i = 0; i < node->config->statement_count; i++) {
        if (node->statement_definitions[i] == definition)
            return &node->config->statements[i];
    }
    return NULL;
}

static bool find_guard(struct change_cursor *cursor, struct span key, struct stored_guard *guard)
{
    for (struct change change; record_next_change(cursor, &change);) {
        if (change.kind != CHANGE_GUARD || change.key.length != key.length ||
            memcmp(change.key.bytes, key.bytes, key.length) != 0)
            continue;
        *guard = (struct stored_guard){0};
        memcpy(guard, change.value.bytes, min_u64(change.value.length, sizeof(*guard)));
        return true;
    }
    return false;
}

static size_t count_statements(const struct stored_guard *guard)
{
    size_t count = 0;

    for (size_t i = 0; i < sizeof(guard->statements); i++)
        count += (size_t)__builtin_popcount(guard->statements[i]);
    return count;
}

/* A record's statements follow its guards. */
static bool copy_statements(struct search *search, struct change_cursor *cursor,
                            const struct stored_guard *guard, size_t count)
{
    struct listed_statement *next = search->front - count;
    uint32_t position = 0;

    for (struct change change; next < search->front && position < SESSION_STATEMENTS_MAX &&
                               record_next_change(cursor, &change);) {
        if (change.kind != CHANGE_STATEMENT || !guard_has_statement(guard, position++))
            continue;

        const struct statement_config *statement = declared(search->node, change.definition);

        if (statement == NULL || !database_joins(statement->database, &search->database))
            return false;
        *next++ = (struct listed_statement){
            search->lsn, statement, {search->free_bytes, change.value.length}};
        search->free_bytes = mempcpy(search->free_bytes, change.value.bytes, change.value.length);
    }
    return next == search->front;
}

static bool search_record(struct search *search, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    struct stored_guard guard;

    search->record_bytes += record->length;
    if (search->record_bytes > PENDING_RECORD_BYTES_MAX ||
        !find_guard(&cursor, search->key, &guard))
        return false;

    size_t count = count_statements(&guard);

    if (count == 0 || search->count + count > PENDING_STATEMENTS_MAX ||
        !copy_statements(search, &cursor, &guard, count))
        return false;
    search->front -= count;
    search->count += count;
    search->lsn = guard.previous_lsn;
    return true;
}

/* The record may have drained since this worker last looked, and its place be due for reuse. */
static bool search_next(struct search *search, struct ledger *ledger)
{
    const struct record *record = ledger_borrow(ledger, search->lsn);

    if (record == NULL) {
        search->lsn = 0;
        return true;
    }

    bool is_listed = search_record(search, record);

    ledger_give_back(ledger);
    return is_listed;
}

bool pending_find(struct executor *executor, struct call *call, struct key key,
                  struct pending_list *list)
{
    struct search search = {
        .node = executor->node,
        .key = key.name,
        .lsn = key_guard_lsn(executor, key),
        .front = executor->keys->listed + PENDING_STATEMENTS_MAX,
        .free_bytes = executor->keys->joined,
    };

    call_reveal(call, search.lsn);
    while (search.lsn != 0 && search.lsn >= executor->user.drained_lsn) {
        if (!search_next(&search, &executor->node->ledger))
            return false;
    }
    *list = (struct pending_list){search.front, search.count};
    return true;
}

void pending_reply(const struct executor *executor, const struct pending_list *list,
                   struct buffer *output)
{
    if (list->count == 0)
        return;
    buffer_printf(output, "PENDING %016" PRIx64 " %s\r\n", executor->node->journal->id,
                  list->statements->statement->database);
    for (size_t i = 0; i < list->count; i++) {
        const struct listed_statement *listed = &list->statements[i];

        proto_reply_statement(listed->lsn, listed->statement->name, listed->arguments, output);
    }
}
