/* multiappend: every part or none, under all its keys' locks and as one record. */
#include "command/command.h"

#include <stdlib.h>

struct sorted_part {
    struct key key;
    uint32_t position;
};

struct multiappend {
    size_t edit_count;
    struct sorted_part parts[MULTIAPPEND_PARTS_MAX];
    struct edit edits[MULTIAPPEND_PARTS_MAX]; /* one for each key, in the order of their locks */
    char joined[];                            /* each key's parts, end to end */
};

struct multiappend *multiappend_create(uint64_t item_max_bytes)
{
    return malloc(sizeof(struct multiappend) + max_u64(item_max_bytes, MULTIAPPEND_BYTES_MAX));
}

static int compare_numbers(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_keys(struct key a, struct key b)
{
    int order = compare_numbers(store_partition_of(a), store_partition_of(b));

    if (order == 0)
        order = compare_numbers(a.name.length, b.name.length);
    return order != 0 ? order : memcmp(a.name.bytes, b.name.bytes, a.name.length);
}

static int compare_parts(const void *left, const void *right)
{
    const struct sorted_part *a = left;
    const struct sorted_part *b = right;
    int order = compare_keys(a->key, b->key);

    return order != 0 ? order : compare_numbers(a->position, b->position);
}

static void gather_edits(struct executor *executor, const struct request *request)
{
    struct multiappend *work = executor->multiappend;
    char *joined = work->joined;
    struct edit *edit = NULL;

    for (uint32_t i = 0; i < request->part_count; i++) {
        work->parts[i] = (struct sorted_part){store_key(&executor->user, request->parts[i].key), i};
        store_prefetch_bucket(&executor->user, work->parts[i].key);
    }
    qsort(work->parts, request->part_count, sizeof(work->parts[0]), compare_parts);

    work->edit_count = 0;
    for (uint32_t i = 0; i < request->part_count; i++) {
        struct key key = work->parts[i].key;
        struct span value = request->parts[work->parts[i].position].value;

        if (edit == NULL || compare_keys(edit->key, key) != 0) {
            edit = &work->edits[work->edit_count++];
            edit->key = key;
            edit->keyspace = keyspaces_find(&executor->node->keyspaces, key.name);
            edit->bytes = (struct span){joined, 0};
        }
        joined = mempcpy(joined, value.bytes, value.length);
        edit->bytes.length += value.length;
    }
}

/* A record drains in one transaction, and so to one database. */
static bool spans_databases(const struct multiappend *work)
{
    const char *database = NULL;

    for (size_t i = 0; i < work->edit_count; i++) {
        const struct keyspace *keyspace = work->edits[i].keyspace;

        if (keyspace->mode != KEYSPACE_WRITE_BACK)
            continue;
        if (database != NULL && strcmp(database, keyspace->config->database) != 0)
            return true;
        database = keyspace->config->database;
    }
    return false;
}

static void for_each_partition(struct executor *executor,
                               void (*act)(const struct store_user *, unsigned))
{
    const struct multiappend *work = executor->multiappend;

    for (size_t i = 0; i < work->edit_count; i++) {
        unsigned partition = store_partition_of(work->edits[i].key);

        if (i == 0 || partition != store_partition_of(work->edits[i - 1].key))
            act(&executor->user, partition);
    }
}

/* It goes on after a key that has to be loaded, so that all the loads run at once. */
static enum step begin_edits(struct executor *executor, struct call *call)
{
    struct multiappend *work = executor->multiappend;
    enum step outcome = STEP_DONE;

    for (size_t i = 0; i < work->edit_count; i++) {
        enum step step = edit_begin(executor, call, &work->edits[i], true);

        if (step == STEP_NEEDS_ROOM || call->result.status != STATUS_OK)
            return step;
        if (step != STEP_DONE)
            outcome = step;
    }
    return outcome;
}

static enum step append_all(struct executor *executor, struct call *call)
{
    struct multiappend *work = executor->multiappend;
    enum step step = begin_edits(executor, call);

    if (step != STEP_DONE || call->result.status != STATUS_OK)
        return step;
    for (struct edit *edit = work->edits; edit < work->edits + work->edit_count; edit++) {
        if (edit->exists)
            edit_extend(edit, CHANGE_APPEND, edit->bytes);
        else
            edit_put(edit, edit->bytes, 0, 0);
        if (edit->after.value_length > executor->node->config->node_item_max) {
            counter_add(&executor->counters->store_too_large, 1);
            return call_finish(call, STATUS_TOO_LARGE);
        }
    }
    return edit_commit(executor, call, work->edits, work->edit_count);
}

enum step command_multiappend(struct executor *executor, struct call *call)
{
    gather_edits(executor, call->request);
    if (spans_databases(executor->multiappend))
        return call_refuse(call, STATUS_CLIENT_ERROR,
                           "a multiappend cannot write to more than one database");

    for_each_partition(executor, store_lock);
    enum step step = append_all(executor, call);
    for_each_partition(executor, store_unlock);

    counter_add(&executor->counters->cmd_multiappend, step == STEP_DONE);
    return step;
}
