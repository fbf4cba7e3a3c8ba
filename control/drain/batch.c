#include "drain/batch.h"

#include "base/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int batch_init(struct batch *batch, const struct catalog *catalog, const char *database)
{
    *batch = (struct batch){.catalog = catalog, .database = database};
    list_init(&batch->parts);
    return plan_init(&batch->plan, clock_monotonic_ns());
}

void batch_drop_part(struct part *part)
{
    list_remove(&part->link);
    plan_free_writes(&part->writes);
    free(part->refusal);
    free(part);
}

void batch_clear(struct batch *batch)
{
    LIST_EACH (link, &batch->parts)
        batch_drop_part(CONTAINER_OF(link, struct part, link));
    plan_clear(&batch->plan);
    batch->kind = PART_ROWS;
}

void batch_destroy(struct batch *batch)
{
    batch_clear(batch);
    plan_destroy(&batch->plan);
}

int batch_close_part(struct batch *batch, uint64_t end_lsn)
{
    if (batch->plan.row_count > 0) {
        struct part *part = malloc(sizeof(*part));

        if (part == NULL)
            return -ENOMEM;
        *part = (struct part){.kind = batch->kind,
                              .write_count = batch->plan.row_count,
                              .change_count = batch->plan.change_count};
        plan_hand_over(&batch->plan, &part->writes);
        list_append(&batch->parts, &part->link);
        batch->kind = PART_ROWS;
    }
    if (!list_is_empty(&batch->parts))
        CONTAINER_OF(batch->parts.previous, struct part, link)->end_lsn = end_lsn;
    return 0;
}

const struct keyspace_config *batch_find_row(const struct catalog *catalog, struct change *change)
{
    const struct keyspace_config *keyspace = catalog_find(catalog, change->definition);
    size_t prefix_bytes = keyspace != NULL ? strlen(keyspace->prefix) : 0;

    if (keyspace == NULL || change->kind > CHANGE_PREPEND || prefix_bytes > change->key.length)
        return NULL;
    change->key.bytes += prefix_bytes;
    change->key.length -= prefix_bytes;
    return keyspace;
}

/* Skips those for other databases, and for none. One with an unknown definition is not skipped. */
static bool next_own_change(const struct batch *batch, struct change_cursor *cursor,
                            struct change *change)
{
    while (record_next_change(cursor, change)) {
        const char *database = catalog_database(batch->catalog, change->definition);

        if (change->definition != DEFINITION_PINNED &&
            (database == NULL || strcmp(database, batch->database) == 0))
            return true;
    }
    return false;
}

static int add_change(struct batch *batch, struct change *change)
{
    if (change->kind == CHANGE_STATEMENT) {
        const struct statement_config *statement =
            catalog_find_statement(batch->catalog, change->definition);

        return statement != NULL ? plan_add_statement(&batch->plan, statement, change->value)
                                 : -EBADMSG;
    }

    const struct keyspace_config *keyspace = batch_find_row(batch->catalog, change);

    return keyspace != NULL ? plan_add(&batch->plan, keyspace, change) : -EBADMSG;
}

static int add_changes(struct batch *batch, const struct record *record, bool statements)
{
    struct change_cursor cursor = record_changes(record);
    struct change change;
    int status = 0;

    while (status == 0 && next_own_change(batch, &cursor, &change)) {
        if ((change.kind == CHANGE_STATEMENT) == statements)
            status = add_change(batch, &change);
    }
    return status;
}

int batch_add(struct batch *batch, const struct record *record, uint64_t end_lsn)
{
    struct change_cursor cursor = record_changes(record);
    struct change change;
    bool has_statement = false;
    unsigned count = 0;

    for (; next_own_change(batch, &cursor, &change); count++)
        has_statement |= change.kind == CHANGE_STATEMENT;

    bool stands_alone = has_statement || (count > 1 && record->lsn < batch->unmerged_below_lsn);
    int status = 0;

    /* After a restart, another keyspace may stand for the same table. */
    if (stands_alone || record->epoch != batch->epoch)
        status = batch_close_part(batch, record->lsn);
    batch->epoch = record->epoch;
    if (stands_alone || count > 1)
        batch->kind = stands_alone ? PART_COMMIT : PART_MIXED;
    if (status == 0)
        status = add_changes(batch, record, false);
    if (status == 0 && has_statement)
        status = add_changes(batch, record, true);
    return status == 0 && stands_alone ? batch_close_part(batch, end_lsn) : status;
}
