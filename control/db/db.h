/*
 * A connection to a database, whatever its kind. One thread at a time uses it, and calls block,
 * each for no longer than the database's `timeout`.
 *
 * A back end knows nothing of journals, merging or what depends on what. It reads rows, applies
 * writes in transactions, and keeps two tables of Weir's own for each journal and [database] name:
 * the drain's progress, and the entries of commits that were set aside.
 *
 * After a failure, roll back if it was DB_REFUSED or DB_BUSY, and otherwise close the connection.
 * No error holds a password.
 */
#pragma once

#include "base/config.h"
#include "journal/record.h"

#include <errno.h>

/* The database will not take this, however often it is asked. If in doubt, it is not this. */
#define DB_REFUSED (-EDOM)
/*
 * A lock was not had in time, or there was a deadlock or a conflict. The connection is still good.
 */
#define DB_BUSY (-EBUSY)
/* The server cannot be reached, does not answer, or is starting or stopping. */
#define DB_AWAY (-ENOTCONN)
/* Another drainer has taken the journal over. */
#define DB_DEPOSED (-ENOTRECOVERABLE)
/* Weir's own tables are of a version that this release does not know. They are left untouched. */
#define DB_UNKNOWN_FORMAT (-EPROTO)

/* Of all of Weir's tables. Each row of progress carries it. */
#define DB_FORMAT_VERSION 1

/* Each connection that drains has a row of progress to itself: its lane. */
#define DB_LANES_MAX 16

/* A lane's progress. Both start empty. */
struct db_progress {
    uint64_t lsn;
    struct span ahead; /* ASCII text of up to 8 MiB, which a back end only keeps */
};

enum db_write_kind {
    DB_PUT,    /* changes the row's own columns and leaves others alone, or adds the row */
    DB_DELETE, /* succeeds if there is no such row */
    DB_RUN,    /* a statement; the value is its arguments, as a JSON array of the right length */
};

struct db_write {
    union {
        const struct keyspace_config *keyspace;
        const struct statement_config *statement;
    };
    struct span key; /* without the prefix, and spelled as its key_type demands */
    struct span value;
    uint32_t flags;
    enum db_write_kind kind;
    /*
     * Neighbours that both have this, and the same keyspace and kind, have different keys and may
     * take effect in any order. Everything else takes effect in the order given.
     */
    bool is_loose;
};

struct db_row {
    uint32_t flags;
    struct span value;
    const char *fault; /* why this row cannot be an item, or NULL */
};

/* One change of a commit that is set aside. The commit and the position identify it. */
struct db_entry {
    uint64_t commit;
    uint32_t position;
    enum change_kind kind;
    uint32_t flags;
    struct span key; /* any bytes, or none */
    struct span value;
    struct span definition; /* UTF-8, or empty */
    struct span message;    /* likewise */
};

/* Entries come in the order of commit and position, from this place on. */
struct db_entry_query {
    uint64_t commit;
    uint32_t position;
    uint32_t count_max;
    struct span key; /* only those with exactly this key, unless it is empty */
    bool is_brief;   /* the values of all but statements may be left empty */
};

/* What is passed to a visitor lasts until it returns. It makes no call on the connection. */
typedef void db_progress_visitor(void *context, const struct db_progress *progress);
typedef void db_row_visitor(void *context, size_t index, const struct db_row *row);
typedef void db_entry_visitor(void *context, const struct db_entry *entry);

struct db;

/* A keyspace or a statement that is passed here must outlive the connection. */
struct db_operations {
    /* These three are called outside a transaction. */

    /*
     * Checks that a table can hold a keyspace, and settles its key_type. A missing table is fine if
     * the keyspace has create_table, and a connection that may write then creates it.
     */
    int (*check_table)(struct db *db, struct keyspace_config *keyspace, struct error *error);
    /* Checks that it is one plain change to the user's data, and counts its parameters. */
    int (*check_statement)(struct db *db, const struct statement_config *statement,
                           uint32_t *arguments, struct error *error);
    /*
     * Whether the order of writes to different rows can matter, as the schema is now: the table has
     * a foreign key to or from it, a trigger, another unique index, or keys that the database takes
     * for equal though their bytes differ.
     */
    int (*is_linked)(struct db *db, const struct keyspace_config *keyspace, bool *is_linked,
                     struct error *error);

    /*
     * Makes sure that every lane has its row, and that no transaction which was begun before can
     * still commit: it waits for them to end, or gives DB_BUSY. If `*epoch` is 0, it stores and
     * returns one that is higher than any before. Otherwise a higher one there is DB_DEPOSED.
     */
    int (*fence)(struct db *db, uint64_t *epoch, struct error *error);

    /* Starts a transaction that holds the lane's row. Gives DB_DEPOSED unless it has this epoch. */
    int (*begin)(struct db *db, uint32_t lane, uint64_t epoch, struct error *error);
    /* After DB_REFUSED, `error` has the database's words. Which write it was need not be known. */
    int (*apply)(struct db *db, const struct db_write *writes, size_t count, struct error *error);
    int (*add_entries)(struct db *db, const struct db_entry *entries, size_t count,
                       struct error *error);
    int (*remove_entries)(struct db *db, uint64_t commit, struct error *error);
    /*
     * Stores the lane's progress, if any, and commits durably. After DB_REFUSED or DB_BUSY nothing
     * of the transaction remains. After another failure all or none does, as the next fence shows.
     */
    int (*commit)(struct db *db, const struct db_progress *progress, struct error *error);
    /* Ends any transaction or snapshot. If that fails, so does the next call. */
    void (*rollback)(struct db *db);

    /* What is read between these two is of one moment, unless either gives DB_BUSY. */
    int (*begin_snapshot)(struct db *db, struct error *error);
    int (*end_snapshot)(struct db *db, struct error *error);

    /*
     * These three work in a transaction, where they see its writes, in a snapshot, or in neither.
     */

    /* Visits those of the rows that exist, in any order. Keys differ. Never reads a stale copy. */
    int (*read)(struct db *db, const struct keyspace_config *keyspace, const struct span *keys,
                size_t count, db_row_visitor *visit, void *context, struct error *error);
    /* Visits each lane. This and the next find nothing while Weir's tables are missing. */
    int (*read_progress)(struct db *db, db_progress_visitor *visit, void *context,
                         struct error *error);
    int (*read_entries)(struct db *db, const struct db_entry_query *query, db_entry_visitor *visit,
                        void *context, struct error *error);

    void (*close)(struct db *db);
};

struct db {
    const struct db_operations *operations;
    const char *location; /* equal for two connections that reach the same data; holds no secret */
    uint64_t value_bytes_max; /* the longest value that is sure to fit in an entry */
    uint32_t lanes_max;       /* how many transactions it is worth running at once */
    bool is_embedded;         /* a transaction cannot outlive its connection */
};

enum db_access {
    DB_READ,   /* changes nothing */
    DB_WRITE,  /* adds Weir's tables if they are missing */
    DB_CREATE, /* and the database itself, where it is a file */
};

struct db_request {
    const struct database_config *config; /* outlives the connection */
    uint64_t journal_id;
    enum db_access access;
    unsigned patience_ms; /* how long to wait for another's lock, as nearly as the database can */
};

/*
 * Connects, and checks the format. Returns -ENOENT if the database is one that DB_CREATE would
 * make.
 */
int db_open(const struct db_request *request, struct db **db, struct error *error);

/* Closes `*db`, if it is open, and sets it to NULL. */
void db_close(struct db **db);
