#include "policy.h"

#include "base/clock.h"

struct job {
    struct transaction *transaction;
    const struct action *action;
    struct random random;
    unsigned attempt_count;
};

static weir_status perform(struct job *job, weir_session *session)
{
    struct transaction *transaction = job->transaction;

    job->attempt_count++;
    transaction->random = job->random;
    transaction->session = session;
    transaction->status = WEIR_OK;
    transaction->error.text[0] = '\0';
    transaction->needs_session = false;
    transaction->result_count = transaction->fetched_count = 0;
    transaction->write_count = transaction->text_bytes = 0;
    if (!job->action->perform(transaction) && transaction->status == WEIR_OK)
        return WEIR_CANCELED;
    return transaction->status;
}

/*
 * With a cache, this follows the session's validation. So no client holds a lock while it waits for
 * a lease, which would be a deadlock that neither server could see.
 */
static weir_status run_statements(void *context)
{
    struct transaction *transaction = ((struct job *)context)->transaction;
    weir_status status = WEIR_OK;

    for (size_t i = 0; i < transaction->write_count && status == WEIR_OK; i++) {
        const struct write *write = &transaction->writes[i];

        status = sql_execute(transaction->sql, &(struct sql_call){
                                                   .text = write->statement->sql,
                                                   .arguments = write->arguments.values,
                                                   .argument_count = write->arguments.count,
                                                   .locks = true,
                                               });
    }
    return status == WEIR_OK ? sql_commit(transaction->sql) : status;
}

static void roll_back(void *context)
{
    sql_roll_back(((struct job *)context)->transaction->sql);
}

static weir_status run_in_database(struct job *job)
{
    uint64_t deadline_ns = clock_monotonic_ns() + job->transaction->run->timeout_ns;
    weir_status status;

    do {
        status = perform(job, NULL);
        if (status == WEIR_OK)
            status = run_statements(job);
        roll_back(job);
    } while (status == WEIR_ABORTED && clock_monotonic_ns() < deadline_ns);
    return status;
}

static void change_cache(const struct transaction *transaction, const struct result *result)
{
    struct span value = result_bytes(result);

    if (result->change == RESULT_UNCHANGED)
        return;
    if (result->change != RESULT_LOADED && !transaction_keeps_copies(transaction))
        weir_session_delete(transaction->session, result->key);
    else if (result->change == RESULT_EXTENDED)
        weir_session_append(transaction->session, result->key, value.bytes, value.length);
    else
        weir_session_set(transaction->session, result->key, value.bytes, value.length, 0, 0);
}

static void leave_to_weir(const struct transaction *transaction, size_t index)
{
    const struct write *write = &transaction->writes[index];
    const char *keys[TRANSACTION_RESULTS_MAX];
    size_t key_count = 0;

    for (size_t i = 0; i < transaction->result_count; i++) {
        const struct result *result = &transaction->results[i];

        if (result->change >= RESULT_REPLACED && result->write == index)
            keys[key_count++] = result->key;
    }
    weir_session_write(transaction->session, write->statement->name, write->arguments.values,
                       write->arguments.count, keys, key_count);
}

/* A failure of one of these calls dooms the session, so libweir reports it. */
static weir_status work(weir_session *session, void *context)
{
    struct job *job = context;
    const struct transaction *transaction = job->transaction;
    weir_status status = perform(job, session);

    if (status != WEIR_OK)
        return status;
    for (size_t i = 0; i < transaction->result_count; i++)
        change_cache(transaction, &transaction->results[i]);
    for (size_t i = 0; transaction->policy == POLICY_WRITE_BACK && i < transaction->write_count;
         i++)
        leave_to_weir(transaction, i);
    return WEIR_OK;
}

static weir_status run_with_cache(struct job *job)
{
    struct transaction *transaction = job->transaction;

    /* A reader that finds all it wants with plain gets needs no session. */
    if (!job->action->writes) {
        weir_status status = perform(job, NULL);

        if (!transaction->needs_session)
            return status;
        job->attempt_count = 0;
    }
    if (!job->action->writes || transaction->policy == POLICY_WRITE_BACK)
        return weir_run(transaction->cache, work, job);
    return weir_run_transaction(transaction->cache, work, run_statements, roll_back, job);
}

weir_status policy_run(struct transaction *transaction, const struct action *action,
                       unsigned *conflicts)
{
    struct job job = {transaction, action, transaction->random, 0};
    weir_status status =
        transaction->policy == POLICY_DATABASE ? run_in_database(&job) : run_with_cache(&job);

    *conflicts = job.attempt_count > 0 ? job.attempt_count - 1 : 0;
    /* Its keys are then dropped from the cache, which is as good. */
    if (status == WEIR_DATABASE_ONLY)
        return WEIR_OK;
    if (status != WEIR_OK && transaction->error.text[0] == '\0' && transaction->cache != NULL)
        error_format(&transaction->error, "%s", weir_message(transaction->cache));
    return status;
}
