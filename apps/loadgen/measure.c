/* The warm-up and the measuring: in a closed loop, or in an open one with a step for each rate. */
#include "busy.h"
#include "report.h"

#include <errno.h>
#include <math.h>

#define PROMPT_PERCENT 95

/* Long enough for a sleeping runner to learn of a step before its first request is due. */
#define NOTICE_NS (20 * NS_PER_MS)

/* The last step of --sweep offers this much of the top rate, so that it shows the overload. */
#define SWEEP_REACH 1.1

/* Each step has twice the clients of the one before. Without --steps there is one. */
static void add_clients(struct run *run)
{
    const struct options *options = run->options;
    uint64_t step_ns = options_in_ns(options->seconds) / options->steps;

    for (unsigned left = options->steps; left > 0 && !run_has_done_enough(run); left--) {
        uint64_t ops = run_ops(run);
        uint64_t prompt = run_total(run, TALLY_PROMPT);

        run->active_count = (unsigned)max_u64(options->connections >> (left - 1), 1);

        uint64_t spent_ns = run_spend(run, PHASE_MEASURE, step_ns);

        run->measured_ns += spent_ns;
        ops = run_ops(run) - ops;
        prompt = run_total(run, TALLY_PROMPT) - prompt;

        double rate = per_second(ops, spent_ns);

        if (100 * prompt >= PROMPT_PERCENT * ops && rate > run->soar) {
            run->soar = rate;
            run->soar_connections = run->active_count;
        }
    }
}

static void measure_closed_loop(struct run *run)
{
    run_spend(run, PHASE_WARM_UP, options_in_ns(run->options->warmup));
    if (run->options->drain)
        run_settle(run);

    struct busy_mark mark = busy_begin(run);

    add_clients(run);
    run->phase = PHASE_SETTLE;
    run->busy = run->measured_ns > 0 ? busy_share_since(run, mark) : 0;
}

static void find_top_rate(struct run *run)
{
    run_spend(run, PHASE_WARM_UP, options_in_ns(run->options->warmup));

    struct busy_mark mark = busy_begin(run);
    uint64_t answered = run_total(run, TALLY_ANSWERED);
    uint64_t spent_ns = run_spend(run, PHASE_WARM_UP, options_in_ns(run->options->seconds));

    run->top_rate = per_second(run_total(run, TALLY_ANSWERED) - answered, spent_ns);
    run->busy = spent_ns > 0 ? busy_share_since(run, mark) : 0;
}

static void hand_out_laps(struct run *run, const struct step *step, uint64_t start_ns)
{
    const struct options *options = run->options;
    struct random seeds = {(uint64_t)options->seed << 32 | run->step_count};

    for (unsigned i = 0; i < options->threads; i++) {
        struct runner *runner = &run->runners[i];
        struct lap *lap = &runner->pace.laps[run->step_count];

        schedule_init(&lap->schedule, start_ns,
                      step->rate * runner->connection_count / options->connections,
                      options->arrivals == ARRIVALS_EVEN, random_next(&seeds));
        lap->measured_from_ns = step->began_ns;
        runner->pace.lap = lap;
    }
}

static void offer(struct run *run, double rate)
{
    uint64_t warmup_ns = options_in_ns(run->options->warmup);
    struct step *step = &run->steps[run->step_count];

    run_settle(run);

    uint64_t start_ns = clock_monotonic_ns() + NOTICE_NS;
    const struct timespec start = clock_timespec(start_ns);

    *step = (struct step){.rate = rate, .began_ns = start_ns + warmup_ns};
    hand_out_laps(run, step, start_ns);
    run->offered_rate = rate;
    run->phase = PHASE_WARM_UP;
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &start, NULL) == EINTR)
        continue;
    if (run_spend(run, PHASE_WARM_UP, warmup_ns) < warmup_ns)
        return;

    struct busy_mark mark = busy_begin(run);

    run_spend(run, PHASE_MEASURE, options_in_ns(run->options->seconds));
    /* In this order, so that nothing that is due after the end is sent. */
    run->phase = PHASE_SETTLE;
    step->ended_ns = clock_monotonic_ns();
    step->busy = busy_share_since(run, mark);
    run->busy = fmax(run->busy, step->busy);
    run->measured_ns += step->ended_ns - step->began_ns;
    run->step_count++;
}

static void measure_open_loop(struct run *run)
{
    const struct options *options = run->options;

    if (options->sweep > 0)
        find_top_rate(run);
    for (unsigned i = 0; i < options_step_count(options) && !run_has_done_enough(run); i++) {
        if (options->sweep > 0)
            offer(run, ceil(fmax(run->top_rate, 1) * SWEEP_REACH * (i + 1) / options->sweep));
        else
            offer(run, options->rate.per_second[i]);
    }
}

void run_measure(struct run *run)
{
    if (options_step_count(run->options) > 0)
        measure_open_loop(run);
    else
        measure_closed_loop(run);
}

static void gather_step(struct run *run, unsigned index)
{
    struct step *step = &run->steps[index];

    for (unsigned i = 0; i < run->options->threads; i++) {
        struct lap *lap = &run->runners[i].pace.laps[index];

        schedule_skip(&lap->schedule, step->began_ns);
        step->unsent +=
            schedule_record_overdue(&lap->schedule, step->ended_ns, &step->latencies_ns);
        step->ops += lap->served_count;
        histogram_merge(&step->latencies_ns, &lap->latencies_ns);
    }
    histogram_merge(&run->latencies_ns, &step->latencies_ns);
}

void run_gather(struct run *run)
{
    for (unsigned i = 0; i < run->options->threads; i++)
        histogram_merge(&run->latencies_ns, &run->runners[i].latencies_ns);
    for (unsigned i = 0; i < run->step_count; i++)
        gather_step(run, i);
}
