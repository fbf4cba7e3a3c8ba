/* A connection to an SQLite file, and its transactions. */
#include "db/sqlite.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* Of all of Weir's tables. */
#define FORMAT_VERSION 1

static const char *const connection_sql = "PRAGMA synchronous = FULL;"
                                          "PRAGMA cache_size = -65536;";

int sqlite_fail(struct sqlite_db *sqlite, struct error *error)
{
    error_format(error, "%s", sqlite3_errmsg(sqlite->handle));
    return sqlite3_errcode(sqlite->handle) == SQLITE_BUSY ? -EBUSY : -EIO;
}

int sqlite_execute(struct sqlite_db *sqlite, const char *sql, struct error *error)
{
    if (sqlite3_exec(sqlite->handle, sql, NULL, NULL, NULL) != SQLITE_OK)
        return sqlite_fail(sqlite, error);
    return 0;
}

int sqlite_run(struct sqlite_db *sqlite, sqlite3_stmt *statement, struct error *error)
{
    int status = sqlite3_step(statement) == SQLITE_DONE ? 0 : sqlite_fail(sqlite, error);

    sqlite3_reset(statement);
    return status;
}

void sqlite_end_loan(struct sqlite_db *sqlite)
{
    sqlite3_reset(sqlite->lending);
    sqlite->lending = NULL;
}

static sqlite3_stmt *for_cursor(struct sqlite_db *sqlite, enum own_statement which,
                                struct db_cursor cursor, struct error *error)
{
    sqlite3_stmt *statement = sqlite_own(sqlite, which, error);
    char journal[sizeof("0123456789abcdef")];

    if (statement == NULL)
        return NULL;
    snprintf(journal, sizeof(journal), "%016" PRIx64, cursor.journal_id);
    if (sqlite3_bind_text(statement, 1, journal, -1, SQLITE_TRANSIENT) != SQLITE_OK) {
        sqlite_fail(sqlite, error);
        return NULL;
    }
    sqlite3_bind_text(statement, 2, sqlite->db.name, -1, SQLITE_STATIC);
    sqlite3_bind_int64(statement, 3, cursor.lane);
    return statement;
}

/* SQLite would go on using a file that has been deleted or replaced, where nobody sees it. */
static int check_still_there(struct sqlite_db *sqlite, struct error *error)
{
    int moved = 0;

    sqlite3_file_control(sqlite->handle, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
    if (moved)
        return error_set(error, EIO, "%s was moved or deleted", sqlite->db.location);
    return 0;
}

static int begin(struct db *db, struct db_cursor cursor, bool writing, struct db_progress *progress,
                 struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int status = check_still_there(sqlite, error);

    if (status == 0)
        status = sqlite_execute(sqlite, writing ? "BEGIN IMMEDIATE" : "BEGIN", error);
    if (status != 0)
        return status;

    sqlite3_stmt *select = for_cursor(sqlite, PROGRESS_SELECT, cursor, error);

    if (select == NULL)
        return -EIO;
    if (sqlite3_step(select) != SQLITE_ROW)
        return sqlite_fail(sqlite, error);
    if (sqlite3_column_type(select, 0) != SQLITE_NULL &&
        sqlite3_column_int64(select, 0) != FORMAT_VERSION)
        status = error_set(error, EPROTO,
                           "table weir_progress has format %lld, but this release knows only %d; "
                           "use the release that wrote it",
                           sqlite3_column_int64(select, 0), FORMAT_VERSION);
    progress->epoch = (uint64_t)sqlite3_column_int64(select, 1);
    progress->lsn = (uint64_t)sqlite3_column_int64(select, 2);
    sqlite->has_set_aside = sqlite3_column_int(select, 3);
    sqlite3_reset(select);
    /* SQLite prepares a statement again when the schema has changed. Column types may have too. */
    if (sqlite3_stmt_status(select, SQLITE_STMTSTATUS_REPREPARE, true) > 0)
        sqlite_free_tables(sqlite);
    return status;
}

static int count_set_aside(struct db *db, uint64_t *count, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int64_t number = 0;
    int status =
        sqlite_select_number(sqlite, sqlite_own(sqlite, ENTRY_COUNT, error), &number, error);

    if (status == 0)
        *count = (uint64_t)number;
    return status;
}

static int store_progress(struct sqlite_db *sqlite, struct db_cursor cursor,
                          const struct db_progress *progress, struct error *error)
{
    sqlite3_stmt *replace = for_cursor(sqlite, PROGRESS_REPLACE, cursor, error);

    if (replace == NULL)
        return -EIO;
    sqlite3_bind_int(replace, 4, FORMAT_VERSION);
    sqlite3_bind_int64(replace, 5, (int64_t)progress->epoch);
    sqlite3_bind_int64(replace, 6, (int64_t)progress->lsn);
    return sqlite_run(sqlite, replace, error);
}

static int commit(struct db *db, struct db_cursor cursor, const struct db_progress *progress,
                  struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);

    sqlite_end_loan(sqlite);

    int status = progress != NULL ? store_progress(sqlite, cursor, progress, error) : 0;

    return status == 0 ? sqlite_execute(sqlite, "COMMIT", error) : status;
}

static void set_patience(struct db *db, unsigned patience_ms)
{
    sqlite3_busy_timeout(sqlite_of(db)->handle, (int)patience_ms);
}

static void rollback(struct db *db)
{
    struct sqlite_db *sqlite = sqlite_of(db);

    sqlite_end_loan(sqlite);
    /* If this fails, so does the next BEGIN. */
    sqlite3_exec(sqlite->handle, "ROLLBACK", NULL, NULL, NULL);
}

static void close_connection(struct db *db)
{
    struct sqlite_db *sqlite = sqlite_of(db);

    sqlite_free_tables(sqlite);
    sqlite_free_declared(sqlite);
    for (size_t i = 0; i < OWN_STATEMENT_COUNT; i++)
        sqlite3_finalize(sqlite->statements[i]);
    sqlite3_close(sqlite->handle);
    free(sqlite->joined);
    free(sqlite);
}

static const struct db_operations operations = {
    .check_table = sqlite_check_table,
    .check_statement = sqlite_check_statement,
    .begin = begin,
    .read = sqlite_read,
    .apply = sqlite_apply,
    .apply_together = sqlite_apply_together,
    .set_aside = sqlite_set_aside,
    .retry = sqlite_retry,
    .discard = sqlite_discard,
    .count_set_aside = count_set_aside,
    .list_set_aside = sqlite_list_set_aside,
    .commit = commit,
    .set_patience = set_patience,
    .rollback = rollback,
    .close = close_connection,
};

static int expect_pragma(struct sqlite_db *sqlite, const char *sql, const char *expected,
                         const char *otherwise, struct error *error)
{
    sqlite3_stmt *pragma = NULL;
    int status = 0;

    if (sqlite3_prepare_v2(sqlite->handle, sql, -1, &pragma, NULL) != SQLITE_OK ||
        sqlite3_step(pragma) != SQLITE_ROW)
        status = sqlite_fail(sqlite, error);
    else if (sqlite3_stricmp((const char *)sqlite3_column_text(pragma, 0), expected) != 0)
        status = error_set(error, EINVAL, "%s", otherwise);
    sqlite3_finalize(pragma);
    return status;
}

static int set_up(struct sqlite_db *sqlite, struct error *error)
{
    int status = sqlite_execute(sqlite, connection_sql, error);

    if (status == 0 && sqlite->db.location[0] == '\0')
        status = error_set(error, EINVAL, "it would keep nothing; name a file, as in sqlite:FILE");
    if (status == 0)
        status = expect_pragma(sqlite, "PRAGMA encoding", "UTF-8",
                               "its text is UTF-16, and Weir needs UTF-8", error);
    if (status != 0 || sqlite->access == DB_READ)
        return status;
    /* With a write-ahead log, loads and the application's own reads go on beside the drain. */
    status = expect_pragma(sqlite, "PRAGMA journal_mode = WAL", "wal",
                           "it cannot have a write-ahead log; put it on a local disk", error);
    return status == 0 ? sqlite_create_own_tables(sqlite, error) : status;
}

int sqlite_open(const char *name, const char *path, enum db_access access, unsigned patience_ms,
                struct db **db, struct error *error)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX |
                (access == DB_CREATE ? SQLITE_OPEN_CREATE : 0);
    struct sqlite_db *sqlite = calloc(1, sizeof(*sqlite));
    int status = 0;

    if (sqlite == NULL)
        return error_from_errno(error, "cannot open %s", path);
    sqlite->db = (struct db){.operations = &operations, .name = name};
    sqlite->access = access;
    if (sqlite3_open_v2(path, &sqlite->handle, flags, NULL) != SQLITE_OK) {
        errno = sqlite3_system_errno(sqlite->handle);
        status = error_from_errno(error, "cannot open %s", path);
    } else {
        sqlite->db.location = sqlite3_db_filename(sqlite->handle, "main");
        set_patience(&sqlite->db, patience_ms);
        status = set_up(sqlite, error);
        if (status != 0)
            error_prefix(error, "cannot use %s", path);
    }
    if (status == 0)
        *db = &sqlite->db;
    else
        close_connection(&sqlite->db);
    return status;
}
