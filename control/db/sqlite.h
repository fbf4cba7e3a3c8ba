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

/* A declared statement that has been run. */
struct sqlite_declared {
    struct sqlite_declared *next;
    sqlite3_stmt *statement; /* NULL while it cannot be prepared */
    char sql[];
};

/* Weir's own statements. ASIDE_ ones are about rows that are set aside, UNRUN_ about statements. */
enum own_statement {
    PROGRESS_SELECT,
    PROGRESS_REPLACE,
    SAVEPOINT_OPEN,
    SAVEPOINT_UNDO,
    SAVEPOINT_RELEASE,
    ASIDE_SELECT,
    ASIDE_COMMIT,
    ASIDE_REPLACE,
    ASIDE_DELETE,
    ASIDE_LIST,
    ASIDE_OF_COMMIT,
    ASIDE_RENUMBER,
    ASIDE_REWORD,
    ASIDE_CLEAR,
    UNRUN_INSERT,
    UNRUN_DELETE,
    UNRUN_LIST,
    UNRUN_OF_COMMIT,
    UNRUN_RENUMBER,
    UNRUN_REWORD,
    UNRUN_CLEAR,
    ENTRY_COUNT,
    COMMIT_NEW,
    COMMIT_AFTER,
    OWN_STATEMENT_COUNT,
};

struct sqlite_db {
    struct db db;
    sqlite3 *handle;
    enum db_access access;
    struct sqlite_table *tables;
    struct sqlite_declared *declared;
    sqlite3_stmt *statements[OWN_STATEMENT_COUNT];
    sqlite3_stmt *lending; /* owns the value of the row that was last read */
    char *joined;          /* the value of the extension that was last made whole */
    bool has_set_aside;    /* may some row have an entry, in this transaction? */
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
void sqlite_end_loan(struct sqlite_db *sqlite);

/* sqlite_own.c */

int sqlite_create_own_tables(struct sqlite_db *sqlite, struct error *error);
bool sqlite_is_own_table(const char *name);
/* Prepared on first use. */
sqlite3_stmt *sqlite_own(struct sqlite_db *sqlite, enum own_statement which, struct error *error);
/* The same, with a row's name bound to its first three parameters. */
sqlite3_stmt *sqlite_for_aside(struct sqlite_db *sqlite, enum own_statement which,
                               const struct keyspace_config *keyspace, struct span key,
                               struct error *error);
int sqlite_run_own(struct sqlite_db *sqlite, enum own_statement which, struct error *error);
/* Runs a statement that yields one number, or fails if it is NULL. SQL's NULL reads as 0. */
int sqlite_select_number(struct sqlite_db *sqlite, sqlite3_stmt *select, int64_t *number,
                         struct error *error);

/* sqlite_statement.c */

int sqlite_check_statement(struct db *db, const struct statement_config *statement,
                           uint32_t *arguments, struct error *error);
/* May return DB_REFUSED. */
int sqlite_run_declared(struct sqlite_db *sqlite, const char *sql, struct span arguments,
                        struct error *error);
void sqlite_free_declared(struct sqlite_db *sqlite);

/* sqlite_table.c */

int sqlite_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error);
struct sqlite_table *sqlite_table(struct sqlite_db *sqlite, const struct keyspace_config *keyspace,
                                  struct error *error);
void sqlite_free_tables(struct sqlite_db *sqlite);

/* sqlite_row.c */

int sqlite_read(struct db *db, const struct keyspace_config *keyspace, struct span key,
                struct db_row *row, struct error *error);
/* Makes a put of an extension, whose value lasts until the next call. Copies any other write. */
int sqlite_make_whole(struct sqlite_db *sqlite, const struct db_write *write,
                      struct db_write *whole, struct error *error);
/* May return DB_REFUSED. */
int sqlite_write_row(struct sqlite_db *sqlite, const struct db_write *whole, struct error *error);
bool sqlite_is_refusal(int result);
struct span sqlite_column_bytes(sqlite3_stmt *statement, int column);

/* sqlite_apply.c */

int sqlite_apply(struct db *db, struct list *writes, struct error *error);
int sqlite_apply_together(struct db *db, struct list *writes, struct error *error);
/* Keeps or undoes the work since SAVEPOINT_OPEN, by its status. Returns as apply_together does. */
int sqlite_end_savepoint(struct sqlite_db *sqlite, int status, struct error *error);

/* sqlite_aside.c */

/* Adds to the commit of this number, which is 0 for a new one, and may change. */
int sqlite_set_aside_whole(struct sqlite_db *sqlite, const struct db_write *whole,
                           const char *message, int64_t *commit, struct error *error);
int sqlite_set_aside(struct db *db, struct list *writes, const char *message, struct error *error);
int sqlite_list_set_aside(struct db *db, db_visitor *visit, void *context, struct error *error);
int sqlite_retry(struct db *db, const struct config *config, uint64_t *commit, struct error *error);
int sqlite_discard(struct db *db, uint64_t id, struct error *error);

/* sqlite_value.c */

enum affinity sqlite_affinity(const char *declared_type, bool table_is_strict);
bool sqlite_is_integer(struct span text, int64_t *number);
/*
 * Binds bytes as the most natural type that such a column gives back unchanged. So different bytes
 * are never equal in it. They must last until the statement has run. Returns SQLite's status.
 */
int sqlite_bind_exact(sqlite3_stmt *statement, int index, struct span bytes,
                      enum affinity affinity);
