#include "mysql_rows.h"

#include "loadgen/session/answer.h"
#include "loadgen/spell.h"
#include "mysql_packet.h"

enum statement { SELECT, UPDATE, REPLACE };

/* How many replies of the login have been heard at each stage. */
enum { GREETED = 1, LOGGED_IN = 2, PREPARED = LOGGED_IN + MYSQL_ROWS_STATEMENTS, READY };

static const char *const texts[MYSQL_ROWS_STATEMENTS] = {
    [SELECT] = "SELECT id, value FROM accounts WHERE id = ?",
    [UPDATE] = "UPDATE accounts SET value = ? WHERE id = ?",
    [REPLACE] = "REPLACE INTO accounts (value, id) VALUES (?, ?)",
};

bool mysql_rows_is_ready(const struct mysql_rows *rows)
{
    return rows->heard_count == READY;
}

char *mysql_rows_write_login(struct mysql_rows *rows, char *out)
{
    if (rows->said_count == rows->heard_count)
        return out;
    rows->said_count = rows->heard_count;
    if (rows->heard_count == GREETED)
        return mysql_put_login(out);
    if (rows->heard_count != LOGGED_IN)
        return out;
    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        out = mysql_put_prepare(out, texts[i]);
    return mysql_put_query(out, "SET autocommit = 1");
}

/* Reads packets up to one that ends a reply, and keeps the row among them if there is one. */
static size_t read_packets(const struct mysql_rows *rows, struct span input, struct answer *row,
                           struct answer *last)
{
    size_t total = 0;

    *row = (struct answer){.kind = ANSWER_PART};
    do {
        size_t length = answer_read_mysql(skip(input, total), rows->format->piece_bytes, last);

        if (length == 0)
            return 0;
        total += length;
        if (last->kind == ANSWER_VALUE)
            *row = *last;
    } while (last->kind == ANSWER_PART || last->kind == ANSWER_VALUE);
    return total;
}

size_t mysql_rows_read_login(struct mysql_rows *rows, struct span input, struct reply *reply)
{
    bool is_preparing = rows->heard_count >= LOGGED_IN && rows->heard_count < PREPARED;
    struct answer row;
    struct answer last;
    size_t length = read_packets(rows, input, &row, &last);

    if (length == 0)
        return 0;
    *reply = (struct reply){OUTCOME_REFUSED, last.bytes};
    if (last.kind != (is_preparing ? ANSWER_PREPARED : ANSWER_DONE))
        return length;
    if (is_preparing)
        rows->statements[rows->heard_count - LOGGED_IN] = last.number;
    rows->heard_count++;
    reply->outcome = OUTCOME_DONE;
    return length;
}

char *mysql_rows_write_request(const struct mysql_rows *rows, const struct operation *operation,
                               char *out)
{
    enum statement write = operation->phase == PHASE_LOAD ? REPLACE : UPDATE;
    char *end;

    if (operation->verb == VERB_GET) {
        end = mysql_begin_execute(out, rows->statements[SELECT], "k");
    } else {
        end = mysql_begin_execute(out, rows->statements[write], "vk");
        end = mysql_put_length(end, value_piece_bytes(rows->format, operation->key));
        end = value_make_piece(rows->format, operation->key, operation->version, end);
    }
    return mysql_end_execute(out, mysql_put_key(end, operation->key));
}

size_t mysql_rows_read_reply(const struct mysql_rows *rows, const struct operation *operation,
                             struct span input, struct reply *reply)
{
    struct answer row;
    struct answer last;
    size_t length = read_packets(rows, input, &row, &last);

    if (length == 0)
        return 0;
    if (last.kind == ANSWER_ABORT || last.kind == ANSWER_REJECTED)
        *reply = (struct reply){OUTCOME_REFUSED, last.bytes};
    else if (last.kind != ANSWER_DONE)
        *reply = (struct reply){OUTCOME_GARBLED, last.bytes};
    else if (operation->verb != VERB_GET)
        *reply = (struct reply){last.number > 0 ? OUTCOME_DONE : OUTCOME_MISS, last.bytes};
    else if (row.kind == ANSWER_VALUE)
        *reply = (struct reply){OUTCOME_DONE, row.bytes};
    else
        *reply = (struct reply){OUTCOME_MISS, last.bytes};
    return length;
}
