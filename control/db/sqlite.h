/* The SQLite back end. Only db.c and the back end's own files include this. */
#pragma once

#include "db/db.h"

#include <sqlite3.h>

int sqlite_open(const char *name, const char *path, enum db_access access, unsigned patience_ms,
                struct db **db, struct error *error);

/* How a column converts what is stored in it. See "Datatypes In SQLite", section 3. */
enum affinity {
    AFFINITY_NONE, /* converts nothing, and does not say what it is meant for */
    AFFINITY_BLOB,
    AFFINITY_TEXT,
    AFFINITY_INTEGER,
    AFFINITY_NUMERIC,
    AFFINITY_REAL,
};

enum row_statement { ROW_SELECT, ROW_UPDATE, ROW_INSERT, ROW_DELETE, ROW_STATEMENT_COUNT };

/* Their parameters. The last two are other spellings of the key, for a column that has no type. */
enum { BIND_KEY = 1, BIND_VALUE, BIND_FLAGS, BIND_KEY_AS_BLOB, BIND_KEY_AS_INTEGER };

/* A keyspace's table, checked and prepared. */
struct sqlite_table {
    struct sqlite_table *next;
    const struct keyspace_config *keyspace;
    enum affinity key_affinity;
    enum affinity value_affinity;
    sqlite3_stmt *statements[ROW_STATEMENT_COUNT];
};

/* Statements on Weir's own tables. */
enum own_statement {
    PROGRESS_SELECT,
    PROGRESS_REPLACE,
    ASIDE_SELECT,
    ASIDE_REPLACE,
    ASIDE_DELETE,
    ASIDE_COUNT,
    ASIDE_LIST,
    OWN_STATEMENT_COUNT,
};

struct sqlite_db {
    struct db db;
    sqlite3 *handle;
    enum db_access access;
    struct sqlite_table *tables;
    sqlite3_stmt *statements[OWN_STATEMENT_COUNT];
    sqlite3_stmt *lending; /* owns the value of the row that was last read */
};

static inline struct sqlite_db *sqlite_of(struct db *db)
{
    return CONTAINER_OF(db, struct sqlite_db, db);
}

/* sqlite.c */

/* Takes the connection's last error. Returns -EBUSY or -EIO. */
int sqlite_fail(struct sqlite_db *sqlite, struct error *error);
int sqlite_execute(struct sqlite_db *sqlite, const char *sql, struct error *error);
/* Runs a statement that yields no row, and resets it. */
int sqlite_run(struct sqlite_db *sqlite, sqlite3_stmt *statement, struct error *error);
/* Prepared on first use. */
sqlite3_stmt *sqlite_own(struct sqlite_db *sqlite, enum own_statement which, struct error *error);
void sqlite_end_loan(struct sqlite_db *sqlite);
bool sqlite_is_own_table(const char *name);

/* sqlite_check.c */

int sqlite_check_statement(struct db *db, const struct statement_config *statement,
                           uint32_t *arguments, struct error *error);

/* sqlite_table.c */

int sqlite_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error);
struct sqlite_table *sqlite_table(struct sqlite_db *sqlite, const struct keyspace_config *keyspace,
                                  struct error *error);
void sqlite_free_tables(struct sqlite_db *sqlite);

/* sqlite_row.c */

int sqlite_read(struct db *db, const struct keyspace_config *keyspace, struct span key,
                struct db_row *row, struct error *error);
int sqlite_apply(struct db *db, struct list *writes, struct error *error);
int sqlite_list_set_aside(struct db *db, db_visitor *visit, void *context, struct error *error);

/* sqlite_value.c */

enum affinity sqlite_affinity(const char *declared_type, bool table_is_strict);
bool sqlite_is_integer(struct span text, int64_t *number);
/*
 * Binds bytes as the most natural type that such a column gives back unchanged. So different bytes
 * are never equal in it. They must last until the statement has run. Returns SQLite's status.
 */
int sqlite_bind_exact(sqlite3_stmt *statement, int index, struct span bytes,
                      enum affinity affinity);
