/* Makes up a client's tasks, and accounts for how each attempt ended. */
#include "client.h"

#include "base/clock.h"

#define AMOUNT_MAX 100

static void add_account(struct client *client, uint32_t key)
{
    struct account *account = &client->task.accounts[client->task.count++];

    account->key = key;
    account->balance = OPENING_BALANCE;
    account->name_length = keys_spell(&client->runner->run->keys, key, account->name);
}

static bool has_account(const struct task *task, uint32_t key)
{
    for (unsigned i = 0; i < task->count; i++) {
        if (task->accounts[i].key == key)
            return true;
    }
    return false;
}

static void draw(struct client *client, enum task_kind kind, unsigned count, unsigned write_count)
{
    const struct keys *keys = &client->runner->run->keys;

    client->task.kind = kind;
    client->task.write_count = write_count;
    while (client->task.count < min_u64(count, keys->count)) {
        uint32_t key = keys_choose(keys, &client->runner->random);

        if (!has_account(&client->task, key))
            add_account(client, key);
    }
}

static bool has_chance(struct client *client, unsigned percent)
{
    return random_below(&client->runner->random, 100) < percent;
}

static void choose_from_workload(struct client *client)
{
    const struct options *options = client->options;
    bool is_ycsb = options->workload == WORKLOAD_YCSB_F;
    unsigned write_count = is_ycsb ? 1 : 2;

    if (!is_ycsb && has_chance(client, options->audits))
        draw(client, TASK_AUDIT, TASK_KEYS_MAX, 0);
    else if (has_chance(client, client->runner->run->read_percent))
        draw(client, TASK_READ, 1, 0);
    else
        draw(client, TASK_UPDATE, write_count + options->shared_reads, write_count);
}

static void choose_from_sweep(struct client *client)
{
    struct run *run = client->runner->run;
    bool is_load = client->task.phase == PHASE_LOAD;
    uint64_t first =
        atomic_fetch_add(is_load ? &run->next_to_load : &run->next_to_verify, TASK_KEYS_MAX);

    for (uint64_t key = first; key < min_u64(first + TASK_KEYS_MAX, run->keys.count); key++)
        add_account(client, (uint32_t)key);
    client->task.write_count = is_load ? client->task.count : 0;
    if (client->task.count > 0)
        client->task.kind = is_load ? TASK_LOAD : TASK_AUDIT;
}

static bool choose(struct client *client)
{
    struct counter *in_flight = &client->runner->tallies[TALLY_IN_FLIGHT];
    struct task *task = &client->task;

    /* Counted before the phase is read, so that no transfer can slip past the settling. */
    atomic_fetch_add(&in_flight->value, 1);
    task->phase = client->runner->run->phase;
    task->start_ns = client->now_ns;
    task->attempt_count = task->count = 0;
    task->arrival = (struct arrival){NULL, client->now_ns};
    if (phase_is_sweep(task->phase))
        choose_from_sweep(client);
    else if ((task->phase == PHASE_MEASURE || task->phase == PHASE_WARM_UP) &&
             pace_admit(&client->runner->pace, client->now_ns, &task->arrival))
        choose_from_workload(client);
    if (task->kind == TASK_NONE)
        counter_subtract(in_flight, 1);
    return task->kind != TASK_NONE;
}

static enum death choose_death(struct client *client)
{
    uint32_t one_in = client->options->die_every;
    struct random *random = &client->runner->random;

    if (one_in == 0 || phase_is_sweep(client->task.phase) || random_below(random, one_in) != 0)
        return DEATH_NONE;
    if (client->task.kind != TASK_UPDATE)
        return DEATH_ASKING;
    return (enum death)(DEATH_ASKING + random_below(random, DEATH_COMMITTING));
}

bool task_attempt(struct client *client)
{
    struct task *task = &client->task;

    if (task->kind == TASK_NONE && !choose(client))
        return false;
    task->attempt_count++;
    for (unsigned i = 0; i < task->count; i++)
        task->accounts[i].version = VERSION_MISSING;
    client->attempt = (struct attempt){
        .start_ns = client->now_ns,
        .read_count = (uint8_t)task->count,
        .is_final = task->phase == PHASE_VERIFY,
    };
    client->death = choose_death(client);
    return true;
}

void task_apply(struct client *client)
{
    struct account *accounts = client->task.accounts;

    if (client->task.write_count == 1) {
        accounts[0].balance++;
    } else {
        uint64_t amount =
            min_u64(accounts[0].balance, 1 + random_below(&client->runner->random, AMOUNT_MAX));

        accounts[0].balance -= amount;
        accounts[1].balance += amount;
    }
    client->attempt.write_count = (uint8_t)client->task.write_count;
    client->attempt.version =
        (uint32_t)(1 + atomic_fetch_add(&client->runner->run->version_count, 1) % INT32_MAX);
}

/* An attempt that neither committed nor sent a write cannot matter to the check. */
static void record(struct client *client, const struct account *accounts, uint64_t end_ns)
{
    struct run *run = client->runner->run;
    struct attempt *attempt = &client->attempt;
    struct sighting reads[TASK_KEYS_MAX];
    struct error error;

    if (client->options->check && client->task.kind != TASK_LOAD &&
        (attempt->fate == FATE_COMMITTED || attempt->write_count > 0)) {
        for (unsigned i = 0; i < attempt->read_count; i++)
            reads[i] = (struct sighting){accounts[i].key, accounts[i].version};
        attempt->end_ns = end_ns;
        if (history_add(&run->history, attempt, reads, &error) != 0)
            run_fail(run, &error);
    }
    *attempt = (struct attempt){0};
}

/* The driver's clock may have been read before the reply came. */
static uint64_t end_time_ns(const struct client *client)
{
    return client->options->check ? clock_monotonic_ns() : 0;
}

static void finish(struct client *client)
{
    if (phase_is_sweep(client->task.phase))
        counter_add(&client->runner->tallies[TALLY_SWEPT], client->task.count);
    counter_subtract(&client->runner->tallies[TALLY_IN_FLIGHT], 1);
    client->task.kind = TASK_NONE;
}

static void give_up(struct client *client)
{
    runner_time(client->runner, client->task.arrival, false, client->now_ns);
    finish(client);
}

bool task_accept_reads(struct client *client)
{
    for (unsigned i = 0; client->task.kind != TASK_LOAD && i < client->task.count; i++) {
        const struct account *account = &client->task.accounts[i];

        if (account->version < VERSION_FOREIGN)
            continue;
        runner_complain(client->runner,
                        account->version == VERSION_MISSING ? "an account is missing"
                                                            : "not a value of this account",
                        account_name(account));
        runner_count(client->runner, TALLY_ANSWERED);
        client->attempt.fate = FATE_COMMITTED;
        client->attempt.read_count = 1;
        record(client, account, end_time_ns(client));
        give_up(client);
        return false;
    }
    return true;
}

void task_committed(struct client *client)
{
    struct runner *runner = client->runner;
    const struct task *task = &client->task;

    if (!task_accept_reads(client))
        return;
    client->attempt.fate = FATE_COMMITTED;
    record(client, task->accounts, end_time_ns(client));
    runner_count(runner, TALLY_ANSWERED);
    if (runner_time(runner, task->arrival, true, client->now_ns)) {
        runner_count(runner, task->write_count > 0 ? TALLY_WRITES : TALLY_READS);
        counter_add(&runner->tallies[TALLY_RETRIED], task->attempt_count > 1);
    }
    for (unsigned i = 0; task->phase == PHASE_VERIFY && i < task->count; i++) {
        runner_count(runner, TALLY_AUDITED);
        counter_add(&runner->tallies[TALLY_MONEY], task->accounts[i].balance);
    }
    finish(client);
}

void task_aborted(struct client *client)
{
    client->attempt.fate = FATE_ABORTED;
    record(client, client->task.accounts, end_time_ns(client));
    if (run_phase(client->runner->run) == PHASE_MEASURE)
        runner_count(client->runner, TALLY_ABORTS);
    if (client->now_ns - client->task.start_ns > client->runner->run->timeout_ns) {
        runner_complain(client->runner, "no attempt committed within the timeout",
                        account_name(&client->task.accounts[0]));
        give_up(client);
    }
}

/* A sweep has to reach every key, so its task waits for the next connection. */
void task_cut_off(struct client *client)
{
    if (client->attempt.fate == FATE_UNKNOWN)
        runner_count(client->runner, TALLY_UNKNOWN);
    record(client, client->task.accounts, TIME_NEVER);
    if (!phase_is_sweep(client->task.phase))
        give_up(client);
}
