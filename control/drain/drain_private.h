/* What the files that implement drain.h share. */
#pragma once

#include "drain/ages.h"
#include "drain/drain.h"
#include "drain/drainer.h"
#include "drain/relay.h"
#include "drain/wants.h"

enum errand {
    ERRAND_STEP,
    ERRAND_FAVOUR,
    ERRAND_THROUGH,
    ERRAND_SURVEY,
    ERRAND_RETRY,
    ERRAND_RELEASE, /* a retry of only those commits that wait for nothing any more */
    ERRAND_DISCARD,
};

/* Two arrays of what is set aside. */
struct listing {
    json_t *rows;
    json_t *statements;
};

struct discarded_key {
    struct list link;
    size_t length;
    char bytes[];
};

/* What belongs to the pool's thread while it runs. */
struct turn {
    uv_work_t work;
    struct drainer drainer;
    enum errand errand;
    uint64_t ticket;
    uint64_t discard_commit;
    bool has_discarded;
    struct list discarded_keys;
    struct list requests; /* of struct through */
    uint64_t wanted_lsns[CHANNEL_WANT_SLOTS];
    size_t wanted_count;
    struct listing listed;
    int status;
    struct error error;
};

/* One database, as the event loop knows it from the last turn. */
struct outlet {
    struct drain *drain;
    const struct database_config *database;
    struct turn turn;
    bool is_busy;
    uint64_t turn_began_ms;
    bool is_due;     /* its writes have gathered for long enough */
    bool owes_batch; /* the last turn that drained went to readers */
    bool may_load;
    bool wants_retry;
    bool is_walking;        /* a retry or a release needs more turns */
    uint64_t release_at_ms; /* a walk through all that is set aside is not repeated at once */
    uint64_t walk_began_ms;
    uint64_t discard_commit;   /* to drop next, or 0 */
    uint64_t discarded_commit; /* the last that was dropped, unless another was asked for since */
    bool has_surveyed;         /* the last survey succeeded */
    uint64_t ticket;           /* of the last survey that was tried */
    struct drainer_totals totals;
    uint64_t set_aside_count;
    struct listing listed;
    int status;
    struct error error;
    uint64_t failures;
    uint64_t back_off_ms;
    uint64_t not_before_ms;
};

struct drain {
    uv_timer_t timer;
    uv_timer_t alarm; /* for what nothing signals */
    const struct config *config;
    const struct channel *channel;
    void (*changed)(void *context);
    void *context;
    bool is_paused;
    bool is_stopping;
    bool shuns_trouble;
    uint64_t due_at_ms;
    uint64_t ticket;
    struct list discarded_keys;
    struct relay relay;
    struct wants wants;
    struct ages ages;
    size_t outlet_count;
    struct outlet outlets[];
};

/*
 * schedule.c. Starts a turn, if any is wanted. Returns in how many ms to ask again, or UINT64_MAX.
 */
uint64_t outlet_schedule(struct outlet *outlet);

/* outlet.c */

void outlet_start_turn(struct outlet *outlet, enum errand errand);
void outlet_close(struct outlet *outlet);

static inline bool outlet_has_backlog(const struct outlet *outlet)
{
    return outlet->totals.lsn < atomic_load(&outlet->drain->channel->memory->safe_lsn);
}

/* report.c. Its context is a turn, to whose `listed` it adds. */
aside_visitor drain_list_entry;
