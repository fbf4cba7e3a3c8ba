/* Checking a user's table, creating it, and preparing the statements for its rows. */
#include "db/sqlite.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct answer {
    bool found;
    char text[256];
};

/* In each, ?1 is the table and ?2 a column. */
static const char *const strict_sql =
    "SELECT strict FROM pragma_table_list(?1) WHERE schema = 'main'";
static const char *const type_sql =
    "SELECT type FROM pragma_table_info(?1) WHERE name = ?2 COLLATE NOCASE";
static const char *const columns_sql = "SELECT group_concat(name, ', ') FROM pragma_table_info(?1)";
/* The collation under which the column alone is unique. A rowid has no index, and needs none. */
static const char *const unique_sql =
    "SELECT upper(part.coll) AS collation "
    "FROM pragma_index_list(?1) AS list, pragma_index_xinfo(list.name) AS part "
    "WHERE list.\"unique\" AND NOT list.partial AND part.key "
    "GROUP BY list.name HAVING count(*) = 1 AND part.name = ?2 COLLATE NOCASE "
    "UNION ALL SELECT 'BINARY' FROM pragma_table_info(?1) WHERE pk AND name = ?2 COLLATE NOCASE "
    "AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk') "
    "ORDER BY collation DESC";

static int ask(struct sqlite_db *sqlite, const char *sql, const char *table, const char *column,
               struct answer *answer, struct error *error)
{
    sqlite3_stmt *query = NULL;

    *answer = (struct answer){0};
    if (sqlite3_prepare_v2(sqlite->handle, sql, -1, &query, NULL) != SQLITE_OK)
        return sqlite_fail(sqlite, error);
    sqlite3_bind_text(query, 1, table, -1, SQLITE_STATIC);
    if (column != NULL)
        sqlite3_bind_text(query, 2, column, -1, SQLITE_STATIC);

    int result = sqlite3_step(query);
    int status = result == SQLITE_ROW || result == SQLITE_DONE ? 0 : sqlite_fail(sqlite, error);

    answer->found = result == SQLITE_ROW;
    if (answer->found)
        sqlite3_snprintf(sizeof(answer->text), answer->text, "%s", sqlite3_column_text(query, 0));
    sqlite3_finalize(query);
    return status;
}

static int find_column(struct sqlite_db *sqlite, const char *table, const char *column, bool strict,
                       enum affinity *affinity, struct error *error)
{
    struct answer answer;
    int status = ask(sqlite, type_sql, table, column, &answer, error);

    *affinity = sqlite_affinity(answer.text, strict);
    if (status != 0 || answer.found)
        return status;
    status = ask(sqlite, columns_sql, table, NULL, &answer, error);
    if (status != 0)
        return status;
    return error_set(error, EINVAL, "table \"%s\" has no column \"%s\"; its columns are %s", table,
                     column, answer.text);
}

static bool has_integer_keys(const struct sqlite_table *table)
{
    return table->keyspace->key_type == KEY_TYPE_AUTO
               ? table->key_affinity == AFFINITY_INTEGER
               : table->keyspace->key_type == KEY_TYPE_INTEGER;
}

static int check_key(struct sqlite_db *sqlite, const struct sqlite_table *table,
                     struct error *error)
{
    const char *name = table->keyspace->table;
    const char *column = table->keyspace->key_column;
    struct answer unique;
    int status = ask(sqlite, unique_sql, name, column, &unique, error);

    if (status != 0)
        return status;
    if (!unique.found)
        return error_set(error, EINVAL,
                         "column \"%s\" of table \"%s\" is not unique; make it the primary key or "
                         "give it a unique index",
                         column, name);
    if (strcmp(unique.text, "BINARY") != 0 && !has_integer_keys(table))
        return error_set(error, EINVAL,
                         "column \"%s\" of table \"%s\" has collation %s, so two keys could name "
                         "one row; use a column with collation BINARY",
                         column, name, unique.text);
    if (table->key_affinity == AFFINITY_REAL)
        return error_set(error, EINVAL,
                         "column \"%s\" of table \"%s\" holds floating-point numbers; use a TEXT "
                         "or INTEGER column for the key",
                         column, name);
    if (table->key_affinity == AFFINITY_INTEGER && !has_integer_keys(table))
        return error_set(error, EINVAL,
                         "column \"%s\" of table \"%s\" holds integers; set key_type = integer",
                         column, name);
    return 0;
}

/* Returns -ENOENT if the table is missing. */
static int describe(struct sqlite_db *sqlite, struct sqlite_table *table, struct error *error)
{
    const struct keyspace_config *keyspace = table->keyspace;
    const char *name = keyspace->table;
    enum affinity flags_affinity;
    struct answer answer;
    int status = ask(sqlite, strict_sql, name, NULL, &answer, error);
    bool strict = strcmp(answer.text, "1") == 0;

    if (status == 0 && !answer.found)
        return error_set(error, ENOENT,
                         "table \"%s\" not found in database \"%s\"; create it or set "
                         "create_table = yes",
                         name, sqlite->db.name);
    if (status == 0)
        status =
            find_column(sqlite, name, keyspace->key_column, strict, &table->key_affinity, error);
    if (status == 0)
        status = find_column(sqlite, name, keyspace->value_column, strict, &table->value_affinity,
                             error);
    if (status == 0 && keyspace->flags_column[0] != '\0')
        status = find_column(sqlite, name, keyspace->flags_column, strict, &flags_affinity, error);
    return status == 0 ? check_key(sqlite, table, error) : status;
}

/* Where nothing may change, a temporary table stands in, for statements to be checked against. */
static int create_table(struct sqlite_db *sqlite, const struct keyspace_config *keyspace,
                        struct error *error)
{
    sqlite3_str *text = sqlite3_str_new(sqlite->handle);

    sqlite3_str_appendf(
        text,
        "CREATE %s TABLE IF NOT EXISTS \"%w\" (\"%w\" %s PRIMARY KEY NOT NULL, "
        "\"%w\" BLOB NOT NULL",
        sqlite->access == DB_READ ? "TEMP" : "", keyspace->table, keyspace->key_column,
        keyspace->key_type == KEY_TYPE_INTEGER ? "INTEGER" : "TEXT", keyspace->value_column);
    if (keyspace->flags_column[0] != '\0')
        sqlite3_str_appendf(text, ", \"%w\" INTEGER NOT NULL DEFAULT 0", keyspace->flags_column);
    sqlite3_str_appendall(text, ")");

    char *sql = sqlite3_str_finish(text);
    int status = sql != NULL ? sqlite_execute(sqlite, sql, error)
                             : error_set(error, ENOMEM, "out of memory");

    sqlite3_free(sql);
    if (status != 0)
        error_prefix(error, "cannot create table \"%s\"", keyspace->table);
    return status;
}

int sqlite_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    struct sqlite_table table = {.keyspace = keyspace, .key_affinity = AFFINITY_TEXT};

    if (sqlite_is_own_table(keyspace->table))
        return error_set(error, EINVAL, "table \"%s\" is Weir's own; choose another",
                         keyspace->table);

    int status = describe(sqlite, &table, error);

    if (status == -ENOENT && keyspace->create_table)
        status = create_table(sqlite, keyspace, error);
    if (status == 0)
        keyspace->key_type = has_integer_keys(&table) ? KEY_TYPE_INTEGER : KEY_TYPE_TEXT;
    return status;
}

/*
 * Columns are qualified, since SQLite reads an unknown name in quotes as a string. OR ABORT keeps
 * a table's own ON CONFLICT rule from dropping this write, or another row, in silence.
 */
static void write_sql(sqlite3_str *sql, const struct sqlite_table *table, enum row_statement which)
{
    const char *name = table->keyspace->table;
    const char *key = table->keyspace->key_column;
    const char *value = table->keyspace->value_column;
    const char *flags = table->keyspace->flags_column;
    bool has_flags = flags[0] != '\0';

    if (which == ROW_INSERT) {
        sqlite3_str_appendf(sql, "INSERT OR ABORT INTO \"%w\" (\"%w\", \"%w\"", name, key, value);
        if (has_flags)
            sqlite3_str_appendf(sql, ", \"%w\"", flags);
        sqlite3_str_appendf(sql, ") VALUES (?1, ?2%s)", has_flags ? ", ?3" : "");
        return;
    }
    if (which == ROW_SELECT && has_flags) {
        sqlite3_str_appendf(sql,
                            "SELECT t.\"%w\", CAST(t.\"%w\" AS INTEGER), "
                            "coalesce(t.\"%w\" = CAST(t.\"%w\" AS INTEGER), 1) FROM \"%w\" AS t",
                            value, flags, flags, flags, name);
    } else if (which == ROW_SELECT) {
        sqlite3_str_appendf(sql, "SELECT t.\"%w\", 0, 1 FROM \"%w\" AS t", value, name);
    } else if (which == ROW_UPDATE) {
        sqlite3_str_appendf(sql, "UPDATE OR ABORT \"%w\" AS t SET \"%w\" = ?2", name, value);
        if (has_flags)
            sqlite3_str_appendf(sql, ", \"%w\" = ?3", flags);
    } else {
        sqlite3_str_appendf(sql, "DELETE FROM \"%w\" AS t", name);
    }
    sqlite3_str_appendf(
        sql, " WHERE t.\"%w\"%s %s", key, has_integer_keys(table) ? "" : " COLLATE BINARY",
        table->key_affinity <= AFFINITY_BLOB ? "IN (?1, CAST(?4 AS TEXT), ?4, ?5)" : "= ?1");
}

static int prepare(struct sqlite_db *sqlite, struct sqlite_table *table, enum row_statement which,
                   struct error *error)
{
    sqlite3_str *text = sqlite3_str_new(sqlite->handle);

    write_sql(text, table, which);

    char *sql = sqlite3_str_finish(text);
    int result = sqlite3_prepare_v2(sqlite->handle, sql, -1, &table->statements[which], NULL);

    sqlite3_free(sql);
    return result == SQLITE_OK ? 0 : sqlite_fail(sqlite, error);
}

static void free_table(struct sqlite_table *table)
{
    for (size_t i = 0; i < ROW_STATEMENT_COUNT; i++)
        sqlite3_finalize(table->statements[i]);
    free(table);
}

struct sqlite_table *sqlite_table(struct sqlite_db *sqlite, const struct keyspace_config *keyspace,
                                  struct error *error)
{
    struct sqlite_table *table = sqlite->tables;

    while (table != NULL && table->keyspace != keyspace)
        table = table->next;
    if (table != NULL)
        return table;
    table = calloc(1, sizeof(*table));
    if (table == NULL) {
        error_from_errno(error, "table \"%s\"", keyspace->table);
        return NULL;
    }
    table->keyspace = keyspace;

    int status = describe(sqlite, table, error);
    enum row_statement last = sqlite->access == DB_READ ? ROW_SELECT : ROW_DELETE;

    for (enum row_statement which = ROW_SELECT; status == 0 && which <= last; which++)
        status = prepare(sqlite, table, which, error);
    if (status != 0) {
        free_table(table);
        return NULL;
    }
    table->next = sqlite->tables;
    sqlite->tables = table;
    return table;
}

void sqlite_free_tables(struct sqlite_db *sqlite)
{
    while (sqlite->tables != NULL) {
        struct sqlite_table *table = sqlite->tables;

        sqlite->tables = table->next;
        free_table(table);
    }
}
