/* Weir's own tables in an SQLite file, and every statement on them. */
#include "db/sqlite.h"

#include <errno.h>

/* AUTOINCREMENT, so that the id which an operator discards never comes to mean another. */
static const char *const schema_sql =
    "CREATE TABLE IF NOT EXISTS weir_progress ("
    "journal TEXT NOT NULL, database_name TEXT NOT NULL, lane INTEGER NOT NULL, "
    "format INTEGER NOT NULL, epoch INTEGER NOT NULL, lsn INTEGER NOT NULL, "
    "PRIMARY KEY (journal, database_name, lane));"
    "CREATE TABLE IF NOT EXISTS weir_set_aside ("
    "table_name TEXT NOT NULL COLLATE NOCASE, value_column TEXT NOT NULL COLLATE NOCASE, "
    "row_key BLOB NOT NULL, value BLOB, flags INTEGER NOT NULL, prefix TEXT NOT NULL, "
    "message TEXT NOT NULL, commit_number INTEGER NOT NULL, "
    "PRIMARY KEY (table_name, value_column, row_key));"
    "CREATE INDEX IF NOT EXISTS weir_set_aside_commits ON weir_set_aside (commit_number);"
    "CREATE TABLE IF NOT EXISTS weir_unrun ("
    "id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, sql TEXT NOT NULL, "
    "arguments TEXT NOT NULL, message TEXT NOT NULL, commit_number INTEGER NOT NULL);"
    "CREATE INDEX IF NOT EXISTS weir_unrun_commits ON weir_unrun (commit_number);";

#define OF_ROW " WHERE table_name = ?1 AND value_column = ?2 AND row_key = ?3"
#define OF_COMMIT " WHERE commit_number = ?1"
#define ROWS                                                                                  \
    "SELECT commit_number, message, value, flags, prefix, table_name, value_column, row_key " \
    "FROM weir_set_aside"
#define STATEMENTS "SELECT commit_number, message, arguments, id, name, sql FROM weir_unrun"
#define IN_ORDER " ORDER BY commit_number, rowid"
#define OF_BOTH(what, where)                                                          \
    " FROM (SELECT " what " AS n FROM weir_set_aside" where " UNION ALL SELECT " what \
    " FROM weir_unrun" where ")"

static const char *const own_sql[OWN_STATEMENT_COUNT] = {
    [PROGRESS_SELECT] = ("SELECT (SELECT max(format) FROM weir_progress), max(epoch), max(lsn), "
                         "EXISTS (SELECT 1 FROM weir_set_aside) FROM weir_progress "
                         "WHERE journal = ?1 AND database_name = ?2 AND lane = ?3"),
    [PROGRESS_REPLACE] = "REPLACE INTO weir_progress VALUES (?1, ?2, ?3, ?4, ?5, ?6)",

    [SAVEPOINT_OPEN] = "SAVEPOINT weir",
    [SAVEPOINT_UNDO] = "ROLLBACK TO weir",
    [SAVEPOINT_RELEASE] = "RELEASE weir",

    [ASIDE_SELECT] = ("SELECT value, flags, 1 FROM weir_set_aside" OF_ROW),
    [ASIDE_COMMIT] = ("SELECT max(commit_number) FROM weir_set_aside" OF_ROW),
    [ASIDE_REPLACE] = "REPLACE INTO weir_set_aside VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
    [ASIDE_DELETE] = ("DELETE FROM weir_set_aside" OF_ROW),
    [ASIDE_LIST] = (ROWS IN_ORDER),
    [ASIDE_OF_COMMIT] = (ROWS OF_COMMIT IN_ORDER),
    [ASIDE_RENUMBER] = ("UPDATE weir_set_aside SET commit_number = ?2" OF_COMMIT),
    [ASIDE_REWORD] = ("UPDATE weir_set_aside SET message = ?2" OF_COMMIT),
    [ASIDE_CLEAR] = ("DELETE FROM weir_set_aside" OF_COMMIT),

    [UNRUN_INSERT] = "INSERT INTO weir_unrun VALUES (NULL, ?1, ?2, ?4, ?7, ?8)",
    [UNRUN_DELETE] = "DELETE FROM weir_unrun WHERE id = ?1",
    [UNRUN_LIST] = (STATEMENTS IN_ORDER),
    [UNRUN_OF_COMMIT] = (STATEMENTS OF_COMMIT IN_ORDER),
    [UNRUN_RENUMBER] = ("UPDATE weir_unrun SET commit_number = ?2" OF_COMMIT),
    [UNRUN_REWORD] = ("UPDATE weir_unrun SET message = ?2" OF_COMMIT),
    [UNRUN_CLEAR] = ("DELETE FROM weir_unrun" OF_COMMIT),

    [ENTRY_COUNT] = ("SELECT sum(n)" OF_BOTH("count(*)", "")),
    [COMMIT_NEW] = ("SELECT coalesce(max(n), 0) + 1" OF_BOTH("max(commit_number)", "")),
    [COMMIT_AFTER] = ("SELECT min(n)" OF_BOTH("min(commit_number)", " WHERE commit_number > ?1")),
};

int sqlite_create_own_tables(struct sqlite_db *sqlite, struct error *error)
{
    return sqlite_execute(sqlite, schema_sql, error);
}

bool sqlite_is_own_table(const char *name)
{
    return sqlite3_stricmp(name, "weir_progress") == 0 ||
           sqlite3_stricmp(name, "weir_set_aside") == 0 || sqlite3_stricmp(name, "weir_unrun") == 0;
}

sqlite3_stmt *sqlite_own(struct sqlite_db *sqlite, enum own_statement which, struct error *error)
{
    sqlite3_stmt **statement = &sqlite->statements[which];

    if (*statement == NULL &&
        sqlite3_prepare_v2(sqlite->handle, own_sql[which], -1, statement, NULL) != SQLITE_OK)
        sqlite_fail(sqlite, error);
    return *statement;
}

sqlite3_stmt *sqlite_for_aside(struct sqlite_db *sqlite, enum own_statement which,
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

int sqlite_run_own(struct sqlite_db *sqlite, enum own_statement which, struct error *error)
{
    sqlite3_stmt *statement = sqlite_own(sqlite, which, error);

    return statement != NULL ? sqlite_run(sqlite, statement, error) : -EIO;
}

int sqlite_select_number(struct sqlite_db *sqlite, sqlite3_stmt *select, int64_t *number,
                         struct error *error)
{
    if (select == NULL)
        return -EIO;
    if (sqlite3_step(select) != SQLITE_ROW)
        return sqlite_fail(sqlite, error);
    *number = sqlite3_column_int64(select, 0);
    sqlite3_reset(select);
    return 0;
}
