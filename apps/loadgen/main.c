/* weir-loadgen: loads a memcached-compatible server, checks its replies and measures it. */
#include "application/tables.h"
#include "page/page.h"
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

static int fail(const struct error *error)
{
    log_error("%s", error->text);
    return EXIT_FAILURE;
}

static void write_page(struct run *run, FILE *page)
{
    struct error error;

    page_write(run, page);

    bool has_failed = ferror(page);

    if (fclose(page) != 0 || has_failed) {
        error_from_errno(&error, "cannot write %s", run->options->report);
        run_fail(run, &error);
    }
}

static int perform(struct run *run)
{
    const char *page_path = run->options->report;
    /* Now, so that a wrong path does not waste a run. */
    FILE *page = *page_path != '\0' ? fopen(page_path, "we") : NULL;
    struct error error;

    if (*page_path != '\0' && page == NULL) {
        error_from_errno(&error, "cannot create %s", page_path);
        return fail(&error);
    }
    allow_many_connections();
    signal(SIGPIPE, SIG_IGN);
    run_perform(run);
    if (page != NULL)
        write_page(run, page);
    if (run->measured_ns > 0 || !run->has_failed)
        report_print(run);
    if (run->has_failed)
        log_error("%s", run->failure.text);
    if (run_anomalies(run) > 0)
        return EXIT_ANOMALIES;
    return run->has_failed || run_total(run, TALLY_ERRORS) > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int generate(const struct options *options, const struct trace *trace)
{
    struct error error;
    struct run run;
    int status = run_init(&run, options, trace, &error) == 0 ? perform(&run) : fail(&error);

    run_destroy(&run);
    return status;
}

static int replay(struct options *options)
{
    FILE *file = fopen(options->trace, "re");
    struct trace trace;
    struct error error;

    if (file == NULL) {
        error_from_errno(&error, "cannot open the trace %s", options->trace);
        return fail(&error);
    }

    int result = trace_read(&trace, file, TRACE_REQUESTS_MAX, &error);

    fclose(file);
    if (result != 0)
        error_prefix(&error, "the trace %s", options->trace);
    options->keys = trace.key_count;

    int status = result == 0 ? generate(options, &trace) : fail(&error);

    trace_destroy(&trace);
    return status;
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error;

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
    return options.workload == WORKLOAD_TRACE ? replay(&options) : generate(&options, NULL);
}
