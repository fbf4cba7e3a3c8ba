/* Making a ticket, and sending it to control. What follows is in verdict.c. */
#include "command/session.h"

#include <stdlib.h>

void tickets_init(struct tickets *tickets)
{
    *tickets = (struct tickets){0};
    list_init(&tickets->unsent);
    list_init(&tickets->sent);
    list_init(&tickets->ended);
}

void tickets_destroy(struct tickets *tickets)
{
    for (size_t i = 0; i < TICKETS_MAX; i++) {
        if (tickets->places[i] != NULL)
            free(tickets->places[i]->edits);
        free(tickets->places[i]);
    }
}

static bool keeps_copy(const struct edit *edit)
{
    return edit_leaves_item(edit) && !edit->is_quarantined &&
           edit->keyspace->mode != KEYSPACE_WRITE_AROUND;
}

static char *write_message(struct executor *executor, const struct ticket *ticket,
                           const struct edit *edits, char *message)
{
    struct write_request *request = (struct write_request *)message;
    struct record *record = (struct record *)(request + 1);
    char *end = (char *)(record + 1);

    *request = (struct write_request){.token = ticket->token,
                                      .after_lsn = executor->node->load_barrier_lsn};
    *record = (struct record){.type = RECORD_WRITE};
    for (const struct edit *edit = edits; edit < edits + ticket->count; edit++) {
        if (!edit->is_through)
            continue;
        end = edit_put_change(end, edit);
        record->change_count++;
    }
    record->length = (uint32_t)record_bytes((uint64_t)(end - (char *)(record + 1)));
    request->record_bytes = record->length;
    memset(end, 0, (size_t)((char *)record + record->length - end));
    return (char *)record + record->length;
}

static void stage(struct executor *executor, struct ticket *ticket, struct edit *edits)
{
    char *message = (char *)(ticket->edits + ticket->count);
    char *at = write_message(executor, ticket, edits, message);

    ticket->unsent = (struct span){message, (size_t)(at - message)};
    for (size_t i = 0; i < ticket->count; i++) {
        struct edit *edit = &edits[i];
        struct staged_edit *staged = &ticket->edits[i];

        edit->after.cas = store_next_cas(&executor->user, edit->key);
        *staged = (struct staged_edit){.key = {{at, edit->key.name.length}, edit->key.hash}};
        at = mempcpy(at, edit->key.name.bytes, edit->key.name.length);
        if (!keeps_copy(edit))
            continue;
        staged->after = edit->after;
        staged->value = at;
        at = mempcpy(at, edit_new_value(executor, edit), edit->after.value_length);
    }
}

static uint64_t staged_bytes(const struct edit *edits, size_t count)
{
    uint64_t bytes = sizeof(struct write_request) + record_bytes(RECORD_ALIGNMENT);

    for (const struct edit *edit = edits; edit < edits + count; edit++)
        bytes += sizeof(struct staged_edit) + edit->key.name.length + edit->after.value_length +
                 change_bytes(edit->key.name.length, edit->bytes.length);
    return bytes;
}

/* It has just passed these leases, so it may go first, and only a full table can refuse it. */
static struct session *lease_for_plain_write(struct executor *executor, const struct edit *edits,
                                             size_t count)
{
    struct sessions *sessions = &executor->node->sessions;
    struct session *session = sessions_begin(sessions, &executor->user, 0, 0, true);

    for (size_t i = 0; session != NULL && i < count; i++) {
        if (lease_acquire(&sessions->leases, &session->holder, edits[i].key.hash, LEASE_EXCLUSIVE,
                          false, &(struct grant *){NULL}) != LEASE_GRANTED) {
            sessions_end(sessions, &executor->user, session, ENDING_ABORTED);
            return NULL;
        }
    }
    return session;
}

/*
 * After a crash, the journal then says "unknown" rather than nothing, which would mean "aborted".
 */
static enum step journal_intent(struct executor *executor, struct ticket *ticket,
                                const struct session *session)
{
    struct stored_outcome doubt =
        outcome_of(session->digest, OUTCOME_IN_DOUBT, executor->user.now_s);
    struct edit edit = outcome_edit(&doubt);
    struct call call = {0};
    enum step step = edit_commit(executor, &call, &edit, 1);

    ticket->intent_lsn = call.reveals_lsn;
    return step;
}

static uint64_t take_place(struct tickets *tickets, struct ticket *ticket)
{
    do
        tickets->serial++;
    while (tickets->places[tickets->serial % TICKETS_MAX] != NULL);
    tickets->places[tickets->serial % TICKETS_MAX] = ticket;
    tickets->count++;
    list_append(&tickets->unsent, &ticket->link);
    return tickets->serial;
}

/* A write must not overtake a statement on the same row. */
static bool must_await_guards(struct executor *executor, const struct edit *edits, size_t count)
{
    bool must_wait = false;

    for (const struct edit *edit = edits; edit < edits + count; edit++)
        must_wait |= edit->is_through && key_await_guard(executor, edit->key) != STEP_DONE;
    return must_wait;
}

static bool is_relayed(const struct executor *executor)
{
    return executor->has_control &&
           atomic_load(&executor->node->channel.memory->relay_generation) == executor->generation;
}

enum step through_send(struct executor *executor, struct call *call, struct session *session,
                       struct edit *edits, size_t count)
{
    struct sessions *sessions = &executor->node->sessions;
    uint64_t bytes = staged_bytes(edits, count);
    /* One may pass the limit, so that no write is too large ever to be sent. */
    bool has_room = executor->tickets.count < TICKETS_MAX &&
                    sessions->memory_bytes <= executor->node->config->session_memory;

    ASSERT(executor->has_sessions_lock);
    if (!has_room || !is_relayed(executor) || must_await_guards(executor, edits, count))
        return STEP_WAIT_DRAIN;

    struct ticket *ticket = calloc(1, sizeof(*ticket));
    struct staged_edit *staged = malloc(bytes);
    enum step step = ticket != NULL && staged != NULL ? STEP_DONE : STEP_WAIT_DRAIN;

    if (step == STEP_DONE && session != NULL)
        step = journal_intent(executor, ticket, session);
    else if (step == STEP_DONE)
        session = lease_for_plain_write(executor, edits, count);
    if (step != STEP_DONE || session == NULL) {
        free(ticket);
        free(staged);
        return step != STEP_DONE ? step : STEP_WAIT_DRAIN;
    }

    session->is_with_database = true;
    session->holder.state = HOLDER_VALIDATED;
    session_charge(sessions, session, (int64_t)bytes);
    ticket->session = session;
    ticket->count = count;
    ticket->edits = staged;
    ticket->token = take_place(&executor->tickets, ticket);
    stage(executor, ticket, edits);
    *call->ticket = ticket->token;
    return STEP_DONE;
}

void tickets_post(struct executor *executor)
{
    struct tickets *tickets = &executor->tickets;

    LIST_EACH (node, &tickets->unsent) {
        struct ticket *ticket = CONTAINER_OF(node, struct ticket, link);

        if (ticket->intent_lsn >= journal_safe_lsn(executor->node->journal) ||
            ring_writable(&executor->lane->writes) < sizeof(struct write_request))
            return;

        size_t sent =
            ring_write(&executor->lane->writes, ticket->unsent.bytes, ticket->unsent.length);

        executor->has_asked = true;
        ticket->unsent = (struct span){ticket->unsent.bytes + sent, ticket->unsent.length - sent};
        if (ticket->unsent.length > 0)
            return;
        list_remove(node);
        list_append(&tickets->sent, node);
    }
}
