/* What the database said to a ticket: publishing or dropping its edits, and telling its request. */
#include "command/keys.h"
#include "command/session.h"

#include <stdio.h>
#include <stdlib.h>

/* A request that is still there collects its result at once. */
#define UNCOLLECTED_NS (10 * NS_PER_S)

static void discard(struct tickets *tickets, struct ticket *ticket)
{
    tickets->places[ticket->token % TICKETS_MAX] = NULL;
    tickets->count--;
    list_remove(&ticket->link);
    free(ticket);
}

static struct ticket *find_ticket(const struct tickets *tickets, uint64_t token)
{
    struct ticket *ticket = tickets->places[token % TICKETS_MAX];

    return ticket != NULL && ticket->token == token ? ticket : NULL;
}

static bool make_room(struct executor *executor, const struct ticket *ticket)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < ticket->count; i++)
        bytes +=
            store_footprint(ticket->edits[i].key.name.length, ticket->edits[i].after.value_length);
    return store_make_room(&executor->user, bytes, (uint32_t)ticket->count);
}

/* Without `keeps_copies` the keys are dropped, and so are read from the database again. */
static void publish(struct executor *executor, const struct ticket *ticket, bool keeps_copies)
{
    struct store_user *user = &executor->user;
    struct key_set *set = key_set_clear(executor);

    for (size_t i = 0; i < ticket->count; i++)
        key_set_add(set, ticket->edits[i].key, NULL);
    key_set_lock(set, user);
    for (const struct staged_edit *edit = ticket->edits; edit < ticket->edits + ticket->count;
         edit++) {
        if (keeps_copies && edit->value != NULL) {
            store_put(user, edit->key, &edit->after, edit->value);
            counter_add(&executor->counters->total_items, 1);
        } else {
            store_remove(user, edit->key, 0);
        }
    }
    key_set_unlock(set, user);
}

/*
 * If the journal has no room for it, the doubt that is there already is all that a restart finds.
 */
static void record_outcome(struct executor *executor, struct ticket *ticket, enum outcome outcome)
{
    struct stored_outcome stored =
        outcome_of(ticket->session->digest, outcome, executor->user.now_s);
    struct edit edit = outcome_edit(&stored);
    struct call call = {0};

    outcomes_add(&executor->node->sessions.outcomes, stored, true);
    if (outcome != OUTCOME_IN_DOUBT)
        edit_commit(executor, &call, &edit, 1);
    ticket->reveals_lsn = max_u64(ticket->reveals_lsn, call.reveals_lsn);
}

static void conclude(struct executor *executor, struct ticket *ticket, enum write_outcome outcome,
                     const char *message)
{
    static const enum outcome outcomes[] = {
        [WRITE_DONE] = OUTCOME_COMMITTED,
        [WRITE_REFUSED] = OUTCOME_ABORTED,
        [WRITE_UNKNOWN] = OUTCOME_IN_DOUBT,
    };
    struct worker_counters *counters = executor->counters;
    bool keeps_copies = outcome == WRITE_DONE && make_room(executor, ticket);

    executor_lock_sessions(executor);
    if (outcome != WRITE_REFUSED)
        publish(executor, ticket, keeps_copies);
    if (ticket->session->digest != 0)
        record_outcome(executor, ticket, outcomes[outcome]);
    sessions_end(&executor->node->sessions, &executor->user, ticket->session,
                 outcome == WRITE_DONE ? ENDING_COMMITTED : ENDING_VANISHED);
    executor_unlock_sessions(executor);

    if (outcome == WRITE_REFUSED) {
        snprintf(ticket->text, sizeof(ticket->text), "%s", message);
        ticket->result = (struct result){.status = STATUS_SERVER_ERROR, .message = ticket->text};
    }
    counter_add(&counters->through_writes, outcome == WRITE_DONE);
    counter_add(&counters->through_writes_refused, outcome == WRITE_REFUSED);
    counter_add(&counters->through_writes_unknown, outcome == WRITE_UNKNOWN);
    free(ticket->edits);
    ticket->edits = NULL;
    ticket->session = NULL;
    ticket->is_unknown = outcome == WRITE_UNKNOWN;
    ticket->ended_ns = executor->user.cas_clock;
    list_remove(&ticket->link);
    list_append(&executor->tickets.ended, &ticket->link);
}

bool tickets_receive(struct executor *executor)
{
    struct tickets *tickets = &executor->tickets;
    struct write_verdict verdict;
    bool has_news = false;

    LIST_EACH (node, &tickets->ended) {
        struct ticket *ticket = CONTAINER_OF(node, struct ticket, link);

        if (executor->user.cas_clock - ticket->ended_ns < UNCOLLECTED_NS)
            break;
        discard(tickets, ticket);
    }
    while (ring_readable(&executor->lane->verdicts) >= sizeof(verdict)) {
        ring_read(&executor->lane->verdicts, &verdict, sizeof(verdict));

        struct ticket *ticket = find_ticket(tickets, verdict.token);

        ASSERT(ticket != NULL && ticket->session != NULL && verdict.outcome <= WRITE_UNKNOWN);
        verdict.message[sizeof(verdict.message) - 1] = '\0';
        conclude(executor, ticket, verdict.outcome, verdict.message);
        has_news = true;
    }
    return has_news;
}

void tickets_abandon(struct executor *executor)
{
    LIST_EACH (node, &executor->tickets.sent)
        conclude(executor, CONTAINER_OF(node, struct ticket, link), WRITE_UNKNOWN, NULL);
    LIST_EACH (node, &executor->tickets.unsent)
        conclude(executor, CONTAINER_OF(node, struct ticket, link), WRITE_REFUSED,
                 "the control process has gone");
}

void through_keep_result(struct executor *executor, const struct call *call)
{
    struct ticket *ticket = find_ticket(&executor->tickets, *call->ticket);
    enum command command = call->request->command;

    ticket->result = call->result;
    ticket->reveals_lsn = call->reveals_lsn;
    if (command == COMMAND_INCREMENT || command == COMMAND_DECREMENT)
        ticket->result.value.bytes =
            memcpy(ticket->text, call->result.value.bytes, call->result.value.length);
}

enum step through_collect(struct executor *executor, struct call *call)
{
    struct ticket *ticket = find_ticket(&executor->tickets, *call->ticket);

    if (ticket != NULL && ticket->session != NULL)
        return STEP_WAIT_VERDICT;
    *call->ticket = 0;
    if (ticket == NULL)
        return STEP_UNKNOWN;

    enum step step = ticket->is_unknown ? STEP_UNKNOWN : STEP_DONE;

    call->result = ticket->result;
    call->result.message = call->result.value.bytes =
        memcpy(executor->scratch, ticket->text, sizeof(ticket->text));
    call->reveals_lsn = ticket->reveals_lsn;
    discard(&executor->tickets, ticket);
    return step;
}
