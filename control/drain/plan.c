#include "drain/plan.h"

#include "base/array.h"

#include <string.h>
#include <xxhash.h>

#define BUCKETS_MIN 256

struct planned {
    struct db_write write;
    struct span name; /* the key with its prefix */
    uint32_t hash;
    uint32_t next;     /* in its bucket: 1 + an index, or 0 */
    uint32_t position; /* in the sequence, unless it is loose */
    /* A delete resets the row's other columns, so a later put does not make it needless. */
    bool deletes_first;
    size_t front_bytes;
    char *buffer; /* if not NULL, the value lies within it, with room to grow at either end */
    size_t buffer_bytes;
};

void plan_clear(struct plan *plan)
{
    for (size_t i = 0; i < plan->row_count; i++)
        free(plan->rows[i].buffer);
    free(plan->buckets);
    plan->buckets = NULL;
    plan->row_count = plan->bucket_count = plan->write_count = 0;
    plan->sequence_count = plan->sealed_count = plan->taken_count = 0;
    plan->has_reordered = false;
}

void plan_destroy(struct plan *plan)
{
    plan_clear(plan);
    free(plan->rows);
    free(plan->sequence);
    free(plan->writes);
    free(plan->fronts);
}

static uint32_t hash_of(const struct plan *plan, struct span name)
{
    return (uint32_t)XXH3_64bits_withSeed(name.bytes, name.length, plan->seed);
}

/* The latest for this key. */
static struct planned *find(const struct plan *plan, struct span name, uint32_t hash)
{
    uint32_t next = plan->bucket_count > 0 ? plan->buckets[hash & (plan->bucket_count - 1)] : 0;

    for (; next != 0; next = plan->rows[next - 1].next) {
        struct planned *row = &plan->rows[next - 1];

        if (row->hash == hash && row->name.length == name.length &&
            memcmp(row->name.bytes, name.bytes, name.length) == 0)
            return row;
    }
    return NULL;
}

static void index_row(struct plan *plan, size_t index)
{
    uint32_t *bucket = &plan->buckets[plan->rows[index].hash & (plan->bucket_count - 1)];

    if (plan->rows[index].write.kind == DB_RUN)
        return;
    plan->rows[index].next = *bucket;
    *bucket = (uint32_t)index + 1;
}

static bool grow_buckets(struct plan *plan)
{
    size_t count = max_u64(4 * plan->bucket_count, BUCKETS_MIN);
    uint32_t *buckets = calloc(count, sizeof(*buckets));

    if (buckets == NULL)
        return false;
    free(plan->buckets);
    plan->buckets = buckets;
    plan->bucket_count = count;
    for (size_t i = 0; i < plan->row_count; i++)
        index_row(plan, i);
    return true;
}

static struct planned *add(struct plan *plan, const struct planned *row)
{
    if (!ARRAY_RESERVE(plan->rows, plan->row_capacity, plan->row_count + 1) ||
        (plan->row_count >= plan->bucket_count && !grow_buckets(plan)))
        return NULL;
    plan->rows[plan->row_count] = *row;
    index_row(plan, plan->row_count);
    return &plan->rows[plan->row_count++];
}

/* Makes it the last in the sequence. */
static bool put_in_order(struct plan *plan, struct planned *row, bool seals)
{
    if (!ARRAY_RESERVE(plan->sequence, plan->sequence_capacity, plan->sequence_count + 1))
        return false;
    plan->has_reordered |= !row->write.is_loose && row->position + 1 < plan->sequence_count;
    row->write.is_loose = false;
    row->position = (uint32_t)plan->sequence_count;
    plan->sequence[plan->sequence_count++] = (uint32_t)(row - plan->rows);
    if (seals)
        plan->sealed_count = plan->sequence_count;
    return true;
}

/* Growing leaves as much room at each end as the value had, so many small changes stay linear. */
static bool extend(struct planned *row, struct span front, struct span back)
{
    struct span *value = &row->write.value;
    size_t start = row->buffer != NULL ? (size_t)(value->bytes - row->buffer) : 0;

    if (row->buffer == NULL || front.length > start ||
        start + value->length + back.length > row->buffer_bytes) {
        size_t buffer_bytes = front.length + 3 * value->length + back.length + 1;
        char *buffer = malloc(buffer_bytes);

        if (buffer == NULL)
            return false;
        start = value->length + front.length;
        memcpy(buffer + start, value->bytes, value->length);
        free(row->buffer);
        row->buffer = buffer;
        row->buffer_bytes = buffer_bytes;
    }
    memcpy(row->buffer + start - front.length, front.bytes, front.length);
    memcpy(row->buffer + start + value->length, back.bytes, back.length);
    value->bytes = row->buffer + start - front.length;
    value->length += front.length + back.length;
    return true;
}

static bool merge(struct planned *row, const struct change *change)
{
    bool was_deleted = row->write.kind == DB_DELETE;
    bool is_delete = change->kind == CHANGE_DELETE;

    row->write.flags = change->flags;
    row->write.kind = is_delete ? DB_DELETE : DB_PUT;
    row->deletes_first = !is_delete && (row->deletes_first || was_deleted);
    if (was_deleted || is_delete || change->kind == CHANGE_PUT) {
        free(row->buffer);
        row->buffer = NULL;
        row->write.value = change->value;
        row->front_bytes = PLAN_WHOLE;
        return true;
    }
    if (change->kind == CHANGE_APPEND)
        return extend(row, SPAN(""), change->value);
    if (row->front_bytes != PLAN_WHOLE)
        row->front_bytes += change->value.length;
    return extend(row, change->value, SPAN(""));
}

bool plan_add_row(struct plan *plan, const struct keyspace_config *keyspace,
                  const struct change *change, bool is_ordered)
{
    uint32_t hash = hash_of(plan, change->key);
    struct planned *row = find(plan, change->key, hash);

    /* A new row starts as an extension by nothing, which leaves the database's value as it is. */
    if (row == NULL ||
        !(row->write.is_loose || (is_ordered && row->position >= plan->sealed_count))) {
        size_t prefix_bytes = strlen(keyspace->prefix);
        struct db_write write = {
            .keyspace = keyspace,
            .key = {change->key.bytes + prefix_bytes, change->key.length - prefix_bytes},
            .value = SPAN(""),
            .kind = DB_PUT,
            .is_loose = true,
        };

        row = add(plan, &(struct planned){.write = write, .name = change->key, .hash = hash});
    }
    /* A delete can cascade to other rows, so no write moves across it. */
    return row != NULL && merge(row, change) &&
           (!is_ordered ||
            put_in_order(plan, row, plan->is_exact || change->kind == CHANGE_DELETE));
}

bool plan_add_guard(struct plan *plan, struct span key)
{
    struct planned *row = find(plan, key, hash_of(plan, key));

    return row == NULL || !row->write.is_loose || put_in_order(plan, row, false);
}

bool plan_add_statement(struct plan *plan, const struct statement_config *statement,
                        struct span arguments)
{
    struct db_write write = {
        .statement = statement, .value = arguments, .kind = DB_RUN, .is_loose = true};
    struct planned *row = add(plan, &(struct planned){.write = write, .front_bytes = PLAN_WHOLE});

    return row != NULL && put_in_order(plan, row, true);
}

static bool take_write(struct plan *plan, const struct db_write *write, size_t front_bytes)
{
    if (!ARRAY_RESERVE(plan->writes, plan->write_capacity, plan->write_count + 1) ||
        !ARRAY_RESERVE(plan->fronts, plan->front_capacity, plan->write_count + 1))
        return false;
    plan->writes[plan->write_count] = *write;
    plan->fronts[plan->write_count++] = front_bytes;
    return true;
}

static bool take_delete(struct plan *plan, const struct planned *row)
{
    struct db_write delete = row->write;

    if (!row->deletes_first && row->write.kind != DB_DELETE)
        return true;
    delete.kind = DB_DELETE;
    delete.value = SPAN("");
    return take_write(plan, &delete, PLAN_WHOLE);
}

static bool take_rest(struct plan *plan, const struct planned *row)
{
    return row->write.kind == DB_DELETE || take_write(plan, &row->write, row->front_bytes);
}

/* By table, then whole values before extensions, and then as the table's index is likely to be. */
static int compare_rows(const void *left, const void *right)
{
    const struct planned *a = *(const struct planned *const *)left;
    const struct planned *b = *(const struct planned *const *)right;
    int by_length = (int)a->name.length - (int)b->name.length;

    if (a->write.keyspace != b->write.keyspace)
        return strcmp(a->write.keyspace->prefix, b->write.keyspace->prefix);
    if ((a->front_bytes == PLAN_WHOLE) != (b->front_bytes == PLAN_WHOLE))
        return a->front_bytes == PLAN_WHOLE ? -1 : 1;
    if (by_length != 0 && a->write.keyspace->key_type == KEY_TYPE_INTEGER)
        return by_length;

    int by_bytes = memcmp(a->name.bytes, b->name.bytes, min_u64(a->name.length, b->name.length));

    return by_bytes != 0 ? by_bytes : by_length;
}

static bool take_loose(struct plan *plan)
{
    const struct planned **rows = calloc(plan->row_count + 1, sizeof(const struct planned *));
    bool succeeded = true;
    size_t count = 0;

    if (rows == NULL)
        return false;
    for (size_t i = 0; i < plan->row_count; i++) {
        if (plan->rows[i].write.is_loose)
            rows[count++] = &plan->rows[i];
    }
    qsort(rows, count, sizeof(const struct planned *), compare_rows);
    for (size_t i = 0; succeeded && i < count; i++)
        succeeded = take_delete(plan, rows[i]);
    for (size_t i = 0; succeeded && i < count; i++)
        succeeded = take_rest(plan, rows[i]);
    free(rows);
    return succeeded;
}

bool plan_take(struct plan *plan, bool is_end)
{
    plan->write_count = 0;
    plan->sealed_count = plan->sequence_count;
    for (; plan->taken_count < plan->sequence_count; plan->taken_count++) {
        const struct planned *row = &plan->rows[plan->sequence[plan->taken_count]];

        if (row->position == plan->taken_count && !(take_delete(plan, row) && take_rest(plan, row)))
            return false;
    }
    return !is_end || take_loose(plan);
}
