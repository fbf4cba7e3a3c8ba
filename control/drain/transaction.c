#include "drain/transaction.h"

#include "base/array.h"

#include <string.h>

#define REPLACED_MAX 256

int transaction_begin(struct transaction *transaction, uint64_t epoch, struct error *error)
{
    struct db *db = transaction->db;

    plan_clear(&transaction->plan);
    holds_clear(&transaction->holds);
    transaction->statement_count = transaction->entry_count = 0;
    transaction->tally = (struct tally){0};
    return db->operations->begin(db, transaction->lane, epoch, error);
}

static enum held_state state_of(const struct transaction *transaction, uint64_t name)
{
    enum held_state own = holds_find(&transaction->holds, name);

    return own != HELD_NOT ? own : held_find(transaction->held, name, transaction->owner);
}

static bool replaces(const struct change *change, enum held_state state)
{
    return state == HELD_LOOSELY && (change->kind == CHANGE_PUT || change->kind == CHANGE_DELETE);
}

enum wait { WAIT_FOR_NOTHING, WAIT_TO_REPLACE, WAIT_BEHIND };

/* How the record stands to the commits that are set aside. */
static enum wait wait_of(const struct transaction *transaction, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    enum wait wait = WAIT_FOR_NOTHING;

    if (transaction->holds.count == 0 && held_is_empty(transaction->held))
        return wait;
    for (struct change change; schema_next_change(transaction->schema, &cursor, &change);) {
        enum held_state state =
            change.kind != CHANGE_STATEMENT
                ? state_of(transaction, held_name(transaction->held, change.key))
                : HELD_NOT;

        if (replaces(&change, state))
            wait = WAIT_TO_REPLACE;
        else if (state != HELD_NOT)
            return WAIT_BEHIND;
    }
    return wait;
}

int transaction_add_entry(struct transaction *transaction, const struct db_entry *entry,
                          struct error *error)
{
    if (!ARRAY_RESERVE(transaction->entries, transaction->entry_capacity,
                       transaction->entry_count + 1))
        return error_no_memory(error);
    transaction->entries[transaction->entry_count++] = *entry;
    transaction->tally.entries++;
    transaction->tally.set_aside += entry->kind != CHANGE_GUARD;
    return 0;
}

static int send_entries(struct transaction *transaction, struct error *error)
{
    struct db *db = transaction->db;
    size_t count = transaction->entry_count;

    transaction->entry_count = 0;

    int status =
        count > 0 ? db->operations->add_entries(db, transaction->entries, count, error) : 0;

    /* Nothing can be done with a write that cannot even be set aside, so it must wait. */
    if (status != DB_REFUSED)
        return status;
    error_prefix(error, "cannot set a write aside");
    return -EIO;
}

struct replaced {
    uint64_t commits[REPLACED_MAX];
    size_t count;
};

static void note_replaced(void *context, const struct db_entry *entry)
{
    struct replaced *replaced = context;

    replaced->commits[replaced->count++] = entry->commit;
}

/* Removes the commits that hold a key loosely. Each is one entry. */
static int replace(struct transaction *transaction, struct span key, struct error *error)
{
    struct db *db = transaction->db;
    struct db_entry_query query = {.count_max = REPLACED_MAX, .key = key, .is_brief = true};
    struct replaced replaced = {.count = REPLACED_MAX};
    int status = send_entries(transaction, error);

    while (status == 0 && replaced.count == REPLACED_MAX) {
        replaced.count = 0;
        status = db->operations->read_entries(db, &query, note_replaced, &replaced, error);
        for (size_t i = 0; status == 0 && i < replaced.count; i++)
            status = db->operations->remove_entries(db, replaced.commits[i], error);
        transaction->tally.entries -= (int64_t)replaced.count;
        transaction->tally.set_aside -= (int64_t)replaced.count;
    }
    transaction->tally.has_replaced = true;
    return status;
}

static int hold_key(struct transaction *transaction, const struct change *change, bool is_alone,
                    struct error *error)
{
    uint64_t name = held_name(transaction->held, change->key);
    enum held_state before = state_of(transaction, name);

    if (!holds_raise(&transaction->holds, name,
                     is_alone && before != HELD_FIRMLY ? HELD_LOOSELY : HELD_FIRMLY))
        return error_no_memory(error);
    return replaces(change, before) ? replace(transaction, change->key, error) : 0;
}

struct shape {
    unsigned count;
    bool has_statement;
};

static struct shape shape_of(const struct schema *schema, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    struct shape shape = {0};

    for (struct change change; schema_next_change(schema, &cursor, &change); shape.count++)
        shape.has_statement |= change.kind == CHANGE_STATEMENT;
    return shape;
}

static int set_aside(struct transaction *transaction, const struct record *record,
                     const char *message, struct error *error)
{
    const struct schema *schema = transaction->schema;
    bool is_alone = shape_of(schema, record).count == 1;
    struct change_cursor cursor = record_changes(record);
    struct change change;
    int status = 0;

    for (uint32_t at = 0; status == 0 && schema_next_change(schema, &cursor, &change); at++) {
        struct db_entry entry = {
            .commit = record->lsn,
            .position = at,
            .kind = change.kind,
            .flags = change.flags,
            .key = change.key,
            .value = change.kind != CHANGE_GUARD ? change.value : SPAN(""),
            .definition = catalog_describe(schema->catalog, change.definition),
            .message = {message, strlen(message)},
        };

        if (change.kind != CHANGE_STATEMENT)
            status = hold_key(transaction, &change, is_alone, error);
        if (status == 0)
            status = transaction_add_entry(transaction, &entry, error);
        transaction->tally.changes += change.kind != CHANGE_GUARD;
    }
    return status;
}

/* A record has its rows and guards first, and its statements see them. */
static bool plan_record(struct transaction *transaction, const struct record *record)
{
    const struct schema *schema = transaction->schema;
    bool has_statement = record->change_count > 1 && shape_of(schema, record).has_statement;
    struct change_cursor cursor = record_changes(record);
    struct plan *plan = &transaction->plan;
    bool succeeded = true;

    for (struct change change; succeeded && schema_next_change(schema, &cursor, &change);) {
        uint16_t definition = change.definition;

        if (change.kind == CHANGE_GUARD)
            succeeded = plan_add_guard(plan, change.key);
        else if (change.kind == CHANGE_STATEMENT)
            succeeded = plan_add_statement(
                plan, catalog_find_statement(schema->catalog, definition), change.value);
        else
            succeeded = plan_add_row(plan, catalog_find(schema->catalog, definition), &change,
                                     has_statement || schema_keeps_order(schema, definition));
        transaction->statement_count += change.kind == CHANGE_STATEMENT;
        transaction->tally.changes += change.kind != CHANGE_GUARD;
    }
    return succeeded;
}

/*
 * Even a write that replaces all that holds its keys is set aside first, and offered later.
 * Otherwise a hot row that is always refused would break up every batch.
 */
int transaction_add(struct transaction *transaction, const struct record *record,
                    const char *refusal, struct error *error)
{
    if (refusal != NULL || wait_of(transaction, record) != WAIT_FOR_NOTHING)
        return set_aside(transaction, record, refusal != NULL ? refusal : "", error);
    return plan_record(transaction, record) ? 0 : error_no_memory(error);
}

int transaction_add_now(struct transaction *transaction, const struct record *record,
                        struct error *error)
{
    struct change_cursor cursor = record_changes(record);
    enum wait wait = wait_of(transaction, record);
    struct change change;
    int status = wait == WAIT_BEHIND ? -EAGAIN : 0;

    while (status == 0 && wait == WAIT_TO_REPLACE && record_next_change(&cursor, &change))
        status = replace(transaction, change.key, error);
    return status != 0 || plan_record(transaction, record) ? status : error_no_memory(error);
}

int transaction_apply(struct transaction *transaction, bool is_end, struct error *error)
{
    if (!plan_take(&transaction->plan, is_end))
        return error_no_memory(error);
    transaction->statement_count = 0;
    transaction->tally.rows += transaction->plan.write_count;

    int status = plan_apply(&transaction->plan, transaction->db, error);

    return status == 0 && is_end ? send_entries(transaction, error) : status;
}

/* The keys are held first, since the progress tells readers that their writes have been applied. */
int transaction_commit(struct transaction *transaction, const struct db_progress *progress,
                       struct error *error)
{
    struct db *db = transaction->db;
    int status = holds_publish(&transaction->holds, transaction->held, transaction->owner, error);

    if (status == 0)
        status = db->operations->commit(db, progress, error);
    transaction->has_held_in_vain |= status != 0 && transaction->holds.count > 0;
    return status;
}

int transaction_end(struct transaction *transaction, int status)
{
    if (transaction->db != NULL && (status == DB_REFUSED || status == DB_BUSY))
        transaction->db->operations->rollback(transaction->db);
    else if (status != 0)
        db_close(&transaction->db);
    return status;
}

void transaction_destroy(struct transaction *transaction)
{
    db_close(&transaction->db);
    plan_destroy(&transaction->plan);
    holds_clear(&transaction->holds);
    free(transaction->entries);
}
