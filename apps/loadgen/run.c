/* Sets a run up, and leads it through its phases. */
#include "run.h"

#include "base/clock.h"
#include "report.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WAKE_INTERVAL_NS (10 * NS_PER_MS)

static const struct {
    unsigned read_percent;
    uint32_t pieces_max;
} workloads[] = {
    [WORKLOAD_YCSB_A] = {50, 1},      [WORKLOAD_YCSB_B] = {95, 1},
    [WORKLOAD_YCSB_C] = {100, 1},     [WORKLOAD_APPEND] = {50, VALUE_PIECES_MAX},
    [WORKLOAD_YCSB_F] = {50, 1},      [WORKLOAD_TRANSFER] = {0, 1},
    [WORKLOAD_CACHE_ASIDE] = {80, 1},
};

static int (*const drivers[])(struct runner *, struct error *) = {
    [DRIVER_SOCKETS] = drive_sockets,
    [DRIVER_LIBMEMCACHED] = drive_libmemcached,
    [DRIVER_DPDK] = drive_dpdk,
};

static uint64_t in_ns(double seconds)
{
    return (uint64_t)(seconds * NS_PER_S);
}

static bool make_runners(struct run *run)
{
    const struct options *options = run->options;
    struct random seeds = {options->seed};
    bool has_memory = true;

    run->runners = aligned_alloc(CACHE_LINE_BYTES, options->threads * sizeof(*run->runners));
    if (run->runners == NULL)
        return false;
    for (unsigned i = 0; i < options->threads; i++) {
        unsigned share = (options->connections + i) / options->threads;

        run->runners[i] = (struct runner){
            .run = run,
            .connection_count = share,
            .random = {random_next(&seeds)},
            .sweep_again = calloc((size_t)share * run_depth(run, PHASE_LOAD), sizeof(uint32_t)),
        };
        has_memory &= run->runners[i].sweep_again != NULL;
    }
    return has_memory;
}

int run_init(struct run *run, const struct options *options, struct error *error)
{
    /* A checked run's values are its own, so that an earlier run's cannot stand in for lost ones.
     */
    uint64_t salt = options->check ? random_next(&(struct random){clock_wall_ns()}) : 0;
    bool has_log = options->ack_log[0] != '\0';

    *run = (struct run){
        .options = options,
        .format = {salt, options->value_bytes, workloads[options->workload].pieces_max},
        .read_percent = workloads[options->workload].read_percent,
        .timeout_ns = in_ns(options->timeout),
        .id = (uint32_t)random_next(&(struct random){clock_wall_ns() + (uint64_t)getpid()}),
        .lease_ms = in_ns(options->lease) / NS_PER_MS,
    };
    history_init(&run->history, options->keys);
    keys_init(&run->keys, options);
    if (!make_runners(run))
        return error_set(error, ENOMEM, "no memory for %u connections", options->connections);
    if ((options->check && !options_has_transactions(options)) || has_log ||
        run->format.pieces_max > 1) {
        run->ledger = ledger_create(options->keys, &run->format);
        if (run->ledger == NULL)
            return error_set(error, ENOMEM, "no memory to keep track of %u keys", options->keys);
    }
    run->ack_log = has_log ? fopen(options->ack_log, "we") : NULL;
    if (has_log && run->ack_log == NULL)
        return error_from_errno(error, "cannot create %s", options->ack_log);
    return 0;
}

void run_destroy(struct run *run)
{
    for (unsigned i = 0; run->runners != NULL && i < run->options->threads; i++)
        free(run->runners[i].sweep_again);
    free(run->runners);
    ledger_destroy(run->ledger);
    history_destroy(&run->history);
    if (run->ack_log != NULL)
        fclose(run->ack_log);
}

void run_fail(struct run *run, const struct error *error)
{
    if (!atomic_exchange(&run->has_failed, true))
        run->failure = *error;
}

uint64_t run_total(const struct run *run, enum tally tally)
{
    uint64_t total = 0;

    for (unsigned i = 0; i < run->options->threads; i++)
        total += counter_read(&run->runners[i].tallies[tally]);
    return total;
}

uint64_t run_anomalies(const struct run *run)
{
    return run_total(run, TALLY_VERDICTS + VERDICT_WRONG) +
           run_total(run, TALLY_VERDICTS + VERDICT_STALE) +
           run_total(run, TALLY_VERDICTS + VERDICT_LOST) + run_total(run, TALLY_CYCLES) +
           (run->money_made != 0);
}

static sigset_t stop_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

/* Returns false if a signal asks to stop. */
static bool nap(uint64_t duration_ns)
{
    const sigset_t signals = stop_signals();
    const struct timespec duration = clock_timespec(min_u64(duration_ns, WAKE_INTERVAL_NS));

    return sigtimedwait(&signals, NULL, &duration) < 0;
}

static bool has_enough_ops(const struct run *run)
{
    return run->options->ops > 0 &&
           run_total(run, TALLY_READS) + run_total(run, TALLY_WRITES) >= run->options->ops;
}

/* Stays in a phase for a time, or until a signal or --ops. Returns how long that was. */
static uint64_t spend(struct run *run, enum phase phase, uint64_t duration_ns)
{
    struct progress progress = progress_begin(run, phase);
    uint64_t start_ns = clock_monotonic_ns();
    uint64_t spent_ns = 0;
    bool goes_on = true;

    while (goes_on && spent_ns < duration_ns && !run->has_failed) {
        run->phase = phase;
        progress_show(&progress, run);
        goes_on = nap(duration_ns - spent_ns) && !has_enough_ops(run);
        spent_ns = clock_monotonic_ns() - start_ns;
    }
    progress_end(&progress);
    return spent_ns;
}

/* Stays in a phase until a tally has a value. The run fails if the server stops answering. */
static void await(struct run *run, enum phase phase, enum tally tally, uint64_t wanted)
{
    struct progress progress = progress_begin(run, phase);
    uint64_t activity = UINT64_MAX;
    uint64_t deadline_ns = 0;
    struct error error;

    if (!run->has_failed)
        run->phase = phase;
    while (!run->has_failed && run_total(run, tally) != wanted) {
        uint64_t activity_now =
            run_total(run, phase == PHASE_CONNECT ? TALLY_CONNECTED : TALLY_ANSWERED);

        if (activity_now != activity)
            deadline_ns = clock_monotonic_ns() + run->timeout_ns;
        activity = activity_now;
        progress_show(&progress, run);
        if (!nap(WAKE_INTERVAL_NS)) {
            error_format(&error, "interrupted");
            run_fail(run, &error);
        } else if (phase != PHASE_SETTLE && clock_monotonic_ns() > deadline_ns) {
            /* Settling needs no deadline, because every request has its own. */
            error_format(&error, "%s has not answered for %g s", run->options->server,
                         run->options->timeout);
            run_fail(run, &error);
        }
    }
    progress_end(&progress);
}

static void sweep(struct run *run, enum phase phase)
{
    await(run, phase, TALLY_SWEPT, run_total(run, TALLY_SWEPT) + run->keys.count);
}

static void *runner_main(void *argument)
{
    struct runner *runner = argument;
    struct error error;

    if (drivers[runner->run->options->driver](runner, &error) != 0)
        run_fail(runner->run, &error);
    return NULL;
}

static void start_runners(struct run *run)
{
    const sigset_t signals = stop_signals();
    struct error error;

    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    for (; run->started_count < run->options->threads; run->started_count++) {
        struct runner *runner = &run->runners[run->started_count];
        int failure = pthread_create(&runner->thread, NULL, runner_main, runner);

        if (failure != 0) {
            error_format(&error, "cannot start a thread: %s", strerror(failure));
            run_fail(run, &error);
            return;
        }
    }
}

void run_perform(struct run *run)
{
    const struct options *options = run->options;
    struct error error;

    start_runners(run);
    await(run, PHASE_CONNECT, TALLY_CONNECTED, options->connections);
    if (!options->no_load)
        sweep(run, PHASE_LOAD);
    spend(run, PHASE_WARM_UP, in_ns(options->warmup));
    run->measured_ns = spend(run, PHASE_MEASURE, in_ns(options->seconds));
    await(run, PHASE_SETTLE, TALLY_IN_FLIGHT, 0);
    if (options->check)
        sweep(run, PHASE_VERIFY);

    run->phase = PHASE_DONE;
    for (unsigned i = 0; i < run->started_count; i++)
        pthread_join(run->runners[i].thread, NULL);
    if (options->check && options_has_transactions(options))
        run_judge(run);
    if (run->ack_log != NULL && (fflush(run->ack_log) != 0 || ferror(run->ack_log))) {
        error_from_errno(&error, "cannot write %s", options->ack_log);
        run_fail(run, &error);
    }
}
