/* Sending calls, and taking their results before the deadline. */
#include "db/postgres/postgres.h"

#include <poll.h>
#include <stdlib.h>

#define WAITING_CALLS_MAX 1024
#define WAITING_BYTES_MAX MIB

/* A waiting call's byte has its blame, and perhaps this. */
#define MUST_YIELD 0x10

/* Sends and receives until there is a result. It is NULL at the end of each call's results. */
static int await_result(struct postgres_db *postgres, PGresult **result)
{
    for (;;) {
        int unsent = PQflush(postgres->handle);

        if (!PQisBusy(postgres->handle))
            break;

        int left_ms = sql_time_left_ms(&postgres->sql);
        struct pollfd watch = {.fd = PQsocket(postgres->handle),
                               .events = (short)(POLLIN | (unsent > 0 ? POLLOUT : 0))};

        if (left_ms == 0)
            return sql_fail_late(&postgres->sql);
        if (unsent < 0 || watch.fd < 0 || (poll(&watch, 1, left_ms) < 0 && errno != EINTR) ||
            !PQconsumeInput(postgres->handle))
            return postgres_fail_lost(postgres);
    }
    *result = PQgetResult(postgres->handle);
    return 0;
}

static int judge(struct postgres_db *postgres, const PGresult *result, int waiting)
{
    ExecStatusType kind = PQresultStatus(result);

    if (kind != PGRES_COMMAND_OK && kind != PGRES_TUPLES_OK)
        return postgres_fail(postgres, result, (enum sql_blame)(waiting & ~MUST_YIELD));
    return (waiting & MUST_YIELD) != 0 && PQntuples(result) == 0 ? sql_fail_ignored(&postgres->sql)
                                                                 : 0;
}

/* Takes a call's result and the NULL that follows it. `*verdict` keeps the first failure. */
static int take_result(struct postgres_db *postgres, int waiting, PGresult **result, int *verdict)
{
    PGresult *end = NULL;
    int status = await_result(postgres, result);

    if (status == 0 && *verdict == 0)
        *verdict = judge(postgres, *result, waiting);
    if (status == 0)
        status = *verdict == DB_AWAY ? DB_AWAY : await_result(postgres, &end);
    if (status == 0 && (*result == NULL || end != NULL))
        status = postgres_fail_lost(postgres);
    PQclear(end);
    return status;
}

/* Ends the pipeline. `*last` is its last call's result, which the caller clears. */
static int collect(struct postgres_db *postgres, PGresult **last)
{
    PGresult *sync = NULL;
    int verdict = 0;
    int status = 0;

    if (postgres->waiting.has_failed)
        status = sql_fail_memory(&postgres->sql);
    else if (!PQpipelineSync(postgres->handle))
        status = postgres_fail_lost(postgres);
    for (size_t i = 0; status == 0 && i < postgres->waiting.length; i++) {
        PQclear(*last);
        *last = NULL;
        status = take_result(postgres, postgres->waiting.bytes[i], last, &verdict);
    }
    if (status == 0)
        status = await_result(postgres, &sync);
    if (status == 0 && PQresultStatus(sync) != PGRES_PIPELINE_SYNC)
        status = postgres_fail_lost(postgres);
    PQclear(sync);
    text_clear(&postgres->waiting);
    postgres->waiting_bytes = 0;
    postgres->is_broken |= status != 0;
    return status != 0 ? status : verdict;
}

static int check_unbroken(struct postgres_db *postgres)
{
    if (postgres->is_broken)
        return error_set(postgres->sql.error, -DB_AWAY, "the connection has been lost");
    return 0;
}

static void note_sent(struct postgres_db *postgres, int waiting)
{
    text_add_span(&postgres->waiting, (struct span){&(char){(char)waiting}, 1});
}

int postgres_flush(struct sql_db *sql)
{
    struct postgres_db *postgres = postgres_of(sql);
    PGresult *last = NULL;
    int status = check_unbroken(postgres);

    if (status == 0 && postgres->waiting.length > 0)
        status = collect(postgres, &last);
    PQclear(last);
    return status;
}

static int send_call(struct postgres_db *postgres, const struct sql_call *call)
{
    const struct sql_prepared *prepared = NULL;

    if (call->count == 0 && call->blame != BLAME_STATEMENT)
        return PQsendQueryParams(postgres->handle, call->text, 0, NULL, NULL, NULL, NULL, 0)
                   ? 0
                   : postgres_fail_lost(postgres);

    int status = sql_prepare(&postgres->sql, call->text, call->blame, &prepared);

    return status == 0 ? postgres_send(postgres, prepared, call) : status;
}

int postgres_run(struct sql_db *sql, const struct sql_call *call)
{
    struct postgres_db *postgres = postgres_of(sql);
    PGresult *result = NULL;
    int status = check_unbroken(postgres);

    if (status == 0)
        status = send_call(postgres, call);
    if (status != 0)
        return status;
    note_sent(postgres, (int)call->blame | (call->must_yield ? MUST_YIELD : 0));
    if (call->may_wait && postgres->waiting.length < WAITING_CALLS_MAX &&
        postgres->waiting_bytes < WAITING_BYTES_MAX && !postgres->waiting.has_failed)
        return 0;
    status = collect(postgres, &result);
    if (status == 0 && call->visit != NULL)
        status = postgres_visit_rows(postgres, result, call);
    PQclear(result);
    return status;
}

static int keep_plan(struct sql_db *sql, const char *text, const PGresult *description,
                     struct sql_prepared *prepared)
{
    size_t count = prepared->slot_count;
    struct postgres_plan *plan = malloc(sizeof(*plan) + count * sizeof(Oid) + strlen(text) + 1);

    if (plan == NULL)
        return sql_fail_memory(sql);
    for (size_t i = 0; i < count; i++)
        plan->types[i] = PQparamtype(description, (int)i);
    plan->text = memcpy(plan->types + count, text, strlen(text) + 1);
    prepared->handle = plan;
    return 0;
}

/* What waits goes first, so that a name is never taken by a statement that we think has failed. */
int postgres_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                     struct sql_prepared *prepared)
{
    struct postgres_db *postgres = postgres_of(sql);
    struct postgres_name name = postgres_name_of(prepared);
    PGresult *description = NULL;
    int status = postgres_flush(sql);

    if (status != 0)
        return status;
    if (!PQsendPrepare(postgres->handle, name.text, text, 0, NULL) ||
        !PQsendDescribePrepared(postgres->handle, name.text))
        return postgres_fail_lost(postgres);
    note_sent(postgres, (int)blame);
    note_sent(postgres, BLAME_NOBODY);
    status = collect(postgres, &description);
    if (status == 0)
        status = keep_plan(sql, text, description, prepared);
    PQclear(description);
    return status;
}

int postgres_step(struct sql_db *sql, enum sql_step step)
{
    /* Deferred constraints are checked at the commit. */
    static const struct sql_call calls[] = {
        [STEP_BEGIN] = {.text = "BEGIN", .may_wait = true},
        [STEP_SNAPSHOT] = {.text = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY",
                           .may_wait = true},
        [STEP_COMMIT] = {.text = "COMMIT", .blame = BLAME_ROW},
        [STEP_ROLLBACK] = {.text = "ROLLBACK"},
    };

    if (step == STEP_ROLLBACK)
        postgres_flush(sql);

    int status = postgres_run(sql, &calls[step]);

    postgres_of(sql)->is_broken |= step == STEP_ROLLBACK && status != 0;
    return status;
}
