/*
 * Validating and committing. Both state the number of changes, so the server aborts a session that
 * has had one refused, although the refusal is still on its way to us.
 */
#include "client/session.h"

#include <inttypes.h>
#include <stdio.h>

enum outcome { OUTCOME_COMMITTED, OUTCOME_ABORTED, OUTCOME_UNKNOWN, OUTCOME_NOT_HEARD };

weir_status weir_session_validate(weir_session *session)
{
    if (!session_is_open(session))
        return batch_status(&session->batch);
    session_add(session, "lvalidate");
    bytes_add_number(&session->batch.requests, session->change_count);

    weir_status status = session_ask_ok(session, "lvalidate");

    session->is_validated |= status == WEIR_OK;
    return status;
}

static enum outcome ask_outcome(struct link *link, const char *requests, unsigned count)
{
    struct reply reply;

    if (link_ask(link, (struct span){requests, strlen(requests)}, count, &reply) != WEIR_OK)
        return OUTCOME_NOT_HEARD;
    if (reply.kind == REPLY_COMMITTED)
        return OUTCOME_COMMITTED;
    if (reply.kind == REPLY_ABORT)
        return OUTCOME_ABORTED;
    if (reply.kind == REPLY_UNKNOWN)
        return OUTCOME_UNKNOWN;
    failure_set(&link->failure, WEIR_SERVER_ERROR, "the server said \"%.*s\"",
                (int)reply.text.length, reply.text.bytes);
    return OUTCOME_NOT_HEARD;
}

/*
 * lresolve aborts a session that is still running. A validated one has the caller's transaction
 * behind it, so it gets another chance first, and its keys are quarantined if that fails.
 */
static enum outcome inquire(const weir_session *session, bool tries_again, uint64_t sent_ms)
{
    struct link *link = session->batch.link;
    char requests[160];
    int length = 0;

    if (tries_again) {
        snprintf(requests, sizeof(requests), "lcommit %s %" PRIu64 "\r\n", session->id,
                 session->change_count);

        enum outcome outcome = ask_outcome(link, requests, 1);

        if (outcome == OUTCOME_COMMITTED || link->fd < 0)
            return outcome == OUTCOME_COMMITTED ? outcome : OUTCOME_NOT_HEARD;
    }
    if (session->is_validated)
        length = snprintf(requests, sizeof(requests), "labort %s unsure\r\n", session->id);
    snprintf(requests + length, sizeof(requests) - (size_t)length, "lresolve %s %" PRIu64 "\r\n",
             session->id, now_ms() - sent_ms + 1);
    return ask_outcome(link, requests, session->is_validated ? 2 : 1);
}

static enum outcome find_outcome(const weir_session *session, bool tries_again, uint64_t sent_ms)
{
    uint64_t deadline_ms = now_ms() + session->batch.client->options[WEIR_OPTION_RESOLVE_MS];
    enum outcome outcome = OUTCOME_NOT_HEARD;

    for (unsigned attempt = 0; outcome == OUTCOME_NOT_HEARD && back_off(attempt, deadline_ms);
         attempt++) {
        if (link_prepare(session->batch.link, deadline_ms) == WEIR_OK)
            outcome = inquire(session, tries_again, sent_ms);
    }
    return outcome;
}

/* The session has failed in a way that does not prove that it has not committed. */
static void settle_doubt(weir_session *session, bool was_answered, uint64_t sent_ms)
{
    struct failure *failure = &session->batch.failure;
    struct failure cause = *failure;
    enum outcome outcome = find_outcome(session, session->is_validated && !was_answered, sent_ms);

    session->is_running = false;
    if (outcome == OUTCOME_COMMITTED)
        failure->status = WEIR_OK;
    else if (outcome != OUTCOME_ABORTED)
        failure_set(failure, WEIR_OUTCOME_UNKNOWN, "the commit's outcome is unknown: %s; %s",
                    cause.message,
                    outcome == OUTCOME_UNKNOWN ? "the server cannot tell"
                                               : "the server did not say in time");
    else if (!was_answered)
        failure_set(failure, WEIR_ABORTED, "the session did not commit: %s", cause.message);
}

static void send_commit(weir_session *session)
{
    struct batch *batch = &session->batch;
    uint64_t sent_ms = now_ms();
    struct reply reply;
    bool is_answered = session_send(session) && link_next(batch->link, &reply) == WEIR_OK;
    /* There is no doubt after a refused change, and none that matters if nothing was at stake. */
    bool may_doubt = batch_is_sound(batch) && (session->change_count > 0 || session->is_validated);

    if (!is_answered)
        batch_fail_with_link(batch);
    else if (reply.kind != REPLY_COMMITTED)
        batch_fail_with_reply(batch, "lcommit", &reply);
    session_finish(session);

    if (is_answered &&
        (reply.kind == REPLY_COMMITTED || reply.kind == REPLY_ABORT || reply.kind == REPLY_UNKNOWN))
        session->is_running = false;
    else if (may_doubt)
        settle_doubt(session, is_answered, sent_ms);
}

weir_status weir_session_commit(weir_session *session)
{
    struct batch *batch = &session->batch;

    if (!session_is_open(session))
        return batch_status(batch);
    session_add(session, "lcommit");
    bytes_add_number(&batch->requests, session->change_count);
    bytes_add_text(&batch->requests, "\r\n");

    if (batch_connect(batch))
        send_commit(session);
    else if (session->is_validated && batch->failure.status != WEIR_INVALID)
        settle_doubt(session, false, now_ms());
    session->is_over = true;
    return batch_status(batch);
}
