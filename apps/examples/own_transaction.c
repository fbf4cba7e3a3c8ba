/* Changes a row in a transaction of its own, and the cached copy with it. Needs sqlite3 too. */
#include <sqlite3.h>
#include <stdio.h>
#include <weir/weir.h>

struct renaming {
    sqlite3 *database;
    const char *id;
    const char *name;
};

static weir_status execute(sqlite3 *database, const char *sql)
{
    int code = sqlite3_exec(database, sql, NULL, NULL, NULL);

    if (code == SQLITE_OK)
        return WEIR_OK;
    fprintf(stderr, "%s\n", sqlite3_errstr(code));
    return code == SQLITE_BUSY ? WEIR_ABORTED : WEIR_CANCELED;
}

static weir_status rename_person(weir_session *session, void *context)
{
    const struct renaming *job = context;
    char *sql = sqlite3_mprintf("BEGIN; REPLACE INTO people VALUES (%Q, %Q)", job->id, job->name);
    weir_status status = sql != NULL ? execute(job->database, sql) : WEIR_NO_MEMORY;
    char key[300];

    sqlite3_free(sql);
    if (status != WEIR_OK)
        return status;
    snprintf(key, sizeof(key), "name:%s", job->id);
    return weir_session_set(session, key, job->name, strlen(job->name), 0, 0);
}

static weir_status commit(void *context)
{
    weir_status status = execute(((struct renaming *)context)->database, "COMMIT");

    /* An I/O error, for one, leaves it open whether the commit is on the disk. */
    return status == WEIR_CANCELED ? WEIR_OUTCOME_UNKNOWN : status;
}

static void rollback(void *context)
{
    sqlite3_exec(((struct renaming *)context)->database, "ROLLBACK", NULL, NULL, NULL);
}

int main(int argc, char **argv)
{
    weir_client *client;

    if (argc != 5) {
        fputs("usage: own_transaction --SERVER=HOST:PORT DATABASE ID NAME\n", stderr);
        return 2;
    }

    struct renaming job = {.id = argv[3], .name = argv[4]};
    weir_status status = weir_open(argv[1], &client);

    sqlite3_open_v2(argv[2], &job.database, SQLITE_OPEN_READWRITE, NULL);
    if (status == WEIR_OK)
        status = weir_run_transaction(client, rename_person, commit, rollback, &job);
    if (status != WEIR_OK)
        fprintf(stderr, "%s\n", weir_message(client));
    sqlite3_close(job.database);
    weir_close(client);
    return status != WEIR_OK && status != WEIR_DATABASE_ONLY;
}
