/* Applying lists of writes: each on its own, or all or none. */
#include "db/sqlite.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A row that is taken no longer needs what stood in for it. */
static int take_whole(struct sqlite_db *sqlite, const struct db_write *whole, struct error *error)
{
    if (whole->kind == DB_RUN)
        return sqlite_run_declared(sqlite, whole->statement->sql, whole->value, error);

    int status = sqlite_write_row(sqlite, whole, error);

    if (status != 0 || !sqlite->has_set_aside)
        return status;

    sqlite3_stmt *delete =
        sqlite_for_aside(sqlite, ASIDE_DELETE, whole->keyspace, whole->key, error);

    return delete != NULL ? sqlite_run(sqlite, delete, error) : -EIO;
}

/* `whole` is `write`, as a put or a delete. */
static int take_or_set_aside(struct sqlite_db *sqlite, struct db_write *write,
                             const struct db_write *whole, struct error *error)
{
    int64_t commit = 0;

    if (write->refusal == NULL) {
        int status = take_whole(sqlite, whole, error);

        if (status != DB_REFUSED)
            return status;
        write->refusal = strdup(error->text);
        if (write->refusal == NULL)
            return error_from_errno(error, "cannot set a write aside");
        if (sqlite3_get_autocommit(sqlite->handle))
            return -EAGAIN;
    }
    return sqlite_set_aside_whole(sqlite, whole, write->refusal, &commit, error);
}

int sqlite_apply(struct db *db, struct list *writes, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    bool lost_transaction = false;

    LIST_EACH (link, writes) {
        struct db_write *write = CONTAINER_OF(link, struct db_write, link);
        struct db_write whole;
        int status = sqlite_make_whole(sqlite, write, &whole, error);

        if (status == 0)
            status = take_or_set_aside(sqlite, write, &whole, error);
        /* A trigger rolled everything back. Go on, only to find all such writes in one pass. */
        if (status == -EAGAIN) {
            lost_transaction = true;
            status = sqlite_execute(sqlite, "BEGIN IMMEDIATE", error);
        }
        if (status != 0)
            return status;
    }
    return lost_transaction ? -EAGAIN : 0;
}

int sqlite_end_savepoint(struct sqlite_db *sqlite, int status, struct error *error)
{
    if (status != 0 && status != DB_REFUSED)
        return status;
    if (sqlite3_get_autocommit(sqlite->handle))
        return -EAGAIN;

    int ending = status == DB_REFUSED ? sqlite_run_own(sqlite, SAVEPOINT_UNDO, error) : 0;

    if (ending == 0)
        ending = sqlite_run_own(sqlite, SAVEPOINT_RELEASE, error);
    return ending != 0 ? ending : status;
}

int sqlite_apply_together(struct db *db, struct list *writes, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int status = sqlite_run_own(sqlite, SAVEPOINT_OPEN, error);

    for (struct list *link = writes->next; status == 0 && link != writes; link = link->next) {
        struct db_write whole;

        status =
            sqlite_make_whole(sqlite, CONTAINER_OF(link, struct db_write, link), &whole, error);
        if (status == 0)
            status = take_whole(sqlite, &whole, error);
    }
    return sqlite_end_savepoint(sqlite, status, error);
}
