/*
 * A connection to a database, whatever its kind. One thread at a time uses it, and calls block.
 *
 * Beside the user's tables, a database holds Weir's own: the drain's progress, and the commits that
 * were refused and set aside. A row has at most one entry there, with its whole value. That entry
 * stands in for the row, so reads see it and later writes build on it or replace it.
 *
 * After a failure, other than those that an operation names, close the connection.
 */
#pragma once

#include "base/config.h"
#include "base/list.h"

#include <errno.h>

/* The database will not take this, however often it is asked. */
#define DB_REFUSED (-EDOM)

/* Whose progress: each lane of each journal drains on its own. */
struct db_cursor {
    uint64_t journal_id;
    uint32_t lane;
};

/* All zero before the first commit. */
struct db_progress {
    uint64_t lsn;   /* the database holds exactly the cursor's writes below this */
    uint64_t epoch; /* of the last drainer that committed */
};

enum db_write_kind {
    DB_PUT,
    DB_DELETE,
    DB_EXTEND, /* adds to both ends of the row's value; a missing row counts as empty */
    DB_RUN,    /* a statement; the value is its arguments, as a JSON array */
};

/* All that some changes do to one row, or one run of a statement. */
struct db_write {
    struct list link;
    union {
        const struct keyspace_config *keyspace;
        const struct statement_config *statement;
    };
    enum db_write_kind kind;
    uint32_t flags;
    struct span key; /* without the prefix */
    struct span value;
    size_t front_bytes; /* of an extension: how much of `value` goes before the old one */
    char *refusal;      /* the database's words, if it refused; the write's owner frees them */
};

struct db_row {
    bool found;
    uint32_t flags;
    struct span value; /* lasts until the next call */
};

/* One row or statement of a commit that is set aside. A lone write is a commit too. */
struct db_set_aside {
    uint64_t commit;
    const char *message;
    enum db_write_kind kind; /* never DB_EXTEND */
    struct span value;

    /* Of a row: */
    const char *prefix;
    const char *table;
    const char *value_column;
    struct span key;
    uint32_t flags;

    /* Of a statement: */
    uint64_t id;
    const char *name;
    const char *sql;
};

/* Returns whether to go on. */
typedef bool db_visitor(void *context, const struct db_set_aside *write);

struct db;

/* A keyspace that is passed here must outlive the connection. */
struct db_operations {
    /*
     * Checks that a table can hold a keyspace, and settles its key_type. A missing table is fine if
     * the keyspace has create_table, and a connection that may write then creates it.
     */
    int (*check_table)(struct db *db, struct keyspace_config *keyspace, struct error *error);
    /* Checks that it is one plain change to the user's data, and counts its parameters. */
    int (*check_statement)(struct db *db, const struct statement_config *statement,
                           uint32_t *arguments, struct error *error);

    /*
     * Starts a transaction and reads the progress in it. One for writing holds off other drainers
     * of the cursor. Returns -EPROTO if Weir's tables have an unknown format.
     */
    int (*begin)(struct db *db, struct db_cursor cursor, bool writing, struct db_progress *progress,
                 struct error *error);
    /* Returns -EBADMSG if this one row cannot be an item. */
    int (*read)(struct db *db, const struct keyspace_config *keyspace, struct span key,
                struct db_row *row, struct error *error);
    /*
     * Applies a list of rows in order, and sets aside each that is refused. Returns -EAGAIN if a
     * refusal cost the transaction: roll back, and start again with the same list.
     */
    int (*apply)(struct db *db, struct list *writes, struct error *error);
    /*
     * Applies all of a list or none. A refusal returns DB_REFUSED, or -EAGAIN if it has rolled the
     * whole transaction back. Either leaves the database's words in `error`.
     */
    int (*apply_together)(struct db *db, struct list *writes, struct error *error);
    /* Sets a list aside as one commit. It joins any earlier one with which it shares a row. */
    int (*set_aside)(struct db *db, struct list *writes, const char *message, struct error *error);
    /*
     * Tries the first set-aside commit after number `*commit` again, all or none, and sets that to
     * its number, or to 0 if there is none. Only a refusal that gives -EAGAIN, as above, fails.
     */
    int (*retry)(struct db *db, const struct config *config, uint64_t *commit, struct error *error);
    /* Removes a statement that is set aside. Returns 1, or 0 if there is none with that id. */
    int (*discard)(struct db *db, uint64_t id, struct error *error);
    int (*count_set_aside)(struct db *db, uint64_t *count, struct error *error);
    /* Visits the rows, oldest commit first, for as long as `visit` likes; then the statements. */
    int (*list_set_aside)(struct db *db, db_visitor *visit, void *context, struct error *error);
    /* Records the progress, if any, and commits durably. After a failure either may have happened.
     */
    int (*commit)(struct db *db, struct db_cursor cursor, const struct db_progress *progress,
                  struct error *error);
    /* Replaces db_open()'s. */
    void (*set_patience)(struct db *db, unsigned patience_ms);
    void (*rollback)(struct db *db);
    void (*close)(struct db *db);
};

struct db {
    const struct db_operations *operations;
    const char *name;
    const char *location; /* equal for two connections that reach the same data; holds no secret */
};

enum db_access {
    DB_READ,   /* changes nothing */
    DB_WRITE,  /* adds Weir's tables if they are missing */
    DB_CREATE, /* and the database itself, where it is a file */
};

/*
 * Connects. No later call waits longer than about `patience_ms` for another's lock. Returns -ENOENT
 * if the database is one that DB_CREATE would make.
 */
int db_open(const struct database_config *config, enum db_access access, unsigned patience_ms,
            struct db **db, struct error *error);

/* Closes `*db`, if it is open, and sets it to NULL. */
void db_close(struct db **db);
