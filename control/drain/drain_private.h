/* What the files that implement drain.h share. */
#pragma once

#include "drain/drain.h"
#include "drain/drainer.h"

enum errand { ERRAND_STEP, ERRAND_SURVEY, ERRAND_RETRY };

/* What belongs to the pool's thread while it runs. */
struct turn {
    uv_work_t work;
    struct drainer drainer;
    enum errand errand;
    uint64_t ticket;
    json_t *listed;
    int status;
    struct error error;
};

/* One database, as the event loop knows it from the last turn. */
struct outlet {
    struct drain *drain;
    const char *name;
    struct turn turn;
    bool is_busy;
    bool wants_retry;
    bool has_surveyed; /* the last survey succeeded */
    uint64_t ticket;   /* of the last survey that was tried */
    struct drainer_totals totals;
    json_t *listed;
    int status;
    struct error error;
    uint64_t failures;
    uint64_t back_off_ms;
    uint64_t not_before_ms;
};

struct drain {
    uv_timer_t timer;
    const struct config *config;
    const struct channel *channel;
    void (*changed)(void *context);
    void *context;
    bool is_paused;
    bool is_stopping;
    uint64_t ticket;
    size_t outlet_count;
    struct outlet outlets[];
};

/* A db_visitor whose context is a turn. Adds to its `listed`. */
bool drain_list_write(void *context, const struct db_set_aside *write);
