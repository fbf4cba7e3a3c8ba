/*
 * Counts a visit in the cache, and leaves the database to Weir. The node declares:
 *
 *   [statement add_visit]
 *   database = main
 *   sql = UPDATE counters SET visits = visits + ?2 WHERE id = ?1
 */
#include <stdio.h>
#include <weir/weir.h>

static weir_status count_visit(weir_session *session, void *page)
{
    const weir_argument arguments[] = {weir_text(page), weir_integer(1)};
    char key[300];
    const char *affected[] = {key};

    snprintf(key, sizeof(key), "visits:%s", (const char *)page);
    weir_session_increment(session, key, 1, NULL);
    return weir_session_write(session, "add_visit", arguments, 2, affected, 1);
}

int main(int argc, char **argv)
{
    weir_client *client;

    if (argc != 3) {
        fputs("usage: write_back --SERVER=HOST:PORT PAGE\n", stderr);
        return 2;
    }

    weir_status status = weir_open(argv[1], &client);

    if (status == WEIR_OK)
        status = weir_run(client, count_visit, argv[2]);
    if (status != WEIR_OK)
        fprintf(stderr, "%s\n", weir_message(client));
    weir_close(client);
    return status != WEIR_OK;
}
