/*
 * Asking the dataplane for what the channel's memory does not show. Inquiries are answered in turn.
 * Only the event loop's thread calls this.
 */
#pragma once

#include "base/error.h"
#include "base/list.h"

#include <jansson.h>

enum inquiry_kind {
#define INQUIRY(name) INQUIRY_##name,
#include "channel/inquiries.def"
};

enum inquiry_state {
    INQUIRY_WAITING,
    INQUIRY_ANSWERED,
    INQUIRY_REFUSED,
    INQUIRY_LOST, /* with the dataplane, which may or may not have acted on it */
};

struct inquiry {
    enum inquiry_state state;
    json_t *result;     /* if it is answered */
    struct error error; /* if it is refused or lost */

    struct list link;
    enum inquiry_kind kind;
    size_t length;
    char question[];
};

/* Those for one dataplane that have no answer yet, oldest first. */
struct inquiries {
    int socket_fd; /* -1 once the dataplane has gone */
    bool awaits_answer;
    struct list sent; /* the one that the answer is for, unless it has been freed */
    struct list unsent;
};

void inquiries_init(struct inquiries *inquiries, int socket_fd);

/* Call when the socket is readable. Returns false if the dataplane has gone. */
bool inquiries_receive(struct inquiries *inquiries);

/* All that wait are lost, and so is any later one. */
void inquiries_close(struct inquiries *inquiries);

/* Returns NULL if memory ran out. The inquiry may outlast `inquiries`. */
struct inquiry *inquiry_start(struct inquiries *inquiries, enum inquiry_kind kind,
                              struct span question);

/* At any time. It may be NULL. */
void inquiry_free(struct inquiry *inquiry);
