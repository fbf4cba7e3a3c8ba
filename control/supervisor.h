/*
 * Keeps one dataplane with the right configuration running in data_dir, and stops it cleanly. Only
 * the event loop's thread calls it.
 */
#pragma once

#include "attachment.h"
#include "change/changer.h"
#include "launcher.h"

enum phase {
    PHASE_STARTING, /* no dataplane serves; waiting for one, or for the time to start one */
    PHASE_SERVING,
    PHASE_CATCHING_UP, /* a stop begins: the drain gets a moment while the dataplane still runs */
    PHASE_STOPPING,    /* the dataplane has been told to stop */
    PHASE_DRAINING,    /* it has gone, and what it acknowledged is draining */
    PHASE_CLOSING,
    PHASE_STOPPED,
};

struct supervisor {
    struct config *config; /* the changer replaces it */
    enum phase phase;
    struct attachment *attachment; /* may be NULL */
    uint64_t attachment_count;
    uint64_t drain_count; /* of all attachments, each of which may have several in turn */
    bool is_paused;
    bool has_failed;
    bool is_leaving;
    bool is_cache_stale; /* what the dataplane saves at its exit must not be loaded */
    struct launcher launcher;
    struct changer changer;

    /* Called after anything here, or in the drain, may have changed. */
    void (*changed)(struct supervisor *supervisor);

    uv_timer_t timer;
    uint64_t deadline_ms; /* of the phase; while starting, the earliest time for a new child */
    uint64_t launched_ms;
    unsigned short_lives; /* children in a row that did not last */
    uint64_t catch_up_lsn;
    pid_t told_to_stop;
};

/* Takes the source. The loop runs until the phase is PHASE_STOPPED, and `config` outlasts it. */
int supervisor_start(struct supervisor *supervisor, uv_loop_t *loop, const struct config *config,
                     struct source *source, void (*changed)(struct supervisor *supervisor),
                     struct error *error);

void supervisor_destroy(struct supervisor *supervisor);

/* Begins a clean stop. A second call gives up on draining. */
void supervisor_stop(struct supervisor *supervisor);

/* Ends without stopping the dataplane, which serves on. It is ignored once a stop has begun. */
void supervisor_leave(struct supervisor *supervisor);

/* A pause outlasts a dataplane, but not this process. */
void supervisor_pause(struct supervisor *supervisor, bool paused);

/* For the changer: starts the attachment's drain, and takes the attachment back. */
void supervisor_resume(struct supervisor *supervisor);
void supervisor_end_change(struct supervisor *supervisor, bool was_adapting, bool is_applied);
