/* Transactions as sessions: an update takes two round trips, and an audit one. */
#include "client.h"

#include "base/clock.h"

static void after_resolve(struct client *client)
{
    if (client_heard(client, ANSWER_COMMITTED)) {
        runner_count(client->runner, TALLY_RESOLVED);
        task_committed(client);
    } else if (client_heard(client, ANSWER_ABORT)) {
        runner_count(client->runner, TALLY_RESOLVED);
        task_aborted(client);
    } else {
        task_cut_off(client);
    }
}

void session_resolve(struct client *client)
{
    say_with_number(client, SPAN("lresolve "),
                    (client->now_ns - client->commit_ns) / NS_PER_MS + 1);
    client_await(client, 1, after_resolve);
}

static void after_commit(struct client *client)
{
    if (client_heard(client, ANSWER_COMMITTED))
        task_committed(client);
    else if (client_heard(client, ANSWER_REFUSED))
        session_resolve(client);
    else
        task_aborted(client);
}

void session_commit(struct client *client, unsigned change_count)
{
    if (client->death == DEATH_CHANGING) {
        client_await(client, change_count, client_die);
    } else if (client->death == DEATH_VALIDATED) {
        say_with_number(client, SPAN("lvalidate "), change_count);
        client_await(client, change_count + 1, client_die);
    } else {
        say_with_number(client, SPAN("lcommit "), change_count);
        client->attempt.fate = FATE_UNKNOWN;
        client->commit_ns = client->now_ns;
        client_await(client, change_count + 1, after_commit);
        if (client->death == DEATH_COMMITTING)
            client_die(client);
    }
}

bool session_goes_on(struct client *client)
{
    if (client_heard(client, ANSWER_ABORT)) {
        task_aborted(client);
    } else if (client_heard(client, ANSWER_REFUSED)) {
        say_abort(client);
        client_await(client, 1, task_aborted);
    } else {
        return true;
    }
    return false;
}

bool session_apply(struct client *client)
{
    if (task_accept_reads(client)) {
        task_apply(client);
        return true;
    }
    say_abort(client);
    client_await(client, 1, NULL);
    return false;
}

static void after_lget(struct client *client)
{
    if (session_goes_on(client) && session_apply(client)) {
        say_lsets(client);
        session_commit(client, client->task.write_count);
    }
}

static void after_audit(struct client *client)
{
    if (client_heard(client, ANSWER_COMMITTED) && !client_was_turned_down(client))
        task_committed(client);
    else
        task_aborted(client);
}

static void begin(struct client *client)
{
    enum task_kind kind = client->task.kind;

    if (kind == TASK_LOAD || kind == TASK_READ) {
        script_plain.begin(client);
        return;
    }
    say_begin(client);
    say_lget(client, kind == TASK_AUDIT || client->options->shared_reads ? 'S' : 'X');
    if (client->death == DEATH_ASKING) {
        client_die(client);
    } else if (kind == TASK_AUDIT) {
        say_with_number(client, SPAN("lcommit "), 0);
        client_await(client, 3, after_audit);
    } else {
        client_await(client, 2, after_lget);
    }
}

const struct script script_leases = {
    .read = answer_read_text, .begin = begin, .resolve = session_resolve};
