/* Sets a run up, and adds up its tallies. */
#include "run.h"

#include "application/application.h"
#include "base/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

static const struct {
    unsigned read_percent;
    uint32_t pieces_max;
} workloads[WORKLOAD_TPCC + 1] = {
    [WORKLOAD_YCSB_A] = {50, 1},      [WORKLOAD_YCSB_B] = {95, 1},
    [WORKLOAD_YCSB_C] = {100, 1},     [WORKLOAD_APPEND] = {50, VALUE_PIECES_MAX},
    [WORKLOAD_YCSB_F] = {50, 1},      [WORKLOAD_TRANSFER] = {0, 1},
    [WORKLOAD_CACHE_ASIDE] = {80, 1}, [WORKLOAD_UPDATE] = {0, 1},
    [WORKLOAD_TRACE] = {100, 1},
};

static bool make_runners(struct run *run)
{
    const struct options *options = run->options;
    struct random seeds = {options->seed};
    unsigned step_count = options_step_count(options);
    bool has_memory = true;

    run->runners = aligned_alloc(CACHE_LINE_BYTES, options->threads * sizeof(*run->runners));
    if (run->runners == NULL)
        return false;
    for (unsigned i = 0; i < options->threads; i++) {
        unsigned share = (options->connections + i) / options->threads;
        size_t in_flight_max = (size_t)share * run_depth(run, PHASE_LOAD);
        struct runner *runner = &run->runners[i];

        *runner = (struct runner){
            .run = run,
            .connection_count = share,
            .random = {random_next(&seeds)},
            .sweep_again = calloc(in_flight_max, sizeof(uint32_t)),
            .missed = calloc(in_flight_max, sizeof(uint32_t)),
            .pace.laps = step_count > 0 ? calloc(step_count, sizeof(struct lap)) : NULL,
        };
        has_memory &= runner->sweep_again != NULL && runner->missed != NULL &&
                      (step_count == 0 || runner->pace.laps != NULL);
    }
    return has_memory;
}

static void describe_cache(struct run *run)
{
    const union address *server = &run->options->server_address;
    bool is_ipv6 = server->any.sa_family == AF_INET6;
    uint64_t timeout_ms = max_u64(run->timeout_ns / NS_PER_MS, 1);

    snprintf(run->cache_configuration, sizeof(run->cache_configuration),
             "--SERVER=%s%s%s:%u --TCP-NODELAY --CONNECT-TIMEOUT=%" PRIu64
             " --POLL-TIMEOUT=%" PRIu64,
             is_ipv6 ? "[" : "", address_host(server).text, is_ipv6 ? "]" : "",
             address_port(server), timeout_ms, timeout_ms);
}

static int init_application(struct run *run, struct error *error)
{
    const struct options *options = run->options;
    const struct application *application = application_of(options);

    run->sweep_count = options->policy == POLICY_DATABASE ? 0 : application->count_parts(options);
    run->first_stamp = (int64_t)(clock_wall_ns() / NS_PER_US);
    if (!options->check || application->schema->receipts == NULL)
        return 0;
    run->receipts.all = calloc(RECEIPTS_MAX, sizeof(struct receipt));
    return run->receipts.all != NULL ? 0 : error_set(error, ENOMEM, "no memory for --check");
}

int run_init(struct run *run, const struct options *options, const struct trace *trace,
             struct error *error)
{
    /*
     * A checked run's values are its own, so that an earlier run's cannot stand in for lost ones.
     */
    uint64_t salt = options->check ? random_next(&(struct random){clock_wall_ns()}) : 0;
    const struct sizes *sizes = &options->value_bytes;
    bool has_log = options->ack_log[0] != '\0';

    *run = (struct run){
        .options = options,
        .format = {salt, sizes->greatest, workloads[options->workload].pieces_max,
                   sizes->least < sizes->greatest ? sizes : NULL},
        .trace = trace,
        .steps = calloc(RATES_MAX, sizeof(struct step)),
        .read_percent = workloads[options->workload].read_percent,
        .timeout_ns = options_in_ns(options->timeout),
        .id = (uint32_t)random_next(&(struct random){clock_wall_ns() + (uint64_t)getpid()}),
        .lease_ms = options_in_ns(options->lease) / NS_PER_MS,
        .sweep_count = options->keys,
        .writes_overlap = options->workload == WORKLOAD_UPDATE && !has_log,
        .active_count = options->connections,
    };
    describe_cache(run);
    history_init(&run->history, options->keys);
    keys_init(&run->keys, options);
    if (!make_runners(run) || run->steps == NULL)
        return error_set(error, ENOMEM, "no memory for %u connections", options->connections);
    if (*options->user != '\0' &&
        login_load(&run->login, options->user, options->password_file, error) != 0)
        return -EINVAL;
    if (*options->tls_ca != '\0' && tunnel_settings_load(&run->tls, options, error) != 0)
        return -EINVAL;
    if (options_has_application(options))
        return init_application(run, error);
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
    for (unsigned i = 0; run->runners != NULL && i < run->options->threads; i++) {
        free(run->runners[i].sweep_again);
        free(run->runners[i].missed);
        free(run->runners[i].pace.laps);
    }
    tunnel_settings_free(&run->tls);
    free(run->steps);
    free(run->runners);
    free(run->receipts.all);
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

uint64_t run_ops(const struct run *run)
{
    return run_total(run, TALLY_READS) + run_total(run, TALLY_WRITES);
}

uint64_t run_anomalies(const struct run *run)
{
    return run_total(run, TALLY_VERDICTS + VERDICT_WRONG) +
           run_total(run, TALLY_VERDICTS + VERDICT_STALE) +
           run_total(run, TALLY_VERDICTS + VERDICT_LOST) + run_total(run, TALLY_CYCLES) +
           run_total(run, TALLY_INCONSISTENT) + (run->money_made != 0);
}
