/* Declared statements: checking them at the start, and running them. */
#include "db/sqlite.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

/* What preparing a statement showed. */
struct findings {
    bool changes_rows;
    bool does_more;
    bool changes_own_table;
};

static int observe(void *context, int action, const char *table, const char *column,
                   const char *schema, const char *trigger)
{
    struct findings *findings = context;

    (void)column;
    (void)schema;
    (void)trigger;
    if (action == SQLITE_INSERT || action == SQLITE_UPDATE || action == SQLITE_DELETE) {
        findings->changes_rows = true;
        findings->changes_own_table |= sqlite_is_own_table(table);
    } else if (action != SQLITE_SELECT && action != SQLITE_READ && action != SQLITE_FUNCTION &&
               action != SQLITE_RECURSIVE) {
        findings->does_more = true;
    }
    return SQLITE_OK;
}

/* Blanks, comments and semicolons prepare to nothing. */
static bool is_empty(struct sqlite_db *sqlite, const char *sql)
{
    sqlite3_stmt *statement = NULL;
    bool empty = sqlite3_prepare_v2(sqlite->handle, sql, -1, &statement, NULL) == SQLITE_OK &&
                 statement == NULL;

    sqlite3_finalize(statement);
    return empty;
}

/* This is its second preparation. The first set up its virtual tables, which takes other SQL. */
static int check_actions(struct sqlite_db *sqlite, const char *sql, struct error *error)
{
    struct findings findings = {0};
    sqlite3_stmt *statement = NULL;
    int status = 0;

    sqlite3_set_authorizer(sqlite->handle, observe, &findings);
    if (sqlite3_prepare_v2(sqlite->handle, sql, -1, &statement, NULL) != SQLITE_OK)
        status = sqlite_fail(sqlite, error);
    else if (!findings.changes_rows || findings.does_more || sqlite3_stmt_isexplain(statement))
        status = error_set(error, EINVAL, "it must be an INSERT, UPDATE, DELETE or REPLACE");
    else if (findings.changes_own_table)
        status = error_set(error, EINVAL, "it changes one of Weir's own tables");
    sqlite3_finalize(statement);
    sqlite3_set_authorizer(sqlite->handle, NULL, NULL);
    return status;
}

int sqlite_check_statement(struct db *db, const struct statement_config *statement,
                           uint32_t *arguments, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    sqlite3_stmt *prepared = NULL;
    const char *rest = NULL;

    if (sqlite3_prepare_v2(sqlite->handle, statement->sql, -1, &prepared, &rest) != SQLITE_OK)
        return sqlite_fail(sqlite, error);
    *arguments = (uint32_t)sqlite3_bind_parameter_count(prepared);
    sqlite3_finalize(prepared);
    if (!is_empty(sqlite, rest))
        return error_set(error, EINVAL,
                         "there is more after its first statement; give each a section of its "
                         "own, and start a comment with --");
    return check_actions(sqlite, statement->sql, error);
}

/* Unlike a row's, a statement's tables may be gone for good, so that is a refusal too. */
static int fail_or_refuse(struct sqlite_db *sqlite, int result, struct error *error)
{
    int status = sqlite_fail(sqlite, error);

    return result == SQLITE_ERROR || sqlite_is_refusal(result) ? DB_REFUSED : status;
}

static int prepare(struct sqlite_db *sqlite, const char *sql, sqlite3_stmt **statement,
                   struct error *error)
{
    struct sqlite_declared *declared = sqlite->declared;

    while (declared != NULL && strcmp(declared->sql, sql) != 0)
        declared = declared->next;
    if (declared == NULL) {
        size_t bytes = strlen(sql) + 1;

        declared = malloc(sizeof(*declared) + bytes);
        if (declared == NULL)
            return error_set(error, ENOMEM, "out of memory");
        *declared = (struct sqlite_declared){.next = sqlite->declared};
        memcpy(declared->sql, sql, bytes);
        sqlite->declared = declared;
    }

    int result = declared->statement != NULL
                     ? SQLITE_OK
                     : sqlite3_prepare_v2(sqlite->handle, sql, -1, &declared->statement, NULL);

    *statement = declared->statement;
    return result == SQLITE_OK ? 0 : fail_or_refuse(sqlite, result, error);
}

static int bind_scalar(sqlite3_stmt *statement, int index, const json_t *value)
{
    switch (json_typeof(value)) {
    case JSON_STRING:
        return sqlite3_bind_text64(statement, index, json_string_value(value),
                                   json_string_length(value), SQLITE_STATIC, SQLITE_UTF8);
    case JSON_INTEGER:
        return sqlite3_bind_int64(statement, index, json_integer_value(value));
    case JSON_REAL:
        return sqlite3_bind_double(statement, index, json_real_value(value));
    case JSON_TRUE:
    case JSON_FALSE:
        return sqlite3_bind_int(statement, index, json_is_true(value));
    case JSON_NULL:
        return sqlite3_bind_null(statement, index);
    default:
        return SQLITE_MISMATCH;
    }
}

static bool bind_all(sqlite3_stmt *statement, const json_t *arguments)
{
    int count = sqlite3_bind_parameter_count(statement);
    bool is_bound = json_is_array(arguments) && json_array_size(arguments) == (size_t)count;

    for (int i = 0; is_bound && i < count; i++)
        is_bound = bind_scalar(statement, i + 1, json_array_get(arguments, (size_t)i)) == SQLITE_OK;
    return is_bound;
}

int sqlite_run_declared(struct sqlite_db *sqlite, const char *sql, struct span arguments,
                        struct error *error)
{
    sqlite3_stmt *statement = NULL;
    int status = prepare(sqlite, sql, &statement, error);

    if (status != 0)
        return status;

    json_t *values = json_loadb(arguments.bytes, arguments.length, JSON_ALLOW_NUL, NULL);

    if (bind_all(statement, values)) {
        int result = SQLITE_ROW;

        /* Rows come from a RETURNING clause, and nobody is there to take them. */
        while (result == SQLITE_ROW)
            result = sqlite3_step(statement);
        status = result == SQLITE_DONE ? 0 : fail_or_refuse(sqlite, result, error);
    } else {
        error_format(error, "the arguments are not a JSON array of %d scalars",
                     sqlite3_bind_parameter_count(statement));
        status = DB_REFUSED;
    }
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    json_decref(values);
    return status;
}

void sqlite_free_declared(struct sqlite_db *sqlite)
{
    while (sqlite->declared != NULL) {
        struct sqlite_declared *declared = sqlite->declared;

        sqlite->declared = declared->next;
        sqlite3_finalize(declared->statement);
        free(declared);
    }
}
