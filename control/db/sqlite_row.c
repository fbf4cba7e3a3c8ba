/* Reading and writing rows. */
#include "db/sqlite.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct span sqlite_column_bytes(sqlite3_stmt *statement, int column)
{
    const char *bytes = sqlite3_column_blob(statement, column);

    return (struct span){bytes != NULL ? bytes : "",
                         (size_t)sqlite3_column_bytes(statement, column)};
}

/* The first three columns are the value, the flags, and whether those are a whole number. */
static int take_row(struct sqlite_db *sqlite, sqlite3_stmt *select, struct db_row *row,
                    struct error *error)
{
    int64_t flags = sqlite3_column_int64(select, 1);

    row->found = sqlite3_column_type(select, 0) != SQLITE_NULL;
    row->flags = (uint32_t)flags;
    row->value = sqlite_column_bytes(select, 0);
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
        table != NULL ? sqlite_for_aside(sqlite, ASIDE_SELECT, keyspace, key, error) : NULL;
    int count = aside != NULL ? select_row(sqlite, aside, row, error) : -EIO;

    if (count == 0) {
        sqlite_end_loan(sqlite);
        count = select_row(sqlite, for_row(table, ROW_SELECT, key), row, error);
    }
    return count < 0 ? count : 0;
}

bool sqlite_is_refusal(int result)
{
    return result == SQLITE_CONSTRAINT || result == SQLITE_MISMATCH || result == SQLITE_TOOBIG;
}

/* A plain error is either the row's, as from json() in a CHECK, or the whole schema's. */
static bool is_refusal(struct sqlite_db *sqlite, sqlite3_stmt *statement, int result)
{
    sqlite3_stmt *again = NULL;

    if (result != SQLITE_ERROR)
        return sqlite_is_refusal(result);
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
    return status < 0 && is_refusal(sqlite, statement, result) ? DB_REFUSED : status;
}

/* An upsert would not do: it fails on a NOT NULL column of the user's even if the row is there. */
int sqlite_write_row(struct sqlite_db *sqlite, const struct db_write *whole, struct error *error)
{
    const struct sqlite_table *table = sqlite_table(sqlite, whole->keyspace, error);

    if (table == NULL)
        return -EIO;

    bool is_delete = whole->kind == DB_DELETE;
    int count = change_row(sqlite, table, is_delete ? ROW_DELETE : ROW_UPDATE, whole, error);

    if (count == 0 && !is_delete)
        count = change_row(sqlite, table, ROW_INSERT, whole, error);
    if (count != 0)
        return count < 0 ? count : 0;
    if (is_delete) {
        struct db_row row;

        count = select_row(sqlite, for_row(table, ROW_SELECT, whole->key), &row, error);
        sqlite_end_loan(sqlite);
        if (count <= 0 && count != -EBADMSG)
            return count;
    }
    error_format(error, "a trigger ignored the write");
    return DB_REFUSED;
}

/* The bytes are joined here, because || would make text of them. */
int sqlite_make_whole(struct sqlite_db *sqlite, const struct db_write *write,
                      struct db_write *whole, struct error *error)
{
    struct db_row row;

    sqlite_end_loan(sqlite);
    *whole = *write;
    if (write->kind != DB_EXTEND)
        return 0;

    int status = sqlite_read(&sqlite->db, write->keyspace, write->key, &row, error);

    /* The write brings its own flags. */
    if (status != 0 && status != -EBADMSG)
        return status;

    size_t length = row.value.length + write->value.length;

    free(sqlite->joined);
    sqlite->joined = malloc(length + 1);
    if (sqlite->joined == NULL)
        return error_from_errno(error, "cannot extend a value");

    char *at = mempcpy(sqlite->joined, write->value.bytes, write->front_bytes);

    at = mempcpy(at, row.value.bytes, row.value.length);
    memcpy(at, write->value.bytes + write->front_bytes, write->value.length - write->front_bytes);
    sqlite_end_loan(sqlite);
    whole->kind = DB_PUT;
    whole->value = (struct span){sqlite->joined, length};
    return 0;
}
