/*
 * One thread's pipelined connections, over any byte stream. This carries each one's bytes to and
 * from its speaker, after any handshake and login, times requests out, and connects again after a
 * failure.
 */
#pragma once

#include "base/list.h"
#include "speaker.h"

enum pipeline_state { PIPELINE_CLOSED, PIPELINE_CONNECTING, PIPELINE_GREETING, PIPELINE_OPEN };

struct pipeline {
    struct fleet *fleet;
    union {
        int fd;
        struct tcp *tcp;
    };                     /* the transport's */
    struct tunnel *tunnel; /* NULL without TLS */
    enum pipeline_state state;
    bool is_blocked;   /* until pipeline_writable() */
    uint64_t since_ns; /* when it entered its state */

    struct list turn; /* in the fleet's `early` */

    void *talk; /* the speaker's */
    struct span unsent;

    char *partial; /* the start of a reply */
    size_t partial_bytes;
    size_t partial_capacity;
};

struct transport {
    /* Returns 0, and then pipeline_opened() or pipeline_broken() follows; or a negative errno. */
    int (*connect)(struct pipeline *pipeline);
    /* After a short count, pipeline_writable() or pipeline_broken() follows. */
    size_t (*send)(struct pipeline *pipeline, struct span bytes);
    void (*close)(struct pipeline *pipeline);
};

/* A driver embeds this in its own state. */
struct fleet {
    const struct transport *transport;
    struct runner *runner;
    const struct speaker *speaker;
    struct pipeline *pipelines;
    struct list early; /* those that have room, and wait for an operation to fall due */
    unsigned connecting_count;
    enum phase phase;
    uint64_t now_ns; /* the driver keeps this current */
    uint64_t next_round_ns;
};

/* After a failure, too, the fleet has to be destroyed. */
int fleet_init(struct fleet *fleet, const struct transport *transport, struct runner *runner,
               struct error *error);
void fleet_destroy(struct fleet *fleet);

/* Call it in every turn, and every few milliseconds. Returns false once the run is done. */
bool fleet_tend(struct fleet *fleet);

/* When fleet_tend() will next have something to send in an open loop, or UINT64_MAX. */
static inline uint64_t fleet_due_ns(const struct fleet *fleet)
{
    return list_is_empty(&fleet->early) ? UINT64_MAX
                                        : pace_lap(&fleet->runner->pace)->schedule.due_ns;
}

/* A turn that polled and found nothing has just ended. That does not count as being busy. */
void fleet_spun(struct fleet *fleet, uint64_t since_ns);

/* What a transport reports. Each of these may send on the connection, or close it. */

void pipeline_opened(struct pipeline *pipeline);
void pipeline_received(struct pipeline *pipeline, struct span bytes);
void pipeline_writable(struct pipeline *pipeline);
void pipeline_broken(struct pipeline *pipeline, const char *cause);
