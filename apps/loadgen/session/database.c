#include "database.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdlib.h>

#define BUSY_TIMEOUT_MS 10000

enum statement { BEGIN_READ, BEGIN_WRITE, COMMIT, SELECT, REPLACE, STATEMENT_COUNT };

static const char *const texts[STATEMENT_COUNT] = {
    [BEGIN_READ] = "BEGIN",
    [BEGIN_WRITE] = "BEGIN IMMEDIATE",
    [COMMIT] = "COMMIT",
    [SELECT] = "SELECT value FROM loadgen_accounts WHERE id = ?1",
    [REPLACE] = "REPLACE INTO loadgen_accounts (id, value) VALUES (?1, ?2)",
};

/* The log lets readers run beside the writer. A crash of the machine ends the run anyway. */
static const char setup[] =
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
    "CREATE TABLE IF NOT EXISTS loadgen_accounts (id INTEGER PRIMARY KEY, value BLOB NOT NULL)";

/* Writers queue here. SQLite would have them poll for its lock, with sleeps in between. */
static pthread_mutex_t writer = PTHREAD_MUTEX_INITIALIZER;

struct database {
    sqlite3 *handle;
    const char *path;
    const struct value_format *format;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    bool is_writing;
    struct error error;
    char value[];
};

static int fail(struct database *database)
{
    return error_set(&database->error, EIO, "--database %s: %s", database->path,
                     sqlite3_errmsg(database->handle));
}

static bool set_up(struct database *database)
{
    if (sqlite3_open(database->path, &database->handle) != SQLITE_OK ||
        sqlite3_busy_timeout(database->handle, BUSY_TIMEOUT_MS) != SQLITE_OK ||
        sqlite3_exec(database->handle, setup, NULL, NULL, NULL) != SQLITE_OK)
        return false;
    for (size_t i = 0; i < STATEMENT_COUNT; i++) {
        if (sqlite3_prepare_v2(database->handle, texts[i], -1, &database->statements[i], NULL) !=
            SQLITE_OK)
            return false;
    }
    return true;
}

struct database *database_open(const char *path, const struct value_format *format,
                               struct error *error)
{
    struct database *database =
        calloc(1, sizeof(*database) + ACCOUNT_OVERHEAD_BYTES + format->piece_bytes);

    if (database == NULL) {
        error_format(error, "no memory to open %s", path);
        return NULL;
    }
    database->path = path;
    database->format = format;

    pthread_mutex_lock(&writer);
    bool is_ready = set_up(database);
    pthread_mutex_unlock(&writer);

    if (is_ready)
        return database;
    fail(database);
    *error = database->error;
    database_close(database);
    return NULL;
}

void database_close(struct database *database)
{
    if (database == NULL)
        return;
    database_roll_back(database);
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(database->statements[i]);
    sqlite3_close(database->handle);
    free(database);
}

const struct error *database_error(const struct database *database)
{
    return &database->error;
}

static int execute(struct database *database, enum statement statement)
{
    int result = sqlite3_step(database->statements[statement]) == SQLITE_DONE ? 0 : fail(database);

    sqlite3_reset(database->statements[statement]);
    return result;
}

static int read_row(struct database *database, struct account *account)
{
    sqlite3_stmt *select = database->statements[SELECT];

    sqlite3_bind_int64(select, 1, account->key);

    int status = sqlite3_step(select);
    int result = status == SQLITE_ROW || status == SQLITE_DONE ? 0 : fail(database);

    if (status == SQLITE_ROW) {
        const char *value = sqlite3_column_blob(select, 0);

        account_read(account, database->format,
                     (struct span){value ? value : "", (size_t)sqlite3_column_bytes(select, 0)});
    }
    sqlite3_reset(select);
    return result;
}

int database_read_missing(struct database *database, struct account *accounts, unsigned count)
{
    int result = database->is_writing ? 0 : execute(database, BEGIN_READ);

    for (unsigned i = 0; result == 0 && i < count; i++) {
        if (accounts[i].version == VERSION_MISSING)
            result = read_row(database, &accounts[i]);
    }
    return result != 0 || database->is_writing ? result : execute(database, COMMIT);
}

int database_begin(struct database *database)
{
    pthread_mutex_lock(&writer);
    database->is_writing = true;
    return execute(database, BEGIN_WRITE);
}

int database_write(struct database *database, const struct account *accounts, unsigned count,
                   uint32_t version)
{
    sqlite3_stmt *replace = database->statements[REPLACE];
    int result = 0;

    for (unsigned i = 0; result == 0 && i < count; i++) {
        char *end = account_write(&accounts[i], database->format, version, database->value);

        sqlite3_bind_int64(replace, 1, accounts[i].key);
        sqlite3_bind_blob(replace, 2, database->value, (int)(end - database->value), SQLITE_STATIC);
        result = execute(database, REPLACE);
    }
    return result;
}

int database_commit(struct database *database)
{
    int result = execute(database, COMMIT);

    database_roll_back(database);
    return result;
}

void database_roll_back(struct database *database)
{
    if (!database->is_writing)
        return;
    if (!sqlite3_get_autocommit(database->handle))
        sqlite3_exec(database->handle, "ROLLBACK", NULL, NULL, NULL);
    database->is_writing = false;
    pthread_mutex_unlock(&writer);
}
