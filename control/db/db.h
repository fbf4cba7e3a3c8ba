/*
 * A connection to a database, whatever its kind. One thread at a time uses it, and calls block.
 *
 * Beside the user's tables, a database holds two of Weir's. One has the drain's progress. The other
 * has the writes that were refused and set aside: at most one for a row, with its whole value. That
 * one stands in for the row, so reads see it and later writes build on it or replace it.
 *
 * After a failure, other than those that an operation names, close the connection.
 */
#pragma once

#include "base/config.h"
#include "base/list.h"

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
};

/* All that a batch does to one row. */
struct db_write {
    struct list link;
    const struct keyspace_config *keyspace;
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

struct db_set_aside {
    const char *prefix;
    const char *table;
    const char *value_column;
    const char *message;
    struct span key;
    struct db_row row; /* not found if the write is a delete */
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
     * Applies a list of writes in order, and sets aside those that are refused. Returns -EAGAIN if
     * a refusal cost the transaction: roll back, and start again with the same list.
     */
    int (*apply)(struct db *db, struct list *writes, struct error *error);
    int (*count_set_aside)(struct db *db, uint64_t *count, struct error *error);
    /* Visits first those that were tried longest ago. */
    int (*list_set_aside)(struct db *db, db_visitor *visit, void *context, struct error *error);
    /* Records the progress and commits durably. After a failure, either may have happened. */
    int (*commit)(struct db *db, struct db_cursor cursor, struct db_progress progress,
                  struct error *error);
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
