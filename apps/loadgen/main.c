/* weir-loadgen: loads a memcached-compatible server, checks its replies and measures it. */
#include "application/tables.h"
#include "report.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

enum { EXIT_USAGE = 2, EXIT_ANOMALIES = 3 };

static void allow_many_connections(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

static int perform(struct run *run)
{
    allow_many_connections();
    signal(SIGPIPE, SIG_IGN);
    run_perform(run);
    if (run->measured_ns > 0 || !run->has_failed)
        report_print(run);
    if (run->has_failed)
        log_error("%s", run->failure.text);
    if (run_anomalies(run) > 0)
        return EXIT_ANOMALIES;
    return run->has_failed || run_total(run, TALLY_ERRORS) > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error;
    struct run run;
    int status = EXIT_FAILURE;

    if (options_parse(&options, argc, argv, &error) != 0) {
        log_error("%s; see --help", error.text);
        return EXIT_USAGE;
    }
    if (options.help) {
        options_print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (options.version) {
        puts("weir-loadgen " WEIR_VERSION);
        return EXIT_SUCCESS;
    }
    if (options.print != PRINT_RESULT) {
        tables_print(&options, stdout);
        return EXIT_SUCCESS;
    }

    if (run_init(&run, &options, &error) == 0)
        status = perform(&run);
    else
        log_error("%s", error.text);
    run_destroy(&run);
    return status;
}
