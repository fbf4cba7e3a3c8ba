/* weirctl session. */
#include "command/command.h"
#include "inspect/answers.h"

#include <stdlib.h>

#define LISTED_SESSIONS_MAX 1000

struct listed {
    struct session_id id;
    const char *state;
    uint64_t age_ns;
    uint64_t left_ns;
    uint64_t change_count;
    uint64_t memory_bytes;
    uint32_t lease_count;
    uint32_t statement_count;
};

struct executor *inspection_begin(struct crew *crew)
{
    struct executor *executor = &crew_halt(crew, 0)->executor;

    node_update_user(crew->node, &executor->user, clock_monotonic_ns());
    executor_lock_sessions(executor);
    return executor;
}

void inspection_end(struct crew *crew, struct executor *executor)
{
    executor_unlock_sessions(executor);
    crew_resume(crew, 0);
}

struct session_id session_id_of(const struct session *session)
{
    struct session_id id = {.length = session->id_length};

    memcpy(id.bytes, session->id, id.length);
    return id;
}

json_t *session_id_describe(const struct session_id *id)
{
    return id->length > 0 ? json_string(escape_key((struct span){id->bytes, id->length}).text)
                          : json_null();
}

const char *session_state_of(const struct session *session)
{
    if (session->is_with_database)
        return "with database";
    if (session->holder.state != HOLDER_ACTIVE)
        return session->holder.state == HOLDER_VALIDATED ? "validated" : "aborted";
    return session->holder.awaited != NULL ? "waiting" : "active";
}

static struct listed list_one(const struct session *session, uint64_t now_ns)
{
    return (struct listed){
        .id = session_id_of(session),
        .state = session_state_of(session),
        .age_ns = now_ns - min_u64(session->holder.began_ns, now_ns),
        .left_ns = session->expires_ns - min_u64(session->expires_ns, now_ns),
        .change_count = session->change_count,
        .memory_bytes = session->memory_bytes,
        .lease_count = session->holder.grant_count,
        .statement_count = session->statement_count,
    };
}

static json_t *describe(const struct listed *listed)
{
    json_t *fields = json_pack("{s:o, s:s, s:f, s:f}", "id", session_id_describe(&listed->id),
                               "state", listed->state, "age_s", (double)listed->age_ns / NS_PER_S,
                               "expires_in_s", (double)listed->left_ns / NS_PER_S);

    json_set_number(fields, "leases", listed->lease_count);
    json_set_number(fields, "changes", listed->change_count);
    json_set_number(fields, "statements", listed->statement_count);
    json_set_number(fields, "memory_bytes", listed->memory_bytes);
    return fields;
}

/* A session's digest is 0 if it stands for a plain write, which has no id to be listed by. */
static size_t list_first(struct crew *crew, struct listed *listed, uint64_t *total)
{
    const struct channel_memory *shared = crew->node->channel.memory;
    struct executor *executor = inspection_begin(crew);
    size_t count = 0;

    *total = counters_total(shared->counters, shared->worker_count,
                            offsetof(struct worker_counters, curr_sessions));
    LIST_EACH (node, &crew->node->sessions.all) {
        const struct session *session = CONTAINER_OF(node, struct session, all);

        if (count == LISTED_SESSIONS_MAX)
            break;
        if (session->digest != 0)
            listed[count++] = list_one(session, executor->user.cas_clock);
    }
    inspection_end(crew, executor);
    return count;
}

json_t *answer_session_list(struct crew *crew, struct span question, struct error *error)
{
    struct listed *listed = malloc(LISTED_SESSIONS_MAX * sizeof(*listed));
    uint64_t total = 0;

    (void)question;
    (void)error;
    if (listed == NULL)
        return NULL;

    size_t count = list_first(crew, listed, &total);
    json_t *rows = json_array();

    for (size_t i = 0; i < count; i++)
        json_array_append_new(rows, describe(&listed[i]));
    free(listed);
    return json_pack("{s:I, s:o}", "count", (json_int_t)total, "sessions", rows);
}

/* Its client is not asked, and may be committing a transaction of its own: so it has vanished. */
json_t *answer_session_abort(struct crew *crew, struct span question, struct error *error)
{
    struct sessions *sessions = &crew->node->sessions;
    struct executor *executor = inspection_begin(crew);
    struct session *session = sessions_find(sessions, outcome_digest(question));
    const char *state = session != NULL ? session_state_of(session) : NULL;
    bool may_end = session != NULL && !session->is_with_database;
    uint64_t earlier_keys = counter_read(&executor->counters->keys_quarantined);

    if (may_end)
        sessions_end(sessions, &executor->user, session, ENDING_VANISHED);

    uint64_t key_count = counter_read(&executor->counters->keys_quarantined) - earlier_keys;

    inspection_end(crew, executor);
    if (!may_end) {
        error_format(error, "session \"%s\" %s", log_escape(question).text,
                     state == NULL ? "is not running; see weirctl session list"
                                   : "has sent its commit to the database, which alone can end it");
        return NULL;
    }
    log_info("aborted session \"%s\", as weirctl asked", log_escape(question).text);
    return json_pack("{s:s, s:s, s:I}", "id", escape_key(question).text, "was", state,
                     "keys_quarantined", (json_int_t)key_count);
}
