/* The SQLite driver: a connection to a file, and running statements on it. */
#include "db/sqlite/sqlite.h"

#include <stdlib.h>

/* How often a statement looks at the clock, in steps of SQLite's virtual machine. */
#define STEPS_PER_LOOK 100000
/* An entry's other columns count towards SQLite's limit on a row. */
#define ENTRY_SPARE_BYTES MIB

struct sqlite_db {
    struct sql_db sql;
    sqlite3 *handle;
};

struct cell {
    char digits[SQLITE_NUMBER_BYTES];
};

static sqlite3 *handle_of(struct sql_db *sql)
{
    return CONTAINER_OF(sql, struct sqlite_db, sql)->handle;
}

/* A plain error is either the row's, as from json() in a CHECK, or the whole schema's. */
static bool can_be_prepared(struct sql_db *sql, sqlite3_stmt *statement)
{
    sqlite3_stmt *again = NULL;
    bool can = statement != NULL && sqlite3_prepare_v2(handle_of(sql), sqlite3_sql(statement), -1,
                                                       &again, NULL) == SQLITE_OK;

    sqlite3_finalize(again);
    return can;
}

static int fail(struct sql_db *sql, int result, enum sql_blame blame, sqlite3_stmt *statement)
{
    error_format(sql->error, "%s", sqlite3_errmsg(handle_of(sql)));
    switch (result) {
    case SQLITE_BUSY:
        return DB_BUSY;
    case SQLITE_INTERRUPT:
        return sql_fail_late(sql);
    case SQLITE_CONSTRAINT:
    case SQLITE_MISMATCH:
    case SQLITE_TOOBIG:
        return blame != BLAME_NOBODY ? DB_REFUSED : -EIO;
    case SQLITE_ERROR:
        return blame == BLAME_STATEMENT || (blame == BLAME_ROW && can_be_prepared(sql, statement))
                   ? DB_REFUSED
                   : -EIO;
    default:
        return -EIO;
    }
}

static int prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                   struct sql_prepared *prepared)
{
    sqlite3_stmt *statement = NULL;
    int result = sqlite3_prepare_v2(handle_of(sql), text, -1, &statement, NULL);

    prepared->handle = statement;
    /* SQLite also has parameters with names. */
    prepared->argument_count = (uint32_t)sqlite3_bind_parameter_count(statement);
    return result == SQLITE_OK ? 0 : fail(sql, result, blame, NULL);
}

static void release(void *handle)
{
    sqlite3_finalize(handle);
}

static int bind_number(sqlite3_stmt *statement, int index, struct span spelling)
{
    int64_t integer = 0;

    if (sql_is_integer(spelling, &integer))
        return sqlite3_bind_int64(statement, index, integer);

    char *copy = strndup(spelling.bytes, spelling.length);
    int result =
        copy != NULL ? sqlite3_bind_double(statement, index, strtod(copy, NULL)) : SQLITE_NOMEM;

    free(copy);
    return result;
}

static int bind_value(sqlite3_stmt *statement, int index, const struct sql_value *value)
{
    if (value->type == SQL_LIST)
        value = value->list.first;
    switch (value->type) {
    case SQL_INTEGER:
        return sqlite3_bind_int64(statement, index, value->integer);
    case SQL_NUMBER:
        return bind_number(statement, index, value->bytes);
    case SQL_TEXT:
        return sqlite3_bind_text64(statement, index, value->bytes.bytes, value->bytes.length,
                                   SQLITE_STATIC, SQLITE_UTF8);
    case SQL_BLOB:
        return sqlite3_bind_blob64(statement, index, value->bytes.bytes, value->bytes.length,
                                   SQLITE_STATIC);
    default:
        return sqlite3_bind_null(statement, index);
    }
}

/* SQLite prints 15 digits of a real, and it may take up to 17 to tell it from the next. */
static struct sql_value read_cell(sqlite3_stmt *statement, int index, struct cell *cell)
{
    int type = sqlite3_column_type(statement, index);
    double real = type == SQLITE_FLOAT ? sqlite3_column_double(statement, index) : 0;
    const char *start = sqlite3_column_blob(statement, index);
    struct span bytes = {start, (size_t)sqlite3_column_bytes(statement, index)};

    for (int digits = 16;
         type == SQLITE_FLOAT && start != NULL && digits <= 17 && strtod(bytes.bytes, NULL) != real;
         digits++) {
        snprintf(cell->digits, sizeof(cell->digits), "%.*g", digits, real);
        bytes = sql_string(cell->digits).bytes;
    }
    if (type == SQLITE_NULL)
        return sql_bytes(SQL_NULL, bytes);
    return sql_bytes(type == SQLITE_FLOAT || type == SQLITE_INTEGER ? SQL_NUMBER : SQL_BLOB, bytes);
}

static int visit_row(struct sql_db *sql, sqlite3_stmt *statement, const struct sql_call *call)
{
    size_t width = (size_t)sqlite3_column_count(statement);

    ASSERT(width > 0);

    struct sql_value *values = malloc(width * (sizeof(*values) + sizeof(struct cell)));
    bool is_read = values != NULL;

    for (size_t i = 0; is_read && i < width; i++) {
        values[i] = read_cell(statement, (int)i, (struct cell *)(values + width) + i);
        is_read = sqlite3_errcode(handle_of(sql)) != SQLITE_NOMEM;
    }
    if (is_read)
        call->visit(call->context, values);
    free(values);
    return is_read ? SQLITE_OK : SQLITE_NOMEM;
}

static int run(struct sql_db *sql, const struct sql_call *call)
{
    const struct sql_prepared *prepared = NULL;
    int status = sql_prepare(sql, call->text, call->blame, &prepared);
    int result = SQLITE_OK;

    if (status != 0)
        return status;

    sqlite3_stmt *statement = prepared->handle;

    ASSERT(prepared->argument_count <= call->count);
    for (uint32_t i = 0; result == SQLITE_OK && i < prepared->argument_count; i++)
        result = bind_value(statement, (int)i + 1, &call->values[i]);
    while (result == SQLITE_OK && (result = sqlite3_step(statement)) == SQLITE_ROW)
        result = call->visit != NULL ? visit_row(sql, statement, call) : SQLITE_OK;
    if (result == SQLITE_NOMEM)
        status = sql_fail_memory(sql);
    else if (result != SQLITE_DONE)
        status = fail(sql, result, call->blame, statement);
    else if (call->matched != NULL)
        *call->matched = (uint64_t)sqlite3_changes(handle_of(sql));
    sqlite3_reset(statement);
    return status;
}

static int flush(struct sql_db *sql)
{
    (void)sql;
    return 0;
}

static int step(struct sql_db *sql, enum sql_step which)
{
    static const char *const texts[] = {
        [STEP_BEGIN] = "BEGIN IMMEDIATE",
        [STEP_SNAPSHOT] = "BEGIN",
        [STEP_COMMIT] = "COMMIT",
        [STEP_ROLLBACK] = "ROLLBACK",
    };
    /* A deferred foreign key is checked at the commit. */
    int status = run(sql, &(struct sql_call){.text = texts[which], .blame = BLAME_ROW});

    return status == DB_REFUSED && sqlite3_get_autocommit(handle_of(sql)) ? -EIO : status;
}

static int put(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
               size_t count)
{
    (void)count;
    return sql_put_plainly(sql, table, rows);
}

static void note_row(void *context, const struct sql_value *cells)
{
    (void)cells;
    *(bool *)context = true;
}

static int erase(struct sql_db *sql, const struct sql_table *table, struct sql_value keys)
{
    uint64_t matched = 0;
    bool remains = false;
    struct sql_call delete = {table->delete.bytes, &keys, 1, BLAME_ROW, .matched = &matched};
    struct sql_call select = {table->select.bytes, &keys, 1, .visit = note_row,
                              .context = &remains};
    int status = run(sql, &delete);

    if (status == 0 && matched == 0)
        status = run(sql, &select);
    return remains ? sql_fail_ignored(sql) : status;
}

/* SQLite would go on using a file that has been deleted or replaced, where nobody sees it. */
static int read_schema_version(struct sql_db *sql, uint64_t *version)
{
    int has_moved = 0;
    int64_t number = 0;

    sqlite3_file_control(handle_of(sql), "main", SQLITE_FCNTL_HAS_MOVED, &has_moved);
    if (has_moved)
        return error_set(sql->error, EIO, "%s was moved or deleted", sql->location);

    int status =
        sql_select_integer(sql, (struct sql_call){.text = "PRAGMA schema_version"}, &number);

    *version = (uint64_t)number;
    return status;
}

static void close_file(struct sql_db *sql)
{
    sqlite3_close(handle_of(sql));
    free(CONTAINER_OF(sql, struct sqlite_db, sql));
}

static const struct sql_driver driver = {
    .syntax = SYNTAX_SQLITE,
    .catalog = &sqlite_catalog,
    .types = &sqlite_types,
    .lock_clause = "",
    .rows_max = 1,
    .fit = sqlite_fit,
    .run = run,
    .flush = flush,
    .step = step,
    .prepare = prepare,
    .release = release,
    .write_match = sqlite_write_match,
    .write_changes = sql_write_plain_changes,
    .put = put,
    .erase = erase,
    .read_schema_version = read_schema_version,
    .close = close_file,
};

static void take_answer(void *context, const struct sql_value *cells)
{
    sql_cell_copy(cells[0], context);
}

static int expect_pragma(struct sql_db *sql, const char *text, const char *expected,
                         const char *otherwise)
{
    char answer[SQL_NAME_BYTES] = "";
    int status =
        run(sql, &(struct sql_call){.text = text, .visit = take_answer, .context = answer});

    if (status == 0 && strcasecmp(answer, expected) != 0)
        return error_set(sql->error, EINVAL, "%s", otherwise);
    return status;
}

static int is_late(void *context)
{
    return sql_time_left_ms(context) == 0;
}

static int set_up(struct sql_db *sql)
{
    sqlite3 *handle = handle_of(sql);

    snprintf(sql->location, sizeof(sql->location), "%s", sqlite3_db_filename(handle, "main"));
    if (sql->location[0] == '\0')
        return error_set(sql->error, EINVAL,
                         "it would keep nothing; name a file, as in sqlite:FILE");
    sql->db.is_embedded = true;
    sql->db.lanes_max = 1;
    sql->db.value_bytes_max =
        (uint64_t)sqlite3_limit(handle, SQLITE_LIMIT_LENGTH, -1) - ENTRY_SPARE_BYTES;
    sqlite3_busy_timeout(handle,
                         (int)min_u64(sql->request.patience_ms, (uint64_t)sql_time_left_ms(sql)));
    sqlite3_progress_handler(handle, STEPS_PER_LOOK, is_late, sql);

    int result = sqlite3_exec(
        handle, "PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -65536",
        NULL, NULL, NULL);
    int status = result != SQLITE_OK ? fail(sql, result, BLAME_NOBODY, NULL)
                                     : expect_pragma(sql, "PRAGMA encoding", "UTF-8",
                                                     "its text is UTF-16, and Weir needs UTF-8");

    if (status != 0 || sql->request.access == DB_READ)
        return status;
    /* With a write-ahead log, loads and the application's own reads go on beside the drain. */
    return expect_pragma(sql, "PRAGMA journal_mode = WAL", "wal",
                         "it cannot have a write-ahead log; put it on a local disk");
}

int sqlite_open(const struct db_request *request, struct db **db, struct error *error)
{
    const char *path = strchr(request->config->url, ':') + 1;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX |
                (request->access == DB_CREATE ? SQLITE_OPEN_CREATE : 0);
    struct sqlite_db *sqlite = calloc(1, sizeof(*sqlite));

    if (sqlite == NULL)
        return error_from_errno(error, "cannot open %s", path);
    sql_start_opening(&sqlite->sql, &driver, request, error);
    if (sqlite3_open_v2(path, &sqlite->handle, flags, NULL) != SQLITE_OK) {
        errno = sqlite3_system_errno(sqlite->handle);
        return sql_finish_opening(&sqlite->sql, error_from_errno(error, "cannot open %s", path),
                                  db);
    }

    int status = sql_finish_opening(&sqlite->sql, set_up(&sqlite->sql), db);

    if (status != 0)
        error_prefix(error, "cannot use %s", path);
    return status;
}
