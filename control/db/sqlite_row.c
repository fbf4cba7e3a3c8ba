/* Reading and writing rows, and setting aside the writes that are refused. */
#include "db/sqlite.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The database will not take this one write, however often it is asked. */
#define REFUSED (-EDOM)

/* The state of one sqlite_apply(). */
struct pass {
    struct sqlite_db *sqlite;
    bool any_set_aside;
    bool lost_transaction;
};

static struct span column_bytes(sqlite3_stmt *statement, int column)
{
    const char *bytes = sqlite3_column_blob(statement, column);

    return (struct span){bytes != NULL ? bytes : "",
                         (size_t)sqlite3_column_bytes(statement, column)};
}

static const char *column_text(sqlite3_stmt *statement, int column)
{
    const char *text = (const char *)sqlite3_column_text(statement, column);

    return text != NULL ? text : "";
}

/* The first three columns are the value, the flags, and whether those are a whole number. */
static int take_row(struct sqlite_db *sqlite, sqlite3_stmt *select, struct db_row *row,
                    struct error *error)
{
    int64_t flags = sqlite3_column_int64(select, 1);

    row->found = sqlite3_column_type(select, 0) != SQLITE_NULL;
    row->flags = (uint32_t)flags;
    row->value = column_bytes(select, 0);
    if (sqlite3_errcode(sqlite->handle) == SQLITE_NOMEM)
        return sqlite_fail(sqlite, error);
    if (row->found && (flags != row->flags || !sqlite3_column_int(select, 2)))
        return error_set(error, EBADMSG, "its flags are not a number from 0 to 4294967295");
    return 0;
}

/* Returns 1 if there was a row, whatever it held, and 0 if there was none. */
static int select_row(struct sqlite_db *sqlite, sqlite3_stmt *select, struct db_row *row,
                      struct error *error)
{
    int result = sqlite3_step(select);

    sqlite->lending = select;
    if (result != SQLITE_ROW)
        return result == SQLITE_DONE ? 0 : sqlite_fail(sqlite, error);

    int status = take_row(sqlite, select, row, error);

    return status == 0 ? 1 : status;
}

static sqlite3_stmt *for_aside(struct sqlite_db *sqlite, enum own_statement which,
                               const struct keyspace_config *keyspace, struct span key,
                               struct error *error)
{
    sqlite3_stmt *statement = sqlite_own(sqlite, which, error);

    if (statement != NULL) {
        sqlite3_bind_text(statement, 1, keyspace->table, -1, SQLITE_STATIC);
        sqlite3_bind_text(statement, 2, keyspace->value_column, -1, SQLITE_STATIC);
        sqlite_bind_exact(statement, 3, key, AFFINITY_BLOB);
    }
    return statement;
}

static sqlite3_stmt *for_row(const struct sqlite_table *table, enum row_statement which,
                             struct span key)
{
    sqlite3_stmt *statement = table->statements[which];
    bool is_untyped = table->key_affinity <= AFFINITY_BLOB;
    bool wants_integer = is_untyped && table->keyspace->key_type == KEY_TYPE_INTEGER;
    int64_t integer = 0;

    sqlite_bind_exact(statement, BIND_KEY, key,
                      wants_integer ? AFFINITY_INTEGER : table->key_affinity);
    if (is_untyped && which != ROW_INSERT) {
        sqlite_bind_exact(statement, BIND_KEY_AS_BLOB, key, AFFINITY_BLOB);
        if (sqlite_is_integer(key, &integer))
            sqlite3_bind_int64(statement, BIND_KEY_AS_INTEGER, integer);
        else
            sqlite3_bind_null(statement, BIND_KEY_AS_INTEGER);
    }
    return statement;
}

int sqlite_read(struct db *db, const struct keyspace_config *keyspace, struct span key,
                struct db_row *row, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);

    sqlite_end_loan(sqlite);
    *row = (struct db_row){.value = SPAN("")};

    const struct sqlite_table *table = sqlite_table(sqlite, keyspace, error);
    sqlite3_stmt *aside =
        table != NULL ? for_aside(sqlite, ASIDE_SELECT, keyspace, key, error) : NULL;
    int count = aside != NULL ? select_row(sqlite, aside, row, error) : -EIO;

    if (count == 0) {
        sqlite_end_loan(sqlite);
        count = select_row(sqlite, for_row(table, ROW_SELECT, key), row, error);
    }
    return count < 0 ? count : 0;
}

/* A plain error is either the row's, as from json() in a CHECK, or the whole schema's. */
static bool is_refusal(struct sqlite_db *sqlite, sqlite3_stmt *statement, int result)
{
    sqlite3_stmt *again = NULL;

    if (result != SQLITE_ERROR)
        return result == SQLITE_CONSTRAINT || result == SQLITE_MISMATCH || result == SQLITE_TOOBIG;
    result = sqlite3_prepare_v2(sqlite->handle, sqlite3_sql(statement), -1, &again, NULL);
    sqlite3_finalize(again);
    return result == SQLITE_OK;
}

/* Returns how many rows changed. */
static int change_row(struct sqlite_db *sqlite, const struct sqlite_table *table,
                      enum row_statement which, const struct db_write *write, struct error *error)
{
    sqlite3_stmt *statement = for_row(table, which, write->key);
    int result = SQLITE_OK;

    if (which != ROW_DELETE) {
        if (table->keyspace->flags_column[0] != '\0')
            sqlite3_bind_int64(statement, BIND_FLAGS, write->flags);
        result = sqlite_bind_exact(statement, BIND_VALUE, write->value, table->value_affinity);
    }
    if (result == SQLITE_OK)
        result = sqlite3_step(statement);

    int status =
        result == SQLITE_DONE ? sqlite3_changes(sqlite->handle) : sqlite_fail(sqlite, error);

    sqlite3_reset(statement);
    return status < 0 && is_refusal(sqlite, statement, result) ? REFUSED : status;
}

/* An upsert would not do: it fails on a NOT NULL column of the user's even if the row is there. */
static int write_row(struct sqlite_db *sqlite, const struct sqlite_table *table,
                     const struct db_write *write, struct error *error)
{
    bool is_delete = write->kind == DB_DELETE;
    int count = change_row(sqlite, table, is_delete ? ROW_DELETE : ROW_UPDATE, write, error);

    if (count == 0 && !is_delete)
        count = change_row(sqlite, table, ROW_INSERT, write, error);
    if (count != 0)
        return count < 0 ? count : 0;
    if (is_delete) {
        struct db_row row;

        count = select_row(sqlite, for_row(table, ROW_SELECT, write->key), &row, error);
        sqlite_end_loan(sqlite);
        if (count <= 0 && count != -EBADMSG)
            return count;
    }
    error_format(error, "a trigger ignored the write");
    return REFUSED;
}

static int set_aside(struct pass *pass, const struct db_write *write, const char *message,
                     struct error *error)
{
    sqlite3_stmt *replace =
        for_aside(pass->sqlite, ASIDE_REPLACE, write->keyspace, write->key, error);

    if (replace == NULL)
        return -EIO;
    if (write->kind == DB_DELETE)
        sqlite3_bind_null(replace, 4);
    else if (sqlite_bind_exact(replace, 4, write->value, AFFINITY_BLOB) != SQLITE_OK)
        return sqlite_fail(pass->sqlite, error);
    sqlite3_bind_int64(replace, 5, write->flags);
    sqlite3_bind_text(replace, 6, write->keyspace->prefix, -1, SQLITE_STATIC);
    sqlite3_bind_text(replace, 7, message, -1, SQLITE_STATIC);
    pass->any_set_aside = true;
    return sqlite_run(pass->sqlite, replace, error);
}

/* `whole` is `write`, as a put or a delete. */
static int apply_whole(struct pass *pass, struct db_write *write, const struct db_write *whole,
                       struct error *error)
{
    struct sqlite_db *sqlite = pass->sqlite;

    if (write->refusal != NULL)
        return set_aside(pass, whole, write->refusal, error);

    const struct sqlite_table *table = sqlite_table(sqlite, write->keyspace, error);
    int status = table != NULL ? write_row(sqlite, table, whole, error) : -EIO;

    if (status == 0 && pass->any_set_aside) {
        sqlite3_stmt *delete = for_aside(sqlite, ASIDE_DELETE, write->keyspace, write->key, error);

        return delete != NULL ? sqlite_run(sqlite, delete, error) : -EIO;
    }
    if (status != REFUSED)
        return status;
    write->refusal = strdup(error->text);
    if (write->refusal == NULL)
        return error_from_errno(error, "cannot set a write aside");
    if (!sqlite3_get_autocommit(sqlite->handle))
        return set_aside(pass, whole, write->refusal, error);
    /* A trigger rolled everything back. Go on, only to find all such writes in one pass. */
    pass->lost_transaction = true;
    return sqlite_execute(sqlite, "BEGIN IMMEDIATE", error);
}

/* The bytes are joined here, because || would make text of them. */
static int apply_extension(struct pass *pass, struct db_write *write, struct error *error)
{
    struct db_row row;
    int status = sqlite_read(&pass->sqlite->db, write->keyspace, write->key, &row, error);

    /* The write brings its own flags. */
    if (status != 0 && status != -EBADMSG)
        return status;

    size_t length = row.value.length + write->value.length;
    char *joined = malloc(length + 1);
    struct db_write whole = *write;

    if (joined == NULL)
        return error_from_errno(error, "cannot extend a value");

    char *at = mempcpy(joined, write->value.bytes, write->front_bytes);

    at = mempcpy(at, row.value.bytes, row.value.length);
    memcpy(at, write->value.bytes + write->front_bytes, write->value.length - write->front_bytes);
    sqlite_end_loan(pass->sqlite);
    whole.kind = DB_PUT;
    whole.value = (struct span){joined, length};
    status = apply_whole(pass, write, &whole, error);
    free(joined);
    return status;
}

int sqlite_apply(struct db *db, struct list *writes, struct error *error)
{
    uint64_t set_aside_count = 0;
    int status = db->operations->count_set_aside(db, &set_aside_count, error);
    struct pass pass = {.sqlite = sqlite_of(db), .any_set_aside = set_aside_count > 0};

    sqlite_end_loan(pass.sqlite);
    for (struct list *link = writes->next; status == 0 && link != writes; link = link->next) {
        struct db_write *write = CONTAINER_OF(link, struct db_write, link);

        status = write->kind == DB_EXTEND ? apply_extension(&pass, write, error)
                                          : apply_whole(&pass, write, write, error);
    }
    return status == 0 && pass.lost_transaction ? -EAGAIN : status;
}

int sqlite_list_set_aside(struct db *db, db_visitor *visit, void *context, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    sqlite3_stmt *list = sqlite_own(sqlite, ASIDE_LIST, error);
    struct db_set_aside write;
    int count = 0;

    if (list == NULL)
        return -EIO;
    sqlite_end_loan(sqlite);
    while ((count = select_row(sqlite, list, &write.row, error)) > 0) {
        write.prefix = column_text(list, 3);
        write.table = column_text(list, 4);
        write.value_column = column_text(list, 5);
        write.message = column_text(list, 6);
        write.key = column_bytes(list, 7);
        if (!visit(context, &write))
            break;
    }
    sqlite_end_loan(sqlite);
    return count < 0 ? count : 0;
}
