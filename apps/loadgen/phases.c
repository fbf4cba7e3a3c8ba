/* Leads a run through its phases. */
#include "application/tables.h"
#include "backlog.h"
#include "base/clock.h"
#include "report.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define WAKE_INTERVAL_NS (10 * NS_PER_MS)

static int (*const drivers[])(struct runner *, struct error *) = {
    [DRIVER_SOCKETS] = drive_sockets,
    [DRIVER_LIBMEMCACHED] = drive_libmemcached,
    [DRIVER_DPDK] = drive_dpdk,
    [DRIVER_LIBWEIR] = drive_libweir,
};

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

static void nap_or_fail(struct run *run)
{
    struct error error;

    if (nap(WAKE_INTERVAL_NS))
        return;
    error_format(&error, "interrupted");
    run_fail(run, &error);
}

bool run_has_done_enough(const struct run *run)
{
    return run->is_stopped || run->has_failed ||
           (run->options->ops > 0 && run_ops(run) >= run->options->ops) ||
           (run->trace != NULL && run_total(run, TALLY_REPLAYED) == run->trace->request_count);
}

static void extend_timeline(struct run *run, uint64_t duration_ns, uint64_t answered)
{
    run->totals.elapsed_ns += duration_ns;
    run->totals.answered += answered;
    run->totals.offered += run->offered_rate * (double)duration_ns / NS_PER_S;
    timeline_add(&run->timeline, run->totals);
}

uint64_t run_spend(struct run *run, enum phase phase, uint64_t duration_ns)
{
    struct progress progress = progress_begin(run, phase);
    uint64_t start_ns = clock_monotonic_ns();
    uint64_t spent_ns = 0;
    uint64_t answered = run_total(run, TALLY_ANSWERED);

    while (spent_ns < duration_ns && !run_has_done_enough(run)) {
        run->phase = phase;
        progress_show(&progress, run);
        run->is_stopped = !nap(duration_ns - spent_ns);

        uint64_t napped_ns = clock_monotonic_ns() - start_ns - spent_ns;
        uint64_t newly_answered = run_total(run, TALLY_ANSWERED) - answered;

        extend_timeline(run, napped_ns, newly_answered);
        spent_ns += napped_ns;
        answered += newly_answered;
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
        nap_or_fail(run);
        if (phase != PHASE_SETTLE && clock_monotonic_ns() > deadline_ns) {
            /* Settling needs no deadline, because every request has its own. */
            error_format(&error, "%s has not answered for %g s%s", run->options->server,
                         run->options->timeout,
                         run_total(run, TALLY_ERRORS) > 0 ? ", except with errors" : "");
            run_fail(run, &error);
        }
    }
    progress_end(&progress);
}

static void sweep(struct run *run, enum phase phase)
{
    await(run, phase, TALLY_SWEPT, run_total(run, TALLY_SWEPT) + run->sweep_count);
}

/* Waits until Weir has no backlog. The run fails if that stops shrinking. */
static void await_drain(struct run *run)
{
    struct progress progress = progress_begin(run, PHASE_DRAIN);
    memcached_st *handle = NULL;
    uint64_t least_bytes = UINT64_MAX;
    uint64_t deadline_ns = clock_monotonic_ns() + run->timeout_ns;
    struct error error;

    while (!run->has_failed) {
        uint64_t bytes;
        int result = backlog_ask(run, &handle, &bytes, &error);

        if (result == 0 && bytes == 0)
            break;
        if (result == 0 && bytes < least_bytes) {
            least_bytes = bytes;
            deadline_ns = clock_monotonic_ns() + run->timeout_ns;
        }
        if (result == 0)
            error_format(&error, "%s has drained nothing for %g s, and has %" PRIu64 " bytes to go",
                         run->options->server, run->options->timeout, bytes);
        if (result == -ENOTSUP || clock_monotonic_ns() > deadline_ns ||
            (result != 0 && run_phase(run) == PHASE_CONNECT))
            run_fail(run, &error);
        progress_show(&progress, run);
        nap_or_fail(run);
    }
    progress_end(&progress);
    memcached_free(handle);
}

void run_settle(struct run *run)
{
    await(run, PHASE_SETTLE, TALLY_IN_FLIGHT, 0);
    if (run->options->drain)
        await_drain(run);
}

static void *runner_main(void *argument)
{
    struct runner *runner = argument;
    struct error error;

    runner->thread_id = gettid();
    if (drivers[runner->run->options->driver](runner, &error) != 0)
        run_fail(runner->run, &error);
    return NULL;
}

static void start_runners(struct run *run)
{
    const sigset_t signals = stop_signals();
    struct error error;

    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    if (run->options->driver == DRIVER_DPDK) {
        run->link = link_open(run->options, &error);
        if (run->link == NULL)
            run_fail(run, &error);
    }
    for (; run->started_count < run->options->threads && !run->has_failed; run->started_count++) {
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

    /* What an earlier run has left to drain must not meet the new tables. */
    if (options->drain)
        await_drain(run);
    if (options_has_application(options))
        tables_prepare(run);
    start_runners(run);
    await(run, PHASE_CONNECT, TALLY_CONNECTED, options->connections);
    if (!options->no_load || options_has_application(options))
        sweep(run, PHASE_LOAD);
    run_measure(run);

    uint64_t end_ns = clock_monotonic_ns();

    run_settle(run);
    run->drain_ns = clock_monotonic_ns() - end_ns;
    if (options->check)
        sweep(run, PHASE_VERIFY);

    run->phase = PHASE_DONE;
    for (unsigned i = 0; i < run->started_count; i++)
        pthread_join(run->runners[i].thread, NULL);
    if (run->link != NULL)
        link_close(run->link);
    run_gather(run);
    if (options->check && options_has_transactions(options))
        run_judge(run);
    if (options->check && options_has_application(options))
        tables_check(run);
    if (run->ack_log != NULL && (fflush(run->ack_log) != 0 || ferror(run->ack_log))) {
        error_from_errno(&error, "cannot write %s", options->ack_log);
        run_fail(run, &error);
    }
}
