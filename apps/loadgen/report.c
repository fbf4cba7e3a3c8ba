#include "report.h"

#include "busy.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>

const struct quantile quantiles[QUANTILE_COUNT] = {
    {"p50", "p50_us", 0.5},
    {"p99", "p99_us", 0.99},
    {"p99.9", "p999_us", 0.999},
    {"max", "max_us", 1},
};

static void add_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

static void add_word(json_t *object, const char *name, struct span word)
{
    json_object_set_new(object, name, json_stringn(word.bytes, word.length));
}

static double abort_rate(const struct run *run)
{
    uint64_t aborts = run_total(run, TALLY_ABORTS);
    uint64_t commits = run_ops(run);

    return aborts > 0 ? (double)aborts / (double)(aborts + commits) : 0;
}

static void add_rate(json_t *object, const char *name, double rate)
{
    json_object_set_new(object, name, json_real(round(rate)));
}

static double sustained_per_second(const struct run *run, uint64_t count)
{
    return per_second(count, run->measured_ns + run->drain_ns);
}

static double tpmc(const struct run *run)
{
    return 60 * per_second(run_total(run, TALLY_RATED), run->measured_ns);
}

static double sustained_tpmc(const struct run *run)
{
    return 60 * sustained_per_second(run, run_total(run, TALLY_RATED));
}

static void add_attempts(json_t *result, const struct run *run)
{
    add_count(result, "aborts", run_total(run, TALLY_ABORTS));
    json_object_set_new(result, "abort_rate", json_real(abort_rate(run)));
    add_count(result, "retried", run_total(run, TALLY_RETRIED));
    add_count(result, "unknown", run_total(run, TALLY_UNKNOWN));
}

static void add_application(json_t *result, const struct run *run)
{
    const struct options *options = run->options;

    add_attempts(result, run);
    add_word(result, "policy", options_word(options, &options->policy));
    add_count(result, "rolled_back", run_total(run, TALLY_ROLLED_BACK));
    if (options_is_bg(options)) {
        add_rate(result, "soar", run->soar);
        add_count(result, "soar_connections", run->soar_connections);
    } else {
        add_rate(result, "tpmc", tpmc(run));
        if (options->drain)
            add_rate(result, "sustained_tpmc", sustained_tpmc(run));
    }
    if (options->check)
        add_count(result, "inconsistent", run_total(run, TALLY_INCONSISTENT));
}

static void print_application(const struct run *run)
{
    printf("attempts    %" PRIu64 " aborted (%.2f%%), %" PRIu64 " rolled back, %" PRIu64
           " unknown\n",
           run_total(run, TALLY_ABORTS), 100 * abort_rate(run), run_total(run, TALLY_ROLLED_BACK),
           run_total(run, TALLY_UNKNOWN));
    if (options_is_bg(run->options))
        printf("SoAR        %.0f actions/s with 95%% in 100 ms, on %u connections\n", run->soar,
               run->soar_connections);
    else if (run->options->drain)
        printf("tpmC        %.0f, and %.0f with the drain\n", tpmc(run), sustained_tpmc(run));
    else
        printf("tpmC        %.0f\n", tpmc(run));
}

static void add_transactions(json_t *result, const struct run *run)
{
    add_attempts(result, run);
    add_count(result, "cut_off", run_total(run, TALLY_CUT_OFF));
    add_count(result, "deaths", run_total(run, TALLY_DEATHS));
    add_count(result, "resolved", run_total(run, TALLY_RESOLVED));
    if (run->options->check) {
        add_count(result, "unserializable", run_total(run, TALLY_CYCLES));
        json_object_set_new(result, "money_made", json_integer(run->money_made));
    }
}

static void print_transactions(const struct run *run)
{
    printf("attempts    %" PRIu64 " aborted (%.2f%%), %" PRIu64 " died, %" PRIu64
           " resolved, %" PRIu64 " unknown\n",
           run_total(run, TALLY_ABORTS), 100 * abort_rate(run), run_total(run, TALLY_DEATHS),
           run_total(run, TALLY_RESOLVED), run_total(run, TALLY_UNKNOWN));
}

static void print_verdicts(const struct run *run)
{
    bool has_transactions = options_has_transactions(run->options);
    bool has_application = options_has_application(run->options);

    printf("checked     %" PRIu64 " %s: %" PRIu64 " wrong, %" PRIu64 " stale, %" PRIu64 " lost",
           run_total(run, TALLY_CHECKED),
           has_transactions  ? "transactions"
           : has_application ? "facts"
                             : "replies",
           run_total(run, TALLY_VERDICTS + VERDICT_WRONG),
           run_total(run, TALLY_VERDICTS + VERDICT_STALE),
           run_total(run, TALLY_VERDICTS + VERDICT_LOST));
    if (has_transactions)
        printf(", %" PRIu64 " unserializable", run_total(run, TALLY_CYCLES));
    if (has_application)
        printf(", %" PRIu64 " inconsistent", run_total(run, TALLY_INCONSISTENT));
    if (run->money_made != 0)
        printf(", and the total is off by %" PRId64, run->money_made);
    putchar('\n');
}

static void add_latencies(json_t *object, const struct histogram *latencies_ns, double busy)
{
    for (size_t i = 0; i < QUANTILE_COUNT; i++)
        json_object_set_new(object, quantiles[i].json_name,
                            json_real(latency_us(latencies_ns, quantiles[i].fraction)));
    json_object_set_new(object, "busy", json_real(round(1000 * busy) / 1000));
}

static void print_latencies(const struct run *run)
{
    printf("latency    ");
    for (size_t i = 0; i < QUANTILE_COUNT; i++)
        printf("%s %s %.1f us", i > 0 ? "," : "", quantiles[i].name,
               latency_us(&run->latencies_ns, quantiles[i].fraction));
    putchar('\n');
}

static void add_steps(json_t *result, const struct run *run)
{
    json_t *steps = json_array();
    uint64_t unsent = 0;

    for (const struct step *step = run->steps; step < run->steps + run->step_count; step++) {
        json_t *object = json_object();

        add_rate(object, "rate", step->rate);
        json_object_set_new(object, "seconds",
                            json_real((double)(step->ended_ns - step->began_ns) / NS_PER_S));
        add_count(object, "ops", step->ops);
        add_rate(object, "ops_per_s", step_per_second(step));
        add_count(object, "unsent", step->unsent);
        add_latencies(object, &step->latencies_ns, step->busy);
        json_array_append_new(steps, object);
        unsent += step->unsent;
    }
    add_count(result, "unsent", unsent);
    if (run->options->sweep > 0)
        add_rate(result, "top_ops_per_s", run->top_rate);
    json_object_set_new(result, "steps", steps);
}

static void print_steps(const struct run *run)
{
    printf("\n%10s %10s", "offered/s", "served/s");
    for (size_t i = 0; i < QUANTILE_COUNT; i++)
        printf(" %7s us", quantiles[i].name);
    printf(" %10s  busy\n", "unsent");
    for (const struct step *step = run->steps; step < run->steps + run->step_count; step++) {
        printf("%10.0f %10.0f", step->rate, step_per_second(step));
        for (size_t i = 0; i < QUANTILE_COUNT; i++)
            printf(" %10.1f", latency_us(&step->latencies_ns, quantiles[i].fraction));
        printf(" %10" PRIu64 " %4.0f%%\n", step->unsent, 100 * step->busy);
    }
    putchar('\n');
}

static void print_json(const struct run *run)
{
    const struct options *options = run->options;
    json_t *result = json_object();

    add_word(result, "workload", options_word(options, &options->workload));
    add_word(result, "driver", options_word(options, &options->driver));
    add_count(result, "connections", options->connections);
    add_count(result, "threads", options->threads);
    json_object_set_new(result, "completed", json_boolean(!run->has_failed));
    json_object_set_new(result, "seconds", json_real((double)run->measured_ns / NS_PER_S));
    add_count(result, "ops", run_ops(run));
    add_rate(result, "ops_per_s", per_second(run_ops(run), run->measured_ns));
    if (options->drain) {
        json_object_set_new(result, "drain_seconds", json_real((double)run->drain_ns / NS_PER_S));
        add_rate(result, "sustained_ops_per_s", sustained_per_second(run, run_ops(run)));
    }
    add_latencies(result, &run->latencies_ns, run->busy);
    add_count(result, "reads", run_total(run, TALLY_READS));
    add_count(result, "writes", run_total(run, TALLY_WRITES));
    add_count(result, "misses", run_total(run, TALLY_MISSES));
    add_count(result, "errors", run_total(run, TALLY_ERRORS));
    if (options->check) {
        add_count(result, "checked", run_total(run, TALLY_CHECKED));
        add_count(result, "anomalies", run_anomalies(run));
        add_count(result, "wrong", run_total(run, TALLY_VERDICTS + VERDICT_WRONG));
        add_count(result, "stale", run_total(run, TALLY_VERDICTS + VERDICT_STALE));
        add_count(result, "lost", run_total(run, TALLY_VERDICTS + VERDICT_LOST));
    }
    if (options_has_transactions(options))
        add_transactions(result, run);
    if (options_has_application(options))
        add_application(result, run);
    if (options_step_count(options) > 0)
        add_steps(result, run);
    json_dumpf(result, stdout, JSON_REAL_PRECISION(12));
    putchar('\n');
    json_decref(result);
}

static void print_text(const struct run *run)
{
    const struct options *options = run->options;
    struct span workload = options_word(options, &options->workload);
    struct span driver = options_word(options, &options->driver);

    printf("workload    %.*s for %.1f s, on %u connections (%.*s)\n", (int)workload.length,
           workload.bytes, (double)run->measured_ns / NS_PER_S, options->connections,
           (int)driver.length, driver.bytes);
    if (options->sweep > 0)
        printf("top rate    %.0f ops/s, in a closed loop\n", run->top_rate);
    if (run->step_count == 0)
        printf("throughput  %.0f ops/s\n", per_second(run_ops(run), run->measured_ns));
    if (options->drain)
        printf("sustained   %.0f ops/s, with the %.2f s that the backlog took to drain\n",
               sustained_per_second(run, run_ops(run)), (double)run->drain_ns / NS_PER_S);
    if (run->step_count == 0)
        print_latencies(run);
    else
        print_steps(run);
    printf("generator   %s%.0f%% busy, with %u %s\n", run->step_count > 1 ? "up to " : "",
           100 * run->busy, options->threads, options->threads == 1 ? "thread" : "threads");
    printf("operations  %" PRIu64 " reads, %" PRIu64 " writes, %" PRIu64 " misses, %" PRIu64
           " errors\n",
           run_total(run, TALLY_READS), run_total(run, TALLY_WRITES), run_total(run, TALLY_MISSES),
           run_total(run, TALLY_ERRORS));
    if (options_has_transactions(options))
        print_transactions(run);
    if (options_has_application(options))
        print_application(run);
    if (options->check)
        print_verdicts(run);
}

void report_print(const struct run *run)
{
    if (run->options->json)
        print_json(run);
    else
        print_text(run);
    fflush(stdout);
    if (run->busy >= BUSY_SHARE_LIMIT)
        log_warning("the load generator was %.0f%% busy, so it may have been the limit; give it "
                    "more cores and --threads",
                    100 * run->busy);
}
