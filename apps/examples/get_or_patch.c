/*
 * Reads the counter that write_back.c adds to. A miss does not wait for the drain: it adds the
 * visits that are still pending to those in the database. Needs sqlite3 too.
 */
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <weir/weir.h>

#define PREFIX "visits:"

static weir_status finish(sqlite3_stmt *query, int code)
{
    sqlite3_finalize(query);
    if (code == SQLITE_DONE)
        return WEIR_OK;
    fprintf(stderr, "%s\n", sqlite3_errstr(code));
    return WEIR_CANCELED;
}

static weir_status read_visits(sqlite3 *database, const char *page, long long *visits)
{
    sqlite3_stmt *query;
    int code =
        sqlite3_prepare_v2(database, "SELECT visits FROM counters WHERE id = ?", -1, &query, NULL);

    if (code != SQLITE_OK)
        return finish(query, code);
    sqlite3_bind_text(query, 1, page, -1, SQLITE_STATIC);
    if ((code = sqlite3_step(query)) == SQLITE_DONE) {
        sqlite3_finalize(query);
        return WEIR_NOT_FOUND;
    }
    for (; code == SQLITE_ROW; code = sqlite3_step(query))
        *visits = sqlite3_column_int64(query, 0);
    return finish(query, code);
}

static weir_status skip_applied(sqlite3 *database, weir_pending *pending)
{
    sqlite3_stmt *query;
    int code = sqlite3_prepare_v2(database, WEIR_PROGRESS_QUERY, -1, &query, NULL);

    if (code != SQLITE_OK)
        return finish(query, code);
    sqlite3_bind_text(query, 1, weir_pending_journal(pending), -1, SQLITE_STATIC);
    sqlite3_bind_text(query, 2, weir_pending_database(pending), -1, SQLITE_STATIC);
    while ((code = sqlite3_step(query)) == SQLITE_ROW)
        weir_pending_skip_applied(pending, (uint64_t)sqlite3_column_int64(query, 0),
                                  (const char *)sqlite3_column_text(query, 1));
    return finish(query, code);
}

static weir_status load_visits(const char *key, weir_load *load, weir_pending *pending,
                               void *database)
{
    long long visits = 0;
    char text[24];

    /* The transaction makes both queries see the same moment of the drain. */
    if (sqlite3_exec(database, "BEGIN", NULL, NULL, NULL) != SQLITE_OK)
        return WEIR_CANCELED;

    weir_status status = read_visits(database, key + strlen(PREFIX), &visits);

    if (status == WEIR_OK && weir_pending_journal(pending) != NULL)
        status = skip_applied(database, pending);
    sqlite3_exec(database, "ROLLBACK", NULL, NULL, NULL);
    if (status != WEIR_OK)
        return status;

    for (const weir_statement *statement; (statement = weir_pending_next(pending)) != NULL;) {
        if (strcmp(statement->name, "add_visit") != 0)
            return WEIR_CANCELED;
        visits += statement->arguments[1].integer;
    }
    snprintf(text, sizeof(text), "%lld", visits);
    return weir_load_set(load, text, strlen(text), 0, 0);
}

int main(int argc, char **argv)
{
    weir_client *client;
    sqlite3 *database;
    char *value = NULL;
    char key[300];

    if (argc != 4) {
        fputs("usage: get_or_patch --SERVER=HOST:PORT DATABASE PAGE\n", stderr);
        return 2;
    }

    weir_status status = weir_open(argv[1], &client);

    sqlite3_open_v2(argv[2], &database, SQLITE_OPEN_READONLY, NULL);
    sqlite3_busy_timeout(database, 5000);
    snprintf(key, sizeof(key), PREFIX "%s", argv[3]);
    if (status == WEIR_OK)
        status = weir_get_or_patch(client, key, load_visits, database, &value, NULL, NULL);
    if (status == WEIR_OK)
        puts(value);
    else
        fprintf(stderr, "%s\n", weir_message(client));
    free(value);
    sqlite3_close(database);
    weir_close(client);
    return status != WEIR_OK;
}
