/* The writes that were refused: setting them aside, listing them, and trying them again. */
#include "db/sqlite.h"

#include <errno.h>
#include <string.h>

/* The columns of ASIDE_LIST, ASIDE_OF_COMMIT, and their like for statements. */
enum { LISTED_COMMIT, LISTED_MESSAGE, LISTED_VALUE };
enum { LISTED_FLAGS = LISTED_VALUE + 1, LISTED_PREFIX, LISTED_TABLE, LISTED_COLUMN, LISTED_KEY };
enum { LISTED_ID = LISTED_VALUE + 1, LISTED_NAME, LISTED_SQL };

static sqlite3_stmt *for_number(struct sqlite_db *sqlite, enum own_statement which, int64_t number,
                                struct error *error)
{
    sqlite3_stmt *statement = sqlite_own(sqlite, which, error);

    if (statement != NULL)
        sqlite3_bind_int64(statement, 1, number);
    return statement;
}

/* A NULL statement has failed already. */
static int run(struct sqlite_db *sqlite, sqlite3_stmt *statement, struct error *error)
{
    return statement != NULL ? sqlite_run(sqlite, statement, error) : -EIO;
}

/* Gives all of commit `from` to commit `to`. */
static int renumber(struct sqlite_db *sqlite, int64_t from, int64_t to, struct error *error)
{
    static const enum own_statement updates[] = {ASIDE_RENUMBER, UNRUN_RENUMBER};
    int status = 0;

    for (size_t i = 0; status == 0 && i < ARRAY_LENGTH(updates); i++) {
        sqlite3_stmt *update = for_number(sqlite, updates[i], from, error);

        if (update != NULL)
            sqlite3_bind_int64(update, 2, to);
        status = run(sqlite, update, error);
    }
    return status;
}

/* A row has one entry, so two commits that share a row can only be applied together. */
static int join_earlier(struct sqlite_db *sqlite, const struct db_write *whole, int64_t *commit,
                        struct error *error)
{
    int64_t other = 0;
    int status = sqlite_select_number(
        sqlite, sqlite_for_aside(sqlite, ASIDE_COMMIT, whole->keyspace, whole->key, error), &other,
        error);

    if (status != 0 || other == 0 || other == *commit)
        return status;

    int64_t later = other > *commit ? other : *commit;

    *commit = other > *commit ? *commit : other;
    return renumber(sqlite, later, *commit, error);
}

/* Each binds all but the value, the message and the commit. */
static sqlite3_stmt *for_row(struct sqlite_db *sqlite, const struct db_write *whole,
                             struct error *error)
{
    sqlite3_stmt *replace =
        sqlite_for_aside(sqlite, ASIDE_REPLACE, whole->keyspace, whole->key, error);

    if (replace != NULL) {
        sqlite3_bind_int64(replace, 5, whole->flags);
        sqlite3_bind_text(replace, 6, whole->keyspace->prefix, -1, SQLITE_STATIC);
    }
    return replace;
}

static sqlite3_stmt *for_statement(struct sqlite_db *sqlite, const struct db_write *write,
                                   struct error *error)
{
    sqlite3_stmt *insert = sqlite_own(sqlite, UNRUN_INSERT, error);

    if (insert != NULL) {
        sqlite3_bind_text(insert, 1, write->statement->name, -1, SQLITE_STATIC);
        sqlite3_bind_text(insert, 2, write->statement->sql, -1, SQLITE_STATIC);
    }
    return insert;
}

int sqlite_set_aside_whole(struct sqlite_db *sqlite, const struct db_write *whole,
                           const char *message, int64_t *commit, struct error *error)
{
    bool is_row = whole->kind != DB_RUN;
    int status = 0;

    if (*commit == 0)
        status = sqlite_select_number(sqlite, sqlite_own(sqlite, COMMIT_NEW, error), commit, error);
    if (status == 0 && is_row)
        status = join_earlier(sqlite, whole, commit, error);
    if (status != 0)
        return status;

    sqlite3_stmt *insert =
        is_row ? for_row(sqlite, whole, error) : for_statement(sqlite, whole, error);

    if (insert == NULL)
        return -EIO;
    if (whole->kind == DB_DELETE)
        sqlite3_bind_null(insert, 4);
    else if (sqlite_bind_exact(insert, 4, whole->value, is_row ? AFFINITY_BLOB : AFFINITY_TEXT) !=
             SQLITE_OK)
        return sqlite_fail(sqlite, error);
    sqlite3_bind_text(insert, 7, message, -1, SQLITE_STATIC);
    sqlite3_bind_int64(insert, 8, *commit);
    sqlite->has_set_aside = true;
    return sqlite_run(sqlite, insert, error);
}

int sqlite_set_aside(struct db *db, struct list *writes, const char *message, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int64_t commit = 0;
    int status = 0;

    for (struct list *link = writes->next; status == 0 && link != writes; link = link->next) {
        struct db_write whole;

        status =
            sqlite_make_whole(sqlite, CONTAINER_OF(link, struct db_write, link), &whole, error);
        if (status == 0)
            status = sqlite_set_aside_whole(sqlite, &whole, message, &commit, error);
    }
    return status;
}

static const char *column_text(sqlite3_stmt *statement, int column)
{
    const char *text = (const char *)sqlite3_column_text(statement, column);

    return text != NULL ? text : "";
}

static struct db_set_aside read_entry(sqlite3_stmt *list, bool is_row)
{
    struct db_set_aside entry = {
        .commit = (uint64_t)sqlite3_column_int64(list, LISTED_COMMIT),
        .message = column_text(list, LISTED_MESSAGE),
        .kind = sqlite3_column_type(list, LISTED_VALUE) == SQLITE_NULL ? DB_DELETE : DB_PUT,
    };

    entry.value = sqlite_column_bytes(list, LISTED_VALUE);
    if (is_row) {
        entry.flags = (uint32_t)sqlite3_column_int64(list, LISTED_FLAGS);
        entry.prefix = column_text(list, LISTED_PREFIX);
        entry.table = column_text(list, LISTED_TABLE);
        entry.value_column = column_text(list, LISTED_COLUMN);
        entry.key = sqlite_column_bytes(list, LISTED_KEY);
    } else {
        entry.kind = DB_RUN;
        entry.id = (uint64_t)sqlite3_column_int64(list, LISTED_ID);
        entry.name = column_text(list, LISTED_NAME);
        entry.sql = column_text(list, LISTED_SQL);
    }
    return entry;
}

static int visit_all(struct sqlite_db *sqlite, sqlite3_stmt *list, bool of_rows, db_visitor *visit,
                     void *context, struct error *error)
{
    int result = SQLITE_ROW;

    if (list == NULL)
        return -EIO;
    while (result == SQLITE_ROW && (result = sqlite3_step(list)) == SQLITE_ROW) {
        struct db_set_aside entry = read_entry(list, of_rows);

        if (sqlite3_errcode(sqlite->handle) == SQLITE_NOMEM)
            result = SQLITE_NOMEM;
        else if (!visit(context, &entry))
            result = SQLITE_DONE;
    }

    int status = result == SQLITE_DONE ? 0 : sqlite_fail(sqlite, error);

    sqlite3_reset(list);
    return status;
}

int sqlite_list_set_aside(struct db *db, db_visitor *visit, void *context, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int status =
        visit_all(sqlite, sqlite_own(sqlite, ASIDE_LIST, error), true, visit, context, error);

    if (status != 0)
        return status;
    return visit_all(sqlite, sqlite_own(sqlite, UNRUN_LIST, error), false, visit, context, error);
}

/* One more try at one commit. */
struct retry {
    struct sqlite_db *sqlite;
    const struct config *config;
    int status;
    struct error *error;
};

static int retry_row(const struct retry *retry, const struct db_set_aside *entry)
{
    struct db_write write = {
        .kind = entry->kind, .flags = entry->flags, .key = entry->key, .value = entry->value};

    for (size_t i = 0; i < retry->config->keyspace_count; i++) {
        write.keyspace = &retry->config->keyspaces[i];
        if (keyspace_mode_has_table(write.keyspace->mode) &&
            strcmp(write.keyspace->database, retry->sqlite->db.name) == 0 &&
            strcasecmp(write.keyspace->table, entry->table) == 0 &&
            strcasecmp(write.keyspace->value_column, entry->value_column) == 0)
            return sqlite_write_row(retry->sqlite, &write, retry->error);
    }
    error_format(retry->error, "no keyspace has column \"%s\" of table \"%s\" any more",
                 entry->value_column, entry->table);
    return DB_REFUSED;
}

static bool retry_entry(void *context, const struct db_set_aside *entry)
{
    struct retry *retry = context;

    retry->status = entry->kind == DB_RUN
                        ? sqlite_run_declared(retry->sqlite, entry->sql, entry->value, retry->error)
                        : retry_row(retry, entry);
    return retry->status == 0;
}

/* Applies a commit's entries in one of the two tables, and removes them. */
static int retry_table(struct retry *retry, int64_t commit, bool of_rows)
{
    struct sqlite_db *sqlite = retry->sqlite;
    struct error *error = retry->error;
    sqlite3_stmt *list =
        for_number(sqlite, of_rows ? ASIDE_OF_COMMIT : UNRUN_OF_COMMIT, commit, error);
    int status = visit_all(sqlite, list, of_rows, retry_entry, retry, error);

    if (status != 0 || retry->status != 0)
        return status != 0 ? status : retry->status;
    return run(sqlite, for_number(sqlite, of_rows ? ASIDE_CLEAR : UNRUN_CLEAR, commit, error),
               error);
}

static int reword(struct sqlite_db *sqlite, enum own_statement which, int64_t commit,
                  struct error *error)
{
    sqlite3_stmt *update = for_number(sqlite, which, commit, error);

    if (update != NULL)
        sqlite3_bind_text(update, 2, error->text, -1, SQLITE_STATIC);
    return run(sqlite, update, error);
}

int sqlite_retry(struct db *db, const struct config *config, uint64_t *commit, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    struct retry retry = {.sqlite = sqlite, .config = config, .error = error};
    int64_t next = 0;
    int status = sqlite_select_number(
        sqlite, for_number(sqlite, COMMIT_AFTER, (int64_t)*commit, error), &next, error);

    *commit = (uint64_t)next;
    if (status != 0 || next == 0)
        return status;
    status = sqlite_run_own(sqlite, SAVEPOINT_OPEN, error);
    if (status == 0)
        status = retry_table(&retry, next, true);
    if (status == 0)
        status = retry_table(&retry, next, false);
    status = sqlite_end_savepoint(sqlite, status, error);
    if (status != DB_REFUSED)
        return status;
    status = reword(sqlite, ASIDE_REWORD, next, error);
    return status == 0 ? reword(sqlite, UNRUN_REWORD, next, error) : status;
}

int sqlite_discard(struct db *db, uint64_t id, struct error *error)
{
    struct sqlite_db *sqlite = sqlite_of(db);
    int status = run(sqlite, for_number(sqlite, UNRUN_DELETE, (int64_t)id, error), error);

    return status == 0 ? sqlite3_changes(sqlite->handle) : status;
}
