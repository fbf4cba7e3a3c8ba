/* Transactions without leases, as on plain memcached: `get`, and then a `set` for each key. */
#include "client.h"

static void after_sets(struct client *client)
{
    if (!client_was_turned_down(client))
        task_committed(client);
    else if (client->task.kind == TASK_LOAD)
        task_aborted(client);
    else
        task_cut_off(client);
}

static void set_all(struct client *client)
{
    for (unsigned i = 0; i < client->task.write_count; i++)
        say_set(client, &client->task.accounts[i], client->attempt.version);
    client_await(client, client->task.write_count, after_sets);
}

static void after_get(struct client *client)
{
    if (client_was_turned_down(client)) {
        task_aborted(client);
    } else if (client->task.write_count == 0) {
        task_committed(client);
    } else if (task_accept_reads(client)) {
        task_apply(client);
        client->attempt.fate = FATE_UNKNOWN;
        set_all(client);
    }
}

static void begin(struct client *client)
{
    if (client->task.kind == TASK_LOAD) {
        set_all(client);
    } else {
        say_get(client);
        client_await(client, 1, after_get);
    }
}

const struct script script_plain = {.read = answer_read_text, .begin = begin};
