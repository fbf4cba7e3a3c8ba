/*
 * Transfers as SQL transactions on MariaDB, for comparison. They take two round trips, as sessions
 * do. This speaks the protocol itself because the client libraries cannot pipeline prepared
 * statements, which would cost the database a third.
 */
#include "client.h"

#include "loadgen/spell.h"

#define HEADER_BYTES 4

enum { COMMAND_QUERY = 0x03, COMMAND_PREPARE = 0x16, COMMAND_EXECUTE = 0x17 };
enum { TYPE_UNSIGNED_INT = 0x8003, TYPE_BLOB = 0x00fc };
enum {
    CAN_NAME_DATABASE = 1 << 3,
    CAN_PROTOCOL_41 = 1 << 9,
    CAN_TRANSACTIONS = 1 << 13,
    CAN_SECURE_CONNECTION = 1 << 15,
    CAN_PLUGIN_AUTH = 1 << 19,
    CAN_DEPRECATE_EOF = 1 << 24,
    MARIADB_CAN_CACHE_METADATA = 1 << 4,
    CHARACTER_SET_BINARY = 63,
};

enum statement { LOCK_PAIR, UPDATE_PAIR, SELECT_EIGHT, REPLACE_ONE, STATEMENT_COUNT };

static const char *const texts[STATEMENT_COUNT] = {
    /* It locks in the order of the keys, so transfers cannot deadlock. */
    [LOCK_PAIR] = "SELECT id, value FROM accounts WHERE id IN (?, ?) FOR UPDATE",
    [UPDATE_PAIR] = "UPDATE accounts SET value = IF(id = ?, ?, ?) WHERE id IN (?, ?)",
    [SELECT_EIGHT] = "SELECT id, value FROM accounts WHERE id IN (?, ?, ?, ?, ?, ?, ?, ?)",
    [REPLACE_ONE] = "REPLACE INTO accounts (id, value) VALUES (?, ?)",
};

_Static_assert(STATEMENT_COUNT == ARRAY_LENGTH(((struct client *)0)->statements), "one id each");

static char *put_little_endian(char *out, uint64_t number, size_t length)
{
    for (size_t i = 0; i < length; i++)
        *out++ = (char)(number >> 8 * i);
    return out;
}

static void end_packet(struct client *client, char *end, uint8_t sequence)
{
    size_t length = (size_t)(end - client->out) - HEADER_BYTES;

    put_little_endian(client->out, length | (size_t)sequence << 24, HEADER_BYTES);
    client->out = end;
}

static void say_text(struct client *client, uint8_t command, const char *text)
{
    end_packet(client, stpcpy(put_little_endian(client->out + HEADER_BYTES, command, 1), text), 0);
}

/*
 * Each parameter is a letter and a digit: `k` for the key of the task's account with that index, or
 * `v` for its value. An index past the last account stands for the last.
 */
static void say_execute(struct client *client, enum statement statement, const char *parameters)
{
    const struct value_format *format = &client->runner->run->format;
    char *out = put_little_endian(client->out + HEADER_BYTES, COMMAND_EXECUTE, 1);

    out = put_little_endian(out, client->statements[statement], 4);
    /* No cursor, one iteration, none of up to eight parameters is NULL, and their types follow. */
    out = put(out, SPAN("\0\1\0\0\0\0\1"));
    for (const char *next = parameters; *next != '\0'; next += 2)
        out = put_little_endian(out, *next == 'k' ? TYPE_UNSIGNED_INT : TYPE_BLOB, 2);
    for (const char *next = parameters; *next != '\0'; next += 2) {
        const struct account *account =
            &client->task.accounts[min_u64((uint64_t)(next[1] - '0'), client->task.count - 1)];

        if (*next == 'k') {
            out = put_little_endian(out, account->key, 4);
        } else {
            out = put_little_endian(out, 0xfc | account_value_bytes(account, format) << 8, 3);
            out = account_write(account, format, client->attempt.version, out);
        }
    }
    end_packet(client, out, 0);
}

static void prepare(struct client *client)
{
    client->statement_count = 0;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        say_text(client, COMMAND_PREPARE, texts[i]);
    say_text(client, COMMAND_QUERY, "SET autocommit = 0");
    client_await(client, STATEMENT_COUNT + 1, NULL);
}

static void answer_greeting(struct client *client)
{
    char *out = put_little_endian(client->out + HEADER_BYTES,
                                  CAN_NAME_DATABASE | CAN_PROTOCOL_41 | CAN_TRANSACTIONS |
                                      CAN_SECURE_CONNECTION | CAN_PLUGIN_AUTH | CAN_DEPRECATE_EOF,
                                  4);

    out = put_little_endian(out, 16 * MIB, 4);
    out = put_little_endian(out, CHARACTER_SET_BINARY, 1);
    out = (char *)memset(out, 0, 19) + 19;
    out = put_little_endian(out, MARIADB_CAN_CACHE_METADATA, 4);
    /* The user, an empty password, the database and the method. */
    end_packet(client, put(out, SPAN("loadgen\0\0loadgen\0mysql_native_password\0")), 1);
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
    say_text(client, COMMAND_QUERY, "COMMIT");
    client_await(client, statement_count + 1, after_commit);
}

static void after_lock(struct client *client)
{
    if (client_was_turned_down(client)) {
        say_text(client, COMMAND_QUERY, "ROLLBACK");
        client_await(client, 1, task_aborted);
    } else if (!task_accept_reads(client)) {
        say_text(client, COMMAND_QUERY, "ROLLBACK");
        client_await(client, 1, NULL);
    } else {
        task_apply(client);
        client->attempt.fate = FATE_UNKNOWN;
        say_execute(client, UPDATE_PAIR, "k0v0v1k0k1");
        commit(client, 1);
    }
}

static void begin(struct client *client)
{
    if (client->task.kind == TASK_UPDATE) {
        say_execute(client, LOCK_PAIR, "k0k1");
        client_await(client, 1, after_lock);
    } else if (client->task.kind == TASK_AUDIT) {
        say_execute(client, SELECT_EIGHT, "k0k1k2k3k4k5k6k7");
        commit(client, 1);
    } else {
        for (unsigned i = 0; i < client->task.count; i++) {
            char index = (char)('0' + i);

            say_execute(client, REPLACE_ONE, (char[]){'k', index, 'v', index, '\0'});
        }
        commit(client, client->task.count);
    }
}

const struct script script_mysql = {.read = answer_read_mysql, .begin = begin, .log_in = log_in};
