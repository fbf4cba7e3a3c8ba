/* Writing a group of requests in as few transactions as their refusals allow. */
#include "drain/through.h"

#include "base/clock.h"
#include "base/escape.h"
#include "drain/drainer_private.h"

#include <ctype.h>

/* A turn starts no more transactions once it is this old, so that the drain gets its own. */
#define TURN_NS (100 * NS_PER_MS)

void through_decide(struct through *through, enum write_outcome outcome, const char *message)
{
    struct error line;

    through->is_decided = true;
    through->verdict.outcome = (uint8_t)outcome;
    error_format(&line, "%s", message);
    for (char *at = line.text; *at != '\0'; at++) {
        if (isspace((unsigned char)*at))
            *at = ' ';
    }
    escape_text(through->verdict.message, sizeof(through->verdict.message),
                (struct span){line.text, strlen(line.text)});
}

/* The requests of one transaction: those from `first` up to `end`. */
struct group {
    struct list *first;
    struct list *end;
    size_t count;
};

static void decide_all(struct group group, enum write_outcome outcome, const char *message)
{
    for (struct list *link = group.first; link != group.end; link = link->next) {
        struct through *through = CONTAINER_OF(link, struct through, link);

        if (!through->is_decided)
            through_decide(through, outcome, message);
    }
}

static int add_request(struct transaction *lane, struct through *through, struct error *error)
{
    const struct record *record = (const struct record *)through->record;
    int status = through->is_decided ? 0 : transaction_add_now(lane, record, error);

    if (status != -EAGAIN)
        return status;
    through_decide(through, WRITE_REFUSED,
                   "an earlier write to this row is set aside; see weirctl drain failed");
    return 0;
}

/*
 * One request's fault, such as a missing table, must not fail the others, so it counts as a
 * refusal.
 */
static int apply_group(struct transaction *lane, struct error *error)
{
    int status = transaction_apply(lane, true, error);

    if (status == 0 || status == DB_REFUSED || status == DB_BUSY || status == DB_AWAY)
        return status;
    db_close(&lane->db);
    return DB_REFUSED;
}

/* Decides the group, unless it returns DB_REFUSED or DB_BUSY. */
static int write_group(struct drainer *drainer, struct group group, struct error *error)
{
    struct transaction *lane = drainer->lanes;
    int status = drainer_begin(drainer, lane, error);
    bool may_have_committed = false;

    for (struct list *link = group.first; status == 0 && link != group.end; link = link->next)
        status = add_request(lane, CONTAINER_OF(link, struct through, link), error);
    if (status == 0)
        status = apply_group(lane, error);
    if (status == 0) {
        may_have_committed = true;
        status = transaction_commit(lane, NULL, error);
    }
    if (status == 0) {
        decide_all(group, WRITE_DONE, "");
        drainer->knows_aside &= !lane->tally.has_replaced;
    } else if (status != DB_REFUSED && status != DB_BUSY) {
        decide_all(group, may_have_committed ? WRITE_UNKNOWN : WRITE_REFUSED, error->text);
        drainer->may_load &= !may_have_committed;
    }
    return transaction_end(lane, status);
}

static struct group group_from(struct list *first, const struct list *requests, size_t count_max)
{
    struct group group = {.first = first, .end = first};

    for (; group.end != requests && group.count < count_max; group.count++)
        group.end = group.end->next;
    return group;
}

/* A group that is refused is halved, until the refusal is one request's. */
static int write_all(struct drainer *drainer, struct list *requests, struct error *error)
{
    uint64_t deadline_ns = clock_monotonic_ns() + TURN_NS;
    struct group group = group_from(requests->next, requests, SIZE_MAX);

    while (group.count > 0) {
        int status = write_group(drainer, group, error);

        if (status != 0 && status != DB_REFUSED)
            return status;
        if (status == DB_REFUSED && group.count > 1) {
            group = group_from(group.first, requests, group.count / 2);
            continue;
        }
        decide_all(group, WRITE_REFUSED, error->text);
        if (clock_monotonic_ns() >= deadline_ns)
            break;
        group = group_from(group.end, requests, status == 0 ? 2 * group.count : 1);
    }
    return 0;
}

int drainer_write_through(struct drainer *drainer, struct list *requests, struct error *error)
{
    int status = drainer_prepare(drainer, true, error);

    drainer_note_client(drainer);
    if (status == 0)
        status = write_all(drainer, requests, error);
    else if (status != DB_BUSY)
        decide_all(group_from(requests->next, requests, SIZE_MAX), WRITE_REFUSED, error->text);
    LIST_EACH (link, requests)
        CONTAINER_OF(link, struct through, link)->was_locked_out |= status == DB_BUSY;
    return drainer_finish(drainer, status, error);
}
