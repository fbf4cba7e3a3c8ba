/*
 * Writes that wait for their database. The edits are planned as usual, but kept on a ticket under
 * X leases while control applies them, and published only when it says that they are done. The
 * request's result waits on the ticket too, since running the request again would repeat it.
 */
#pragma once

#include "base/list.h"
#include "channel/channel.h"
#include "command/request.h"
#include "durable/edit.h"

#define TICKETS_MAX 4096

struct staged_edit {
    struct key key;
    struct entry after; /* all zero if the cache is to have no copy */
    const char *value;
};

struct ticket {
    uint64_t token; /* its place among the worker's tickets, and a serial number above that */
    struct list link;
    struct session *session; /* holds the leases; NULL once the verdict is in */

    struct span unsent;  /* of the message to control */
    uint64_t intent_lsn; /* the message waits until this is safe */

    struct result result;
    uint64_t reveals_lsn;
    uint64_t ended_ns;
    bool is_unknown;
    char text[sizeof(((struct write_verdict *)NULL)->message)]; /* that the result points to */

    size_t count;
    struct staged_edit *edits; /* one allocation, with their bytes and the message */
};

struct tickets {
    uint64_t serial;
    uint32_t count;
    struct list unsent;
    struct list sent;
    struct list ended; /* until their requests collect them */
    struct ticket *places[TICKETS_MAX];
};

struct executor;

void tickets_init(struct tickets *tickets);
void tickets_destroy(struct tickets *tickets);

/* Whether any has no verdict yet. */
static inline bool tickets_are_open(const struct tickets *tickets)
{
    return !list_is_empty(&tickets->unsent) || !list_is_empty(&tickets->sent);
}

/* Writes messages to control, as far as they may go. */
void tickets_post(struct executor *executor);

/* Acts on control's verdicts. Returns whether there were any. */
bool tickets_receive(struct executor *executor);

/* The control process that had them is gone. */
void tickets_abandon(struct executor *executor);
