#include "drain/plan.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#define BUCKET_COUNT (1U << 17)

struct planned_row {
    struct db_write write; /* its value lies within `buffer`, with room to grow at either end */
    struct planned_row *next;
    struct planned_row **bucket;
    char *buffer;
    size_t buffer_bytes;
    char key[];
};

int plan_init(struct plan *plan, uint64_t seed)
{
    *plan = (struct plan){.seed = seed, .buckets = calloc(BUCKET_COUNT, sizeof(void *))};
    list_init(&plan->writes);
    return plan->buckets != NULL ? 0 : -ENOMEM;
}

void plan_hand_over(struct plan *plan, struct list *writes)
{
    LIST_EACH (link, &plan->writes) {
        const struct planned_row *row = CONTAINER_OF(link, struct planned_row, write.link);

        if (row->bucket != NULL)
            *row->bucket = NULL;
    }
    /* The new head takes the old one's place in the ring. */
    list_append(&plan->writes, writes);
    list_remove(&plan->writes);
    plan->row_count = 0;
    plan->change_count = 0;
}

void plan_free_writes(struct list *writes)
{
    LIST_EACH (link, writes) {
        struct planned_row *row = CONTAINER_OF(link, struct planned_row, write.link);

        free(row->write.refusal);
        free(row->buffer);
        free(row);
    }
}

void plan_clear(struct plan *plan)
{
    struct list writes;

    plan_hand_over(plan, &writes);
    plan_free_writes(&writes);
}

void plan_destroy(struct plan *plan)
{
    plan_clear(plan);
    free(plan->buckets);
}

/* A new row starts as an extension by nothing, which leaves the database's value as it is. */
static struct planned_row *find_or_add(struct plan *plan, const struct keyspace_config *keyspace,
                                       struct span key)
{
    uint64_t hash = XXH3_64bits_withSeed(key.bytes, key.length, plan->seed + (uintptr_t)keyspace);
    struct planned_row **bucket = &plan->buckets[hash % BUCKET_COUNT];
    struct planned_row *row = NULL;

    for (row = *bucket; row != NULL; row = row->next) {
        if (row->write.keyspace == keyspace && row->write.key.length == key.length &&
            memcmp(row->key, key.bytes, key.length) == 0)
            return row;
    }
    row = malloc(sizeof(*row) + key.length);
    if (row == NULL)
        return NULL;
    *row = (struct planned_row){
        .write = {.keyspace = keyspace, .kind = DB_EXTEND, .key = {row->key, key.length}},
        .next = *bucket,
        .bucket = bucket,
    };
    memcpy(row->key, key.bytes, key.length);
    list_init(&row->write.link);
    *bucket = row;
    plan->row_count++;
    return row;
}

/* Growing leaves as much room at each end as the value had, so many small changes stay linear. */
static int extend(struct planned_row *row, struct span front, struct span back)
{
    struct span *value = &row->write.value;
    size_t start = row->buffer != NULL ? (size_t)(value->bytes - row->buffer) : 0;

    if (row->buffer == NULL || front.length > start ||
        start + value->length + back.length > row->buffer_bytes) {
        size_t buffer_bytes = front.length + 3 * value->length + back.length + 1;
        char *buffer = malloc(buffer_bytes);

        if (buffer == NULL)
            return -ENOMEM;
        start = value->length + front.length;
        if (row->buffer != NULL)
            memcpy(buffer + start, value->bytes, value->length);
        free(row->buffer);
        row->buffer = buffer;
        row->buffer_bytes = buffer_bytes;
    }
    memcpy(row->buffer + start - front.length, front.bytes, front.length);
    memcpy(row->buffer + start + value->length, back.bytes, back.length);
    value->bytes = row->buffer + start - front.length;
    value->length += front.length + back.length;
    return 0;
}

int plan_add(struct plan *plan, const struct keyspace_config *keyspace, const struct change *change)
{
    struct planned_row *row = find_or_add(plan, keyspace, change->key);

    if (row == NULL)
        return -ENOMEM;

    struct db_write *write = &row->write;

    list_remove(&write->link);
    list_append(&plan->writes, &write->link);
    plan->change_count++;
    write->flags = change->flags;
    if (change->kind == CHANGE_PUT || change->kind == CHANGE_DELETE) {
        write->kind = change->kind == CHANGE_PUT ? DB_PUT : DB_DELETE;
        write->value = (struct span){row->buffer, 0};
    } else if (write->kind == DB_DELETE) {
        write->kind = DB_PUT;
    }
    if (change->kind == CHANGE_DELETE)
        return 0;
    if (change->kind != CHANGE_PREPEND)
        return extend(row, SPAN(""), change->value);
    write->front_bytes += change->value.length;
    return extend(row, change->value, SPAN(""));
}

int plan_add_statement(struct plan *plan, const struct statement_config *statement,
                       struct span arguments)
{
    struct planned_row *row = malloc(sizeof(*row));

    if (row == NULL)
        return -ENOMEM;
    *row = (struct planned_row){.write = {.statement = statement, .kind = DB_RUN}};
    list_append(&plan->writes, &row->write.link);
    plan->row_count++;
    plan->change_count++;
    return extend(row, SPAN(""), arguments);
}
