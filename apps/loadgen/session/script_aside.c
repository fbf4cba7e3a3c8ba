/*
 * Cache-aside. The accounts are rows of a database, and transfers are its transactions. Readers go
 * to the cache, and fill its misses from the database.
 *
 * Database calls block, and a transaction stays open over a round trip, so each client has a
 * thread.
 */
#include "client.h"

#include "base/clock.h"
#include "database.h"

/* If the database fails, the run does, and this client stops. */
static bool has_worked(struct client *client, int result)
{
    if (result != 0) {
        run_fail(client->runner->run, database_error(client->database));
        client->is_dead = true;
    }
    return result == 0;
}

/* Reads the accounts that the cache did not have, at one moment. Returns a bit for each. */
static unsigned read_misses(struct client *client)
{
    struct task *task = &client->task;
    unsigned misses = 0;

    for (unsigned i = 0; i < task->count; i++)
        misses |= (task->accounts[i].version == VERSION_MISSING ? 1U : 0) << i;
    if (misses == 0)
        return 0;
    if (run_phase(client->runner->run) == PHASE_MEASURE)
        counter_add(&client->runner->tallies[TALLY_MISSES], (uint64_t)__builtin_popcount(misses));
    has_worked(client, database_read_missing(client->database, task->accounts, task->count));
    return misses;
}

/* Leaves the database's transaction open, unless it returns false. */
static bool write_rows(struct client *client)
{
    struct task *task = &client->task;

    if (!has_worked(client, database_begin(client->database)))
        return false;
    if (task->kind != TASK_LOAD) {
        if (!has_worked(client,
                        database_read_missing(client->database, task->accounts, task->count)) ||
            !task_accept_reads(client)) {
            database_roll_back(client->database);
            return false;
        }
        task_apply(client);
    }
    return has_worked(client, database_write(client->database, task->accounts, task->write_count,
                                             client->attempt.version));
}

static bool commit_rows(struct client *client)
{
    client->attempt.fate = FATE_COMMITTED;
    return has_worked(client, database_commit(client->database));
}

/* Without leases: a reader sets what it missed, and a writer deletes after its commit. */

static void plain_after_get(struct client *client)
{
    unsigned misses = read_misses(client);

    for (unsigned i = 0; i < client->task.count; i++) {
        if (misses >> i & 1)
            say_set(client, &client->task.accounts[i], client->task.accounts[i].version);
    }
    if (misses != 0)
        client_await(client, (unsigned)__builtin_popcount(misses), task_committed);
    else
        task_committed(client);
}

static void plain_begin(struct client *client)
{
    if (client->task.write_count == 0) {
        say_get(client);
        client_await(client, 1, plain_after_get);
    } else if (write_rows(client) && commit_rows(client)) {
        for (unsigned i = 0; i < client->task.write_count; i++)
            say_delete(client, &client->task.accounts[i]);
        client_await(client, client->task.write_count, task_committed);
    }
}

const struct script script_aside_plain = {.read = answer_read_text, .begin = plain_begin};

/* With leases. */

static void after_fills(struct client *client)
{
    if (client_heard(client, ANSWER_COMMITTED))
        task_committed(client);
    else
        task_aborted(client);
}

static void after_lget(struct client *client)
{
    if (!session_goes_on(client))
        return;
    if (client->death != DEATH_NONE) {
        client_die(client);
        return;
    }

    unsigned misses = read_misses(client);

    for (unsigned i = 0; i < client->task.count; i++) {
        const struct account *account = &client->task.accounts[i];

        if (misses >> i & 1)
            say_store(client, SPAN("lfill "), account, account->version);
    }
    say_with_number(client, SPAN("lcommit "), 0);
    client_await(client, (unsigned)__builtin_popcount(misses) + 1, after_fills);
}

static void read_in_session(struct client *client)
{
    say_begin(client);
    say_lget(client, 'S');
    client_await(client, 2, after_lget);
}

static void after_get(struct client *client)
{
    if (client->task.accounts[0].version == VERSION_MISSING)
        read_in_session(client);
    else
        task_committed(client);
}

/* Half the transfers leave the new values in the cache, and half only invalidate. */
static unsigned lset_count(const struct client *client)
{
    return client->attempt.version % 2 * client->task.write_count;
}

static unsigned change_count(const struct client *client)
{
    return client->task.write_count + lset_count(client);
}

/* The worst case for the cache: the transaction commits only after the leases have run out. */
static void die_validated(struct client *client)
{
    uint64_t choice = random_below(&client->runner->random, 3);
    const struct timespec stall = clock_timespec(client->runner->run->lease_ms * NS_PER_MS * 3 / 2);

    if (choice == 2)
        nanosleep(&stall, NULL);
    if (choice == 0 || commit_rows(client))
        client_die(client);
}

static void after_validate(struct client *client)
{
    if (!session_goes_on(client)) {
        database_roll_back(client->database);
    } else if (client->death == DEATH_VALIDATED) {
        die_validated(client);
    } else if (commit_rows(client)) {
        /* Whatever the reply, the transfer has happened and the cache has nothing older. */
        say_with_number(client, SPAN("lcommit "), change_count(client));
        client_await(client, 1, task_committed);
        if (client->death == DEATH_COMMITTING)
            client_die(client);
    }
}

static void after_ldeletes(struct client *client)
{
    if (!session_goes_on(client) || !write_rows(client))
        return;
    if (lset_count(client) > 0)
        say_lsets(client);
    if (client->death == DEATH_CHANGING) {
        client_die(client);
        return;
    }
    say_with_number(client, SPAN("lvalidate "), change_count(client));
    client_await(client, lset_count(client) + 1, after_validate);
}

/* With --statement, the client only reads the database, and Weir writes to it. */
static void after_lget_for_statements(struct client *client)
{
    if (!session_goes_on(client))
        return;
    read_misses(client);
    if (!session_apply(client))
        return;
    if (lset_count(client) > 0)
        say_lsets(client);
    for (unsigned i = 0; i < client->task.write_count; i++)
        say_lwrite(client, &client->task.accounts[i]);
    session_commit(client, change_count(client));
}

static void write_in_session(struct client *client)
{
    say_begin(client);
    if (*client->options->statement != '\0') {
        say_lget(client, 'X');
        client_await(client, 2, after_lget_for_statements);
    } else {
        for (unsigned i = 0; i < client->task.write_count; i++)
            say_ldelete(client, &client->task.accounts[i]);
        client_await(client, client->task.write_count + 1, after_ldeletes);
    }
    if (client->death == DEATH_ASKING)
        client_die(client);
}

static void begin(struct client *client)
{
    if (client->task.kind == TASK_LOAD) {
        plain_begin(client);
    } else if (client->task.kind == TASK_UPDATE) {
        write_in_session(client);
    } else if (client->task.kind == TASK_READ) {
        say_get(client);
        client_await(client, 1, after_get);
    } else {
        read_in_session(client);
    }
}

const struct script script_aside_leases = {
    .read = answer_read_text, .begin = begin, .resolve = session_resolve};
