/* One client of an application: a thread with a connection to the cache and one to the database. */
#include "application/policy.h"
#include "base/clock.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#define IDLE_US 20000

/* BG's agreement: so many of the actions must be done this soon. */
#define PROMPT_NS (100 * NS_PER_MS)

static void complain(struct transaction *transaction, const struct action *action,
                     weir_status status)
{
    const char *cause = transaction->error.text;

    if (status == WEIR_REFUSED || status == WEIR_PROTOCOL_ERROR || status == WEIR_NOT_FOUND) {
        error_prefix(&transaction->error, "%s", action->name);
        run_fail(transaction->runner->run, &transaction->error);
    } else {
        runner_complain(transaction->runner, action->name, (struct span){cause, strlen(cause)});
    }
    if (status == WEIR_OUTCOME_UNKNOWN)
        runner_count(transaction->runner, TALLY_UNKNOWN);
    usleep(IDLE_US);
}

static void measure(struct runner *runner, const struct action *action, weir_status status,
                    unsigned conflicts, uint64_t latency_ns)
{
    runner_count(runner, action->writes ? TALLY_WRITES : TALLY_READS);
    counter_add(&runner->tallies[TALLY_ABORTS], conflicts);
    counter_add(&runner->tallies[TALLY_RETRIED], conflicts > 0);
    counter_add(&runner->tallies[TALLY_ROLLED_BACK], status == WEIR_CANCELED);
    counter_add(&runner->tallies[TALLY_RATED], action->is_rated);
    counter_add(&runner->tallies[TALLY_PROMPT], latency_ns <= PROMPT_NS);
    histogram_record(&runner->latencies_ns, latency_ns);
}

static void leave_receipt(struct run *run, int64_t number, weir_status status)
{
    struct receipt *receipt = receipts_find(&run->receipts, number);

    if (receipt == NULL) {
        struct error error;

        error_format(&error, "--check cannot keep track of more transactions");
        run_fail(run, &error);
    } else if (status == WEIR_OK || status == WEIR_OUTCOME_UNKNOWN) {
        receipt->fate = status == WEIR_OK ? RECEIPT_ACKNOWLEDGED : RECEIPT_UNKNOWN;
    }
}

static void act(struct transaction *transaction)
{
    struct runner *runner = transaction->runner;
    struct run *run = runner->run;
    const struct action *action =
        application_of(run->options)->choose(run->options, &runner->random);
    int64_t number = action->writes ? atomic_fetch_add(&run->receipts.count, 1) : 0;
    uint64_t start_ns = clock_monotonic_ns();
    unsigned conflicts;

    transaction->random = (struct random){random_next(&runner->random)};
    transaction->stamp = run->first_stamp + number;

    weir_status status = policy_run(transaction, action, &conflicts);

    if (action->leaves_receipt && run->options->check)
        leave_receipt(run, number, status);
    if (status != WEIR_OK && status != WEIR_CANCELED) {
        complain(transaction, action, status);
        return;
    }
    runner_count(runner, TALLY_ANSWERED);
    if (run_phase(run) == PHASE_MEASURE)
        measure(runner, action, status, conflicts, clock_monotonic_ns() - start_ns);
}

/* Returns false if the sweep has no more parts. */
static bool survey(struct transaction *transaction, enum phase phase)
{
    struct run *run = transaction->runner->run;
    const struct action action = {"survey", .perform = application_of(run->options)->survey};
    uint64_t part =
        atomic_fetch_add(phase == PHASE_LOAD ? &run->next_to_load : &run->next_to_verify, 1);
    unsigned conflicts;
    weir_status status;

    if (part >= run->sweep_count)
        return false;
    transaction->part = (uint32_t)part;
    transaction->is_checking = phase == PHASE_VERIFY;
    while ((status = policy_run(transaction, &action, &conflicts)) != WEIR_OK && !run->has_failed)
        complain(transaction, &action, status);
    transaction->is_checking = false;
    runner_count(transaction->runner, TALLY_ANSWERED);
    runner_count(transaction->runner, TALLY_SWEPT);
    return true;
}

/*
 * It counts as in flight before it looks at the phase, so that none begins once all have settled.
 */
static bool take_turn(struct transaction *transaction)
{
    struct runner *runner = transaction->runner;
    const struct run *run = runner->run;
    bool is_busy = false;

    runner_count(runner, TALLY_IN_FLIGHT);
    atomic_thread_fence(memory_order_seq_cst);

    enum phase phase = run_phase(run);

    if (phase_is_sweep(phase)) {
        is_busy = survey(transaction, phase);
    } else if (phase == PHASE_WARM_UP || phase == PHASE_MEASURE) {
        is_busy = runner - run->runners < run->active_count;
        if (is_busy)
            act(transaction);
    }
    counter_subtract(&runner->tallies[TALLY_IN_FLIGHT], 1);
    return is_busy;
}

static weir_status say_nothing(weir_session *session, void *context)
{
    (void)session;
    (void)context;
    return WEIR_OK;
}

static bool open_cache(struct transaction *transaction)
{
    const struct run *run = transaction->run;
    int64_t timeout_ms = (int64_t)(run->timeout_ns / NS_PER_MS);
    weir_client **cache = &transaction->cache;

    if (weir_open(run->cache_configuration, cache) == WEIR_OK &&
        weir_set_option(*cache, WEIR_OPTION_LEASE_MS, (int64_t)run->lease_ms) == WEIR_OK &&
        weir_set_option(*cache, WEIR_OPTION_RETRY_MS, timeout_ms) == WEIR_OK &&
        weir_set_option(*cache, WEIR_OPTION_RESOLVE_MS, timeout_ms) == WEIR_OK &&
        weir_run(*cache, say_nothing, NULL) == WEIR_OK)
        return true;
    runner_cannot_connect(transaction->runner, weir_message(*cache));
    return false;
}

static void serve(struct transaction *transaction)
{
    struct runner *runner = transaction->runner;

    if (transaction->policy != POLICY_DATABASE && !open_cache(transaction))
        return;
    if (sql_run(transaction->sql, "DO 0") != WEIR_OK) {
        run_fail(runner->run, &transaction->error);
        return;
    }
    runner_connected(runner);
    while (run_phase(runner->run) != PHASE_DONE) {
        if (!take_turn(transaction))
            usleep(IDLE_US);
    }
}

int drive_libweir(struct runner *runner, struct error *error)
{
    const struct options *options = runner->run->options;
    struct transaction *transaction = calloc(1, sizeof(*transaction));

    if (transaction == NULL)
        return error_set(error, ENOMEM, "no memory for a client");
    transaction->run = runner->run;
    transaction->runner = runner;
    transaction->policy = options->policy;
    transaction->sql = sql_create(&options->database_address, (unsigned)ceil(options->timeout),
                                  &transaction->error);
    serve(transaction);
    sql_destroy(transaction->sql);
    weir_close(transaction->cache);
    for (size_t i = 0; i < TRANSACTION_RESULTS_MAX; i++)
        free(transaction->results[i].rows);
    free(transaction);
    return 0;
}
