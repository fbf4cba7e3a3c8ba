/* A client's requests in the text protocol. */
#include "client.h"

#include "base/clock.h"
#include "loadgen/spell.h"

static char *put_session(const struct client *client, struct span verb)
{
    return put(put(client->out, verb), (struct span){client->session, client->session_length});
}

static char *put_name(char *out, const struct account *account)
{
    return put(put(out, SPAN(" ")), account_name(account));
}

static void end_line(struct client *client, char *out)
{
    client->out = put(out, SPAN("\r\n"));
}

static void end_with_names(struct client *client, char *out)
{
    for (unsigned i = 0; i < client->task.count; i++)
        out = put_name(out, &client->task.accounts[i]);
    end_line(client, out);
}

static void end_with_value(struct client *client, char *out, const struct account *account,
                           uint32_t version)
{
    const struct value_format *format = &client->runner->run->format;

    out = put(put_name(out, account), SPAN(" 0 0 "));
    out = put(put_number(out, account_value_bytes(account, format)), SPAN("\r\n"));
    end_line(client, account_write(account, format, version, out));
}

/* A session's id is the run's, which is random, and then the client's number and its count. */
void say_begin(struct client *client)
{
    const struct run *run = client->runner->run;
    char *end = put(put_number(client->session, run->id), SPAN("-"));

    client->session_length = (size_t)(put_number(end, ++client->session_number) - client->session);
    end = put(put_session(client, SPAN("lbegin ")), SPAN(" ttl="));
    end = put_number(end, run->lease_ms);
    if (client->task.attempt_count > 1)
        end = put_number(put(end, SPAN(" age=")),
                         (client->now_ns - client->task.start_ns) / NS_PER_MS + 1);
    end_line(client, end);
}

void say_get(struct client *client)
{
    end_with_names(client, put(client->out, SPAN("get")));
}

void say_lget(struct client *client, char mode)
{
    char *out = put(put_session(client, SPAN("lget ")), SPAN(" "));

    end_with_names(client, put(out, (struct span){&mode, 1}));
}

void say_set(struct client *client, const struct account *account, uint32_t version)
{
    end_with_value(client, put(client->out, SPAN("set")), account, version);
}

void say_delete(struct client *client, const struct account *account)
{
    end_line(client, put_name(put(client->out, SPAN("delete")), account));
}

void say_store(struct client *client, struct span verb, const struct account *account,
               uint32_t version)
{
    end_with_value(client, put_session(client, verb), account, version);
}

void say_ldelete(struct client *client, const struct account *account)
{
    end_line(client, put_name(put_session(client, SPAN("ldelete ")), account));
}

void say_lsets(struct client *client)
{
    for (unsigned i = 0; i < client->task.write_count; i++)
        say_store(client, SPAN("lset "), &client->task.accounts[i], client->attempt.version);
}

/* The statement's arguments are the account's number and its value, which needs no escapes. */
void say_lwrite(struct client *client, const struct account *account)
{
    const struct value_format *format = &client->runner->run->format;
    char start[NUMBER_DIGITS_MAX + sizeof("[,\"")];
    char *start_end = put(put_number(put(start, SPAN("[")), account->key), SPAN(",\""));
    struct span before = {start, (size_t)(start_end - start)};
    struct span after = SPAN("\"]");
    char *out = put(put_session(client, SPAN("lwrite ")), SPAN(" "));

    out = put(stpcpy(out, client->options->statement), SPAN(" "));
    out = put_number(out, before.length + account_value_bytes(account, format) + after.length);
    out = put(put(put_name(out, account), SPAN("\r\n")), before);
    end_line(client, put(account_write(account, format, client->attempt.version, out), after));
}

void say_abort(struct client *client)
{
    end_line(client, put_session(client, SPAN("labort ")));
}

void say_with_number(struct client *client, struct span verb, uint64_t number)
{
    end_line(client, put_number(put(put_session(client, verb), SPAN(" ")), number));
}
