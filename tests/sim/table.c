#include "sim/table.h"

#include <stdlib.h>
#include <string.h>

struct row *table_row(struct table *table, struct span key)
{
    for (struct row *row = table->rows; row < table->rows + table->row_count; row++) {
        if (strlen(row->key) == key.length && memcmp(row->key, key.bytes, key.length) == 0)
            return row;
    }
    ASSERT(table->row_count < TABLE_ROWS_MAX);
    memcpy(table->rows[table->row_count].key, key.bytes, key.length);
    return &table->rows[table->row_count++];
}

static void set_row(struct row *row, struct span first, struct span second)
{
    char *value = malloc(first.length + second.length + 1);

    ASSERT(value != NULL);
    memcpy(mempcpy(value, first.bytes, first.length), second.bytes, second.length);
    free(row->value);
    row->value = value;
    row->length = (uint32_t)(first.length + second.length);
}

static void apply(struct table *table, const struct change *change)
{
    struct row *row = table_row(table, change->key);
    struct span old = row->value != NULL ? (struct span){row->value, row->length} : SPAN("");

    row->flags = change->flags;
    if (change->kind == CHANGE_DELETE) {
        free(row->value);
        row->value = NULL;
        row->length = 0;
    } else if (change->kind == CHANGE_APPEND) {
        set_row(row, old, change->value);
    } else {
        set_row(row, change->value, change->kind == CHANGE_PREPEND ? old : SPAN(""));
    }
}

void table_put(struct table *table, struct span key, struct span value, uint32_t flags)
{
    apply(table, &(struct change){.kind = CHANGE_PUT, .key = key, .value = value, .flags = flags});
}

static void drop_fetches(struct table *table)
{
    while (table->fetch_count > 0)
        free(table->fetches[--table->fetch_count].message);
}

void table_attach(struct table *table, struct node *node)
{
    drop_fetches(table);
    node->channel.memory->relay_generation = node_note_control(node, true);
}

void table_drain(struct table *table, struct node *node, uint64_t record_count)
{
    struct channel_memory *shared = node->channel.memory;

    table->progress_lsn = max_u64(table->progress_lsn, shared->drained_lsn);
    table->progress_lsn = max_u64(table->progress_lsn, shared->head_lsn);
    while (record_count-- > 0 && table->progress_lsn < shared->safe_lsn) {
        const struct record *record = journal_record(node->journal, table->progress_lsn);
        struct change_cursor cursor = record_changes(record);

        ASSERT(record->lsn == table->progress_lsn);
        for (struct change change; record_next_change(&cursor, &change);) {
            if (change.kind == CHANGE_STATEMENT) {
                change.kind = CHANGE_APPEND;
                change.key = SPAN("row:log");
            }
            if (change.definition != DEFINITION_PINNED)
                apply(table, &change);
        }
        table->progress_lsn += record->length;
    }
    shared->drained_lsn = table->progress_lsn;
}

static void fetch_one(struct table *table, struct node *node, unsigned worker)
{
    struct ring *requests = &node->channel.memory->lanes[worker].requests;
    struct load_request request;
    char key[KEY_BYTES_MAX];

    ring_read(requests, &request, sizeof(request));
    ring_read(requests, key, request.key_length);
    if (request.after_lsn > table->progress_lsn)
        table_drain(table, node, UINT64_MAX);

    const struct row *row = table_row(table, (struct span){key, request.key_length});
    bool is_found = row->value != NULL && !table->fails_loads;
    struct load_reply reply = {
        .token = request.token,
        .progress_lsn = table->hides_progress || !request.wants_progress ? 0 : table->progress_lsn,
        .flags = row->flags,
        .value_length = is_found ? row->length : 0,
        .key_length = request.key_length,
        .outcome = table->fails_loads ? LOAD_FAILED : (is_found ? LOAD_FOUND : LOAD_ABSENT),
    };
    size_t length = sizeof(reply) + reply.key_length + reply.value_length;
    char *message = malloc(length);

    ASSERT(message != NULL);
    memcpy(mempcpy(mempcpy(message, &reply, sizeof(reply)), key, reply.key_length),
           is_found ? row->value : "", reply.value_length);
    table->fetches[table->fetch_count++] = (struct fetch){worker, message, length, 0};
}

bool table_is_wanted(const struct table *table, const struct node *node)
{
    for (size_t i = 0; i < CHANNEL_WANT_SLOTS; i++) {
        uint64_t lsn = node->channel.memory->wanted_lsns[i];

        if (lsn != 0 && lsn >= table->progress_lsn)
            return true;
    }
    return false;
}

void table_fetch(struct table *table, struct node *node)
{
    for (unsigned worker = 0; worker < node->config->node_workers; worker++) {
        const struct channel_lane *lane = &node->channel.memory->lanes[worker];

        while (lane->generation == node->control_generation && ring_readable(&lane->requests) > 0 &&
               table->fetch_count < TABLE_FETCHES_MAX)
            fetch_one(table, node, worker);
    }
}

void table_answer(struct table *table, struct node *node)
{
    size_t done = 0;

    for (; done < table->fetch_count; done++) {
        struct fetch *fetch = &table->fetches[done];

        fetch->sent += ring_write(&node->channel.memory->lanes[fetch->worker].replies,
                                  fetch->message + fetch->sent, fetch->length - fetch->sent);
        if (fetch->sent < fetch->length)
            break;
        free(fetch->message);
    }
    table->fetch_count -= done;
    memmove(table->fetches, table->fetches + done, table->fetch_count * sizeof(struct fetch));
}

unsigned table_write_through(struct table *table, struct node *node, bool applies,
                             enum write_outcome outcome)
{
    static _Alignas(struct record) char bytes[RING_BYTES];
    struct write_request request;
    unsigned count = 0;

    for (unsigned worker = 0; worker < node->config->node_workers; worker++) {
        struct channel_lane *lane = &node->channel.memory->lanes[worker];

        for (; ring_read(&lane->writes, &request, sizeof(request)) > 0; count++) {
            ASSERT(ring_read(&lane->writes, bytes, request.record_bytes) == request.record_bytes);

            struct change_cursor cursor = record_changes((const struct record *)bytes);
            struct write_verdict verdict = {request.token, (uint8_t)outcome, "no"};

            if (request.after_lsn > table->progress_lsn)
                table_drain(table, node, UINT64_MAX);
            for (struct change change; applies && record_next_change(&cursor, &change);)
                apply(table, &change);
            ring_write(&lane->verdicts, &verdict, sizeof(verdict));
        }
    }
    return count;
}

void table_destroy(struct table *table)
{
    drop_fetches(table);
    for (size_t i = 0; i < table->row_count; i++)
        free(table->rows[i].value);
}
