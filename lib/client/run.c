/* Sessions that are tried until they commit. */
#include "client/session.h"

struct job {
    weir_work *work;
    weir_commit *commit;
    weir_rollback *rollback;
    void *context;
};

/* The session's own failure comes first, since the work may have ignored it or renamed it. */
static weir_status do_work(const struct job *job, weir_session *session)
{
    weir_status status = job->work(session, job->context);

    if (session->is_validated || session->is_over)
        return failure_set(&session->batch.client->failure, WEIR_INVALID,
                           "the work must leave validating, committing and aborting to libweir");
    if (!batch_is_sound(&session->batch))
        return batch_status(&session->batch);
    if (status != WEIR_OK)
        failure_set(&session->batch.client->failure, status, "the work returned \"%s\"",
                    weir_status_text(status));
    return status;
}

static weir_status commit_transaction(const struct job *job, weir_client *client)
{
    weir_status status = job->commit(job->context);

    if (status != WEIR_OK)
        failure_set(&client->failure, status, "the transaction's commit returned \"%s\"",
                    weir_status_text(status));
    return status;
}

static weir_status attempt_with_transaction(weir_session *session, void *context)
{
    const struct job *job = context;
    weir_client *client = session->batch.client;
    weir_status status = do_work(job, session);

    if (status == WEIR_OK)
        status = weir_session_validate(session);
    if (status == WEIR_OK)
        status = commit_transaction(job, client);
    if (status != WEIR_OK) {
        job->rollback(job->context);
        if (status != WEIR_OUTCOME_UNKNOWN)
            weir_session_abort(session);
        return status;
    }
    if (weir_session_commit(session) == WEIR_OK)
        return WEIR_OK;
    return failure_set(&client->failure, WEIR_DATABASE_ONLY,
                       "the transaction has committed, but %s", session->batch.failure.message);
}

static weir_status attempt_alone(weir_session *session, void *job)
{
    weir_status status = do_work(job, session);

    return status == WEIR_OK ? weir_session_commit(session) : status;
}

static bool is_worth_retrying(weir_status status)
{
    return status == WEIR_ABORTED || status == WEIR_BUSY || status == WEIR_DISCONNECTED;
}

weir_status run_attempts(weir_client *client, weir_work *attempt, void *context)
{
    uint64_t first_ms = now_ms();
    uint64_t deadline_ms = first_ms + client->options[WEIR_OPTION_RETRY_MS];

    for (unsigned number = 0;; number++) {
        weir_session *session;
        uint64_t age_ms = number > 0 ? now_ms() - first_ms + 1 : 0;
        weir_status status = session_begin(client, age_ms, &session);

        if (status == WEIR_OK)
            status = attempt(session, context);
        weir_session_end(session);
        if (!is_worth_retrying(status) || !back_off(number, deadline_ms))
            return status;
    }
}

weir_status weir_run(weir_client *client, weir_work *work, void *context)
{
    return run_attempts(client, attempt_alone, &(struct job){.work = work, .context = context});
}

weir_status weir_run_transaction(weir_client *client, weir_work *work, weir_commit *commit,
                                 weir_rollback *rollback, void *context)
{
    return run_attempts(client, attempt_with_transaction,
                        &(struct job){work, commit, rollback, context});
}
