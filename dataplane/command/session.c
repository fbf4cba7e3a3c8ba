/* Finds a request's session, and carries out the verbs that touch no key. */
#include "command/session.h"

#include <jansson.h>

/* Allows for whole seconds, and for the time that lresolve itself took to arrive. */
#define RESOLVE_MARGIN_S 3

enum step session_refuse_at_limit(struct executor *executor, struct call *call, const char *message)
{
    counter_add(&executor->counters->session_limit_errors, 1);
    return call_refuse(call, STATUS_SERVER_ERROR, message);
}

static enum step abort_session(struct executor *executor, struct call *call,
                               struct session *session)
{
    sessions_end(&executor->node->sessions, &executor->user, session, ENDING_VANISHED);
    return call_finish(call, STATUS_ABORT);
}

static void renew(struct executor *executor, struct session *session)
{
    session->expires_ns = executor->user.cas_clock + session->lease_ns;
    sessions_expire_by(&executor->node->sessions, session->expires_ns);
}

static enum step begin(struct executor *executor, struct call *call, struct session *old,
                       uint64_t digest)
{
    const struct request *request = call->request;
    const struct config *config = executor->node->config;
    struct sessions *sessions = &executor->node->sessions;
    struct store_user *user = &executor->user;

    if ((uint64_t)request->exptime > config->session_lease_time_max / NS_PER_MS)
        return call_refuse(call, STATUS_CLIENT_ERROR, "ttl is above session.lease_time_max");
    if ((old != NULL && old->holder.state != HOLDER_ABORTED) ||
        outcomes_find(&sessions->outcomes, digest) != OUTCOME_NONE)
        return call_refuse(call, STATUS_CLIENT_ERROR, "session id has been used");
    if (old != NULL)
        sessions_end(sessions, user, old, ENDING_ABORTED);

    /* Whatever this worker runs next, a session or a plain write, is younger. */
    sessions->last_began_ns = max_u64(call_began_ns(executor, call), sessions->last_began_ns + 1);
    user->last_cas = max_u64(user->last_cas, sessions->last_began_ns);

    uint64_t age_ns = min_u64(request->delta, sessions->last_began_ns / NS_PER_MS) * NS_PER_MS;
    struct session *session =
        sessions_begin(sessions, user, digest, sessions->last_began_ns - age_ns, age_ns > 0);

    if (session == NULL)
        return session_refuse_at_limit(executor, call, "too many sessions");
    session->id_length = (uint8_t)request->session.length;
    memcpy(session->id, request->session.bytes, request->session.length);
    session->lease_ns =
        request->exptime > 0 ? (uint64_t)request->exptime * NS_PER_MS : config->session_lease_time;
    session->no_wait = call_has(call, REQUEST_NO_WAIT);
    session->flush_count = atomic_load(&executor->node->flush_count);
    renew(executor, session);
    return STEP_DONE;
}

static enum step validate_or_commit(struct executor *executor, struct call *call,
                                    struct session *session)
{
    const struct request *request = call->request;
    const char *fault = session_fault(session);

    if (session->is_spoilt ||
        (request->delta != SESSION_ANY_CHANGE_COUNT && request->delta != session->change_count))
        return abort_session(executor, call, session);
    if (fault != NULL) {
        abort_session(executor, call, session);
        return call_refuse(call, STATUS_CLIENT_ERROR, fault);
    }
    if (request->command == COMMAND_SESSION_COMMIT)
        return session_commit(executor, call, session);
    session_validate(&executor->node->sessions, session);
    return STEP_DONE;
}

/* The record that holds an outcome may not be safe yet, and which one it is has not been kept. */
static enum step repeat_outcome(struct executor *executor, struct call *call, enum outcome outcome)
{
    const struct journal *journal = executor->node->journal;

    if (outcome != OUTCOME_NONE && journal != NULL)
        call_reveal(call, atomic_load(&journal->tail_lsn) - 1);
    if (outcome != OUTCOME_IN_DOUBT)
        return call_finish(call, outcome == OUTCOME_COMMITTED ? STATUS_OK : STATUS_ABORT);
    if (call->request->command == COMMAND_SESSION_RESOLVE)
        return call_finish(call, STATUS_UNKNOWN);
    return call_refuse(call, STATUS_SERVER_ERROR, "outcome unknown");
}

static enum step resolve(struct executor *executor, struct call *call, struct session *session,
                         uint64_t digest)
{
    struct outcomes *outcomes = &executor->node->sessions.outcomes;
    uint32_t now_s = executor->user.now_s;
    uint64_t parked_ns = store_clock(&executor->user) - call_began_ns(executor, call);
    uint64_t age_s = call->request->delta / 1000 + parked_ns / NS_PER_S + RESOLVE_MARGIN_S;
    enum outcome outcome = outcomes_find(outcomes, digest);

    if (outcome != OUTCOME_NONE)
        return repeat_outcome(executor, call, outcome);
    if (session == NULL && outcomes->forgotten_s != 0 && outcomes->forgotten_s + age_s >= now_s)
        return call_finish(call, STATUS_UNKNOWN);
    if (!outcomes_make_room(outcomes, now_s))
        return STEP_WAIT_OUTCOMES;
    outcomes_add(outcomes, outcome_of(digest, OUTCOME_ABORTED, now_s), false);
    return session != NULL ? abort_session(executor, call, session)
                           : call_finish(call, STATUS_ABORT);
}

static enum step run_verb(struct executor *executor, struct call *call, struct session *session)
{
    renew(executor, session);
    switch (call->request->command) {
    case COMMAND_SESSION_RENEW:
        return STEP_DONE;
    case COMMAND_SESSION_VALIDATE:
    case COMMAND_SESSION_COMMIT:
        holder_stop_waiting(&executor->node->sessions.leases, &session->holder);
        return validate_or_commit(executor, call, session);
    case COMMAND_FILL:
        return session_fill(executor, call, session);
    default:
        break;
    }

    bool is_get = call->request->command == COMMAND_SESSION_GET;
    enum step step = (is_get ? session_get : session_change)(executor, call, session);

    if (step != STEP_WAIT_LEASE)
        holder_stop_waiting(&executor->node->sessions.leases, &session->holder);
    return step;
}

const struct statement_config *session_statement(const struct config *config, struct span name)
{
    for (size_t i = 0; i < config->statement_count; i++) {
        const char *known = config->statements[i].name;

        if (strlen(known) == name.length && memcmp(known, name.bytes, name.length) == 0)
            return &config->statements[i];
    }
    return NULL;
}

static const char *statement_fault(const struct config *config, const struct request *request)
{
    const struct statement_config *statement = session_statement(config, request->key);

    if (statement == NULL)
        return "unknown statement";

    json_error_t failure;
    json_t *arguments =
        json_loadb(request->value.bytes, request->value.length, JSON_ALLOW_NUL, &failure);
    const char *fault = NULL;

    if (arguments == NULL && json_error_code(&failure) == json_error_numeric_overflow)
        fault = "a number among the arguments is too large; send it as a string";
    else if (!json_is_array(arguments))
        fault = "arguments are not a valid JSON array";
    else if (json_array_size(arguments) != statement->arguments)
        fault = "wrong number of arguments for the statement";
    for (size_t i = 0; fault == NULL && i < json_array_size(arguments); i++) {
        const json_t *argument = json_array_get(arguments, i);

        if (json_is_array(argument) || json_is_object(argument))
            fault = "arguments must be strings, numbers, booleans or null";
    }
    json_decref(arguments);
    return fault;
}

enum step command_session(struct executor *executor, struct call *call)
{
    struct sessions *sessions = &executor->node->sessions;
    enum command command = call->request->command;

    if (!executor->has_sessions_lock) {
        const char *fault =
            command == COMMAND_SESSION_WRITE
                ? statement_fault(executor->node->config, call->request)
                : objects_fault_in_session(&executor->node->keyspaces, call->request);

        return fault != NULL ? call_refuse(call, STATUS_CLIENT_ERROR, fault) : STEP_NEEDS_SESSIONS;
    }

    uint64_t digest = outcome_digest(call->request->session);
    struct session *session = sessions_find(sessions, digest);

    if (command == COMMAND_SESSION_BEGIN)
        return begin(executor, call, session, digest);
    if (session != NULL && session->is_with_database)
        return STEP_WAIT_VERDICT;
    if (command == COMMAND_SESSION_RESOLVE)
        return resolve(executor, call, session, digest);
    if (command == COMMAND_SESSION_ABORT) {
        if (session != NULL)
            sessions_end(sessions, &executor->user, session,
                         call_has(call, REQUEST_INVALIDATE) ? ENDING_VANISHED : ENDING_ABORTED);
        return STEP_DONE;
    }
    if (session == NULL && command == COMMAND_SESSION_COMMIT)
        return repeat_outcome(executor, call, outcomes_find(&sessions->outcomes, digest));
    if (session == NULL)
        return call_finish(call, STATUS_ABORT);
    if (session->holder.state != HOLDER_ABORTED)
        return run_verb(executor, call, session);
    if (command != COMMAND_FILL)
        return abort_session(executor, call, session);
    counter_add(&executor->counters->fills_refused, 1);
    return call_finish(call, STATUS_NOT_STORED);
}

void session_give_up(struct executor *executor, struct call *call)
{
    struct session *session =
        sessions_find(&executor->node->sessions, outcome_digest(call->request->session));

    if (session != NULL && !session->is_with_database)
        abort_session(executor, call, session);
    call_finish(call, STATUS_ABORT);
}
