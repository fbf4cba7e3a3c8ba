/* What the files that implement drain.h share. */
#pragma once

#include "drain/drain.h"
#include "drain/drainer.h"
#include "drain/relay.h"

enum errand { ERRAND_STEP, ERRAND_THROUGH, ERRAND_SURVEY, ERRAND_RETRY, ERRAND_DISCARD };

/* Two arrays of what is set aside. */
struct listing {
    json_t *rows;
    json_t *statements;
};

/* What belongs to the pool's thread while it runs. */
struct turn {
    uv_work_t work;
    struct drainer drainer;
    enum errand errand;
    uint64_t ticket;
    uint64_t discard_id;
    bool has_discarded;
    struct list requests; /* of struct through */
    struct listing listed;
    int status;
    struct error error;
};

/* One database, as the event loop knows it from the last turn. */
struct outlet {
    struct drain *drain;
    const char *name;
    struct turn turn;
    bool is_busy;
    bool is_due; /* its writes have gathered for long enough */
    bool wants_retry;
    bool is_retrying;      /* one has begun, and needs more turns */
    uint64_t discard_id;   /* of the statement to drop next, or 0 */
    uint64_t discarded_id; /* of the last that was dropped, unless another was asked for since */
    bool has_surveyed;     /* the last survey succeeded */
    uint64_t ticket;       /* of the last survey that was tried */
    struct drainer_totals totals;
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
    uint64_t ticket;
    uint64_t announced_lsn; /* the workers know that the drain has come this far */
    struct relay relay;
    size_t outlet_count;
    struct outlet outlets[];
};

/* Starts a turn, if any is wanted. Write-through requests can have every other one. */
void outlet_schedule(struct outlet *outlet);
void outlet_close(struct outlet *outlet);

/* A db_visitor whose context is a turn. Adds to its `listed`. */
bool drain_list_write(void *context, const struct db_set_aside *write);
