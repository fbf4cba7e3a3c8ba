/* Checking a declared statement, without running it. */
#include "db/sqlite.h"

#include <errno.h>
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
