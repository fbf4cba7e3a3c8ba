/* Writing a group of requests in one transaction, each under a savepoint of its own. */
#include "drain/through.h"

#include "base/clock.h"
#include "drain/drainer_private.h"

#include <ctype.h>

void through_decide(struct through *through, enum write_outcome outcome, const char *message)
{
    char *line = through->verdict.message;

    through->is_decided = true;
    through->verdict.outcome = (uint8_t)outcome;
    snprintf(line, sizeof(through->verdict.message), "%s", message);
    for (char *at = line; *at != '\0'; at++) {
        if (iscntrl((unsigned char)*at))
            *at = ' ';
    }
}

/* Decides those before `end` that are still open. */
static void decide_all(struct list *requests, const struct list *end, enum write_outcome outcome,
                       const char *message)
{
    for (struct list *link = requests->next; link != end; link = link->next) {
        struct through *through = CONTAINER_OF(link, struct through, link);

        if (!through->is_decided)
            through_decide(through, outcome, message);
    }
}

/* The oldest request is first, and waits for a lock no longer than it has left. */
static int begin(struct drainer *drainer, struct list *requests, struct error *error)
{
    uint64_t deadline_ns = CONTAINER_OF(requests->next, struct through, link)->deadline_ns;
    uint64_t left_ns = deadline_ns - min_u64(deadline_ns, clock_monotonic_ns());
    int status = drainer_begin(drainer, true,
                               (unsigned)min_u64(left_ns / NS_PER_MS + 1, PATIENCE_MS), error);

    if (status == -EBUSY) {
        LIST_EACH (link, requests)
            CONTAINER_OF(link, struct through, link)->was_locked_out = true;
    } else if (status != 0) {
        decide_all(requests, requests, WRITE_REFUSED, error->text);
    }
    return status;
}

/*
 * Applies the requests before `*end`, and moves that back to where time ran out. Returns false if
 * one of them cost the transaction; `*end` is then that one.
 */
static bool apply_all(struct drainer *drainer, struct list *requests, struct list **end,
                      struct error *error)
{
    uint64_t deadline_ns = clock_monotonic_ns() + TRANSACTION_NS;
    struct db *db = drainer->db;

    for (struct list *link = requests->next; link != *end; link = link->next) {
        struct through *through = CONTAINER_OF(link, struct through, link);
        int status =
            through->is_decided ? 0 : db->operations->apply_together(db, &through->writes, error);

        if (status != 0)
            through_decide(through, WRITE_REFUSED, error->text);
        if (status != 0 && status != DB_REFUSED) {
            if (status != -EAGAIN)
                db_close(&drainer->db);
            *end = link;
            return false;
        }
        if (clock_monotonic_ns() >= deadline_ns)
            *end = link->next;
    }
    return true;
}

int drainer_write_through(struct drainer *drainer, struct list *requests, struct error *error)
{
    struct list *end = requests;
    int status = 0;

    do {
        if (end == requests->next)
            return 0;
        status = begin(drainer, requests, error);
    } while (status == 0 && !apply_all(drainer, requests, &end, error));
    if (status != 0)
        return drainer_finish(drainer, status);
    status = drainer->db->operations->commit(drainer->db, (struct db_cursor){0}, NULL, error);
    decide_all(requests, end, status == 0 ? WRITE_DONE : WRITE_UNKNOWN,
               status == 0 ? "" : error->text);
    return drainer_finish(drainer, status);
}
