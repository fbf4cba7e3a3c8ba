/* Transfers as SQL transactions on MariaDB, for comparison: two round trips, as sessions take. */
#include "client.h"

#include "loadgen/peer/mysql_packet.h"

enum statement { LOCK_PAIR, UPDATE_PAIR, SELECT_EIGHT, REPLACE_ONE, STATEMENT_COUNT };

static const char *const texts[STATEMENT_COUNT] = {
    /* It locks in the order of the keys, so transfers cannot deadlock. */
    [LOCK_PAIR] = "SELECT id, value FROM accounts WHERE id IN (?, ?) FOR UPDATE",
    [UPDATE_PAIR] = "UPDATE accounts SET value = IF(id = ?, ?, ?) WHERE id IN (?, ?)",
    [SELECT_EIGHT] = "SELECT id, value FROM accounts WHERE id IN (?, ?, ?, ?, ?, ?, ?, ?)",
    [REPLACE_ONE] = "REPLACE INTO accounts (id, value) VALUES (?, ?)",
};

_Static_assert(STATEMENT_COUNT == ARRAY_LENGTH(((struct client *)0)->statements), "one id each");

static void say_query(struct client *client, const char *text)
{
    client->out = mysql_put_query(client->out, text);
}

/*
 * Each parameter has a type, and the index of one of the task's accounts. An index past the last
 * account stands for the last.
 */
static void say_execute(struct client *client, enum statement statement, const char *types,
                        const char *indexes)
{
    const struct value_format *format = &client->runner->run->format;
    char *out = mysql_begin_execute(client->out, client->statements[statement], types);

    for (size_t i = 0; types[i] != '\0'; i++) {
        const struct account *account =
            &client->task.accounts[min_u64((uint64_t)(indexes[i] - '0'), client->task.count - 1)];

        if (types[i] == 'k') {
            out = mysql_put_key(out, account->key);
        } else {
            out = mysql_put_length(out, account_value_bytes(account, format));
            out = account_write(account, format, client->attempt.version, out);
        }
    }
    client->out = mysql_end_execute(client->out, out);
}

static void prepare(struct client *client)
{
    client->statement_count = 0;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        client->out = mysql_put_prepare(client->out, texts[i]);
    say_query(client, "SET autocommit = 0");
    client_await(client, STATEMENT_COUNT + 1, NULL);
}

static void answer_greeting(struct client *client)
{
    client->out = mysql_put_login(client->out);
    client_await(client, 1, prepare);
}

static void log_in(struct client *client)
{
    client_await(client, 1, answer_greeting);
}

static void after_commit(struct client *client)
{
    if (client_was_turned_down(client))
        task_aborted(client);
    else
        task_committed(client);
}

static void commit(struct client *client, unsigned statement_count)
{
    say_query(client, "COMMIT");
    client_await(client, statement_count + 1, after_commit);
}

static void after_lock(struct client *client)
{
    if (client_was_turned_down(client)) {
        say_query(client, "ROLLBACK");
        client_await(client, 1, task_aborted);
    } else if (!task_accept_reads(client)) {
        say_query(client, "ROLLBACK");
        client_await(client, 1, NULL);
    } else {
        task_apply(client);
        client->attempt.fate = FATE_UNKNOWN;
        say_execute(client, UPDATE_PAIR, "kvvkk", "00101");
        commit(client, 1);
    }
}

static void begin(struct client *client)
{
    if (client->task.kind == TASK_UPDATE) {
        say_execute(client, LOCK_PAIR, "kk", "01");
        client_await(client, 1, after_lock);
    } else if (client->task.kind == TASK_AUDIT) {
        say_execute(client, SELECT_EIGHT, "kkkkkkkk", "01234567");
        commit(client, 1);
    } else {
        for (unsigned i = 0; i < client->task.count; i++) {
            char index = (char)('0' + i);

            say_execute(client, REPLACE_ONE, "kv", (char[]){index, index});
        }
        commit(client, client->task.count);
    }
}

const struct script script_mysql = {.read = answer_read_mysql, .begin = begin, .log_in = log_in};
