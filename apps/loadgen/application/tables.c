#include "tables.h"

#include "application.h"

#include <inttypes.h>
#include <mysql.h>
#include <stdarg.h>
#include <stdlib.h>

#define CREATE_TABLE "CREATE TABLE IF NOT EXISTS %s (\n%s\n) ENGINE InnoDB CHARSET latin1"

/* The first failure ends the run, and the calls after it do nothing. */
struct visit {
    struct run *run;
    const struct schema *schema;
    struct sql *sql;
    struct error error;
};

void tables_print(const struct options *options, FILE *out)
{
    const struct application *application = application_of(options);

    if (options->print == PRINT_SCHEMA) {
        for (const struct table *table = application->schema->tables; table->name != NULL; table++)
            fprintf(out, CREATE_TABLE ";\n", table->name, table->columns);
        return;
    }
    for (const struct statement *next = application->statements; next->name != NULL; next++)
        fprintf(out, "\n[statement %s]\ndatabase = main\nsql = %s\n", next->name, next->sql);
}

static PRINTF_LIKE(2, 3) void run_sql(struct visit *visit, const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    ASSERT(vasprintf(&text, format, arguments) >= 0);
    va_end(arguments);
    if (!visit->run->has_failed && sql_run(visit->sql, text) != WEIR_OK)
        run_fail(visit->run, &visit->error);
    free(text);
}

/*
 * Visits a query's one column of numbers. Its parameter, if it has one, is the run's first stamp.
 */
static void ask(struct visit *visit, const char *text, void (*see)(void *, const void *),
                void *context)
{
    const weir_argument since = weir_integer(visit->run->first_stamp);
    const struct sql_call call = {text, &since, 1, false, sizeof(int64_t), see, context};

    if (!visit->run->has_failed && sql_execute(visit->sql, &call) != WEIR_OK)
        run_fail(visit->run, &visit->error);
}

static void keep_number(void *number, const void *row)
{
    memcpy(number, row, sizeof(int64_t));
}

static int64_t ask_number(struct visit *visit, const char *text)
{
    int64_t number = 0;

    ask(visit, text, keep_number, &number);
    return number;
}

static void begin_visit(struct visit *visit, struct run *run)
{
    char variables[256];

    *visit = (struct visit){.run = run, .schema = application_of(run->options)->schema};
    visit->sql = sql_create(&run->options->database_address, 0, &visit->error);
    visit->schema->write_variables(run->options, variables, sizeof(variables));
    run_sql(visit, "SET %s, @now = %" PRId64 ", rand_seed1 = %u, rand_seed2 = 1", variables,
            run->first_stamp - 1, run->options->seed);
}

static void load(struct visit *visit)
{
    /* Without these checks, InnoDB builds a table that was empty in bulk. */
    run_sql(visit, "SET autocommit = 1, unique_checks = 0, foreign_key_checks = 0");
    for (const struct table *table = visit->schema->tables; table->name != NULL; table++) {
        if (!visit->run->options->quiet && !visit->run->has_failed)
            fprintf(stderr, "loading %s\n", table->name);
        run_sql(visit, CREATE_TABLE, table->name, table->columns);
        run_sql(visit, "TRUNCATE %s", table->name);
        run_sql(visit, "INSERT INTO %s %s", table->name, table->rows);
    }
}

void tables_prepare(struct run *run)
{
    struct visit visit;

    ASSERT(mysql_library_init(0, NULL, NULL) == 0);
    begin_visit(&visit, run);
    if (!run->options->no_load) {
        load(&visit);
    } else if (ask_number(&visit, visit.schema->fits) == 0) {
        error_format(&visit.error, "the tables were not loaded at this scale; drop --no-load");
        run_fail(run, &visit.error);
    }
    sql_destroy(visit.sql);
}

static void check_conditions(struct visit *visit)
{
    struct runner *runner = &visit->run->runners[0];

    for (const struct condition *next = visit->schema->conditions; next->sql != NULL; next++) {
        int64_t count = ask_number(visit, next->sql);

        if (visit->run->has_failed)
            return;
        runner_count(runner, TALLY_CHECKED);
        if (count > 0) {
            runner_count(runner, TALLY_INCONSISTENT);
            log_error("inconsistent: %" PRId64 " rows break %s", count, next->rule);
        }
    }
}

static void count_receipt(void *context, const void *stamp)
{
    struct run *run = context;
    struct receipt *receipt =
        receipts_find(&run->receipts, *(const int64_t *)stamp - run->first_stamp);

    if (receipt != NULL)
        receipt->row_count = (uint8_t)min_u64(receipt->row_count + 1U, UINT8_MAX);
    else if (runner_count_anomaly(&run->runners[0], VERDICT_WRONG))
        log_error("wrong: no transaction had the stamp %" PRId64, *(const int64_t *)stamp);
}

static void check_receipts(struct visit *visit)
{
    static const char *const fates[] = {
        [RECEIPT_NONE] = "did not commit",
        [RECEIPT_ACKNOWLEDGED] = "was acknowledged",
        [RECEIPT_UNKNOWN] = "may have committed",
    };
    struct run *run = visit->run;

    ask(visit, visit->schema->receipts, count_receipt, run);
    for (int64_t number = 0; number < run->receipts.count && !run->has_failed; number++) {
        const struct receipt *receipt = receipts_find(&run->receipts, number);
        bool is_lost = receipt->fate == RECEIPT_ACKNOWLEDGED && receipt->row_count == 0;
        bool is_extra = receipt->row_count > (receipt->fate != RECEIPT_NONE);

        if (receipt->fate != RECEIPT_NONE)
            runner_count(&run->runners[0], TALLY_CHECKED);
        if ((is_lost || is_extra) &&
            runner_count_anomaly(&run->runners[0], is_lost ? VERDICT_LOST : VERDICT_WRONG))
            log_error("%s: the transaction stamped %" PRId64 " %s, and is in the database %u times",
                      is_lost ? "lost" : "wrong", run->first_stamp + number, fates[receipt->fate],
                      receipt->row_count);
    }
}

void tables_check(struct run *run)
{
    struct visit visit;

    begin_visit(&visit, run);
    check_conditions(&visit);
    if (visit.schema->receipts != NULL)
        check_receipts(&visit);
    sql_destroy(visit.sql);
}
