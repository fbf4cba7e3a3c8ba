/*
 * Takes a running node to another configuration, one change at a time. Only the event loop's thread
 * calls it.
 *
 * The databases and then the dataplane have their say while all goes on. If the drain is concerned,
 * the dataplane next holds back writes that go through, and once none is left control stops its
 * drain and loader. The dataplane switches, and control starts them again. Clients only wait.
 */
#pragma once

#include "change/source.h"
#include "change/vet.h"
#include "channel/channel.h"
#include "inquiry.h"

#include <uv.h>

enum change_purpose {
    CHANGE_TO_TRY,
    CHANGE_TO_MAKE,
    CHANGE_TO_RELOAD, /* the same, and the files of credentials are read again too */
    CHANGE_TO_ADAPT,  /* a dataplane that was found running is to take control's configuration */
};

enum change_step {
    CHANGE_IDLE,
    CHANGE_VETTING,
    CHANGE_VETTED, /* it waits for a dataplane that serves */
    CHANGE_PROPOSING,
    CHANGE_RENEWING,
    CHANGE_SLOWING,
    CHANGE_HOLDING,
    CHANGE_SUSPENDING,
    CHANGE_APPLYING,
    CHANGE_RELEASING,
};

struct changer {
    struct supervisor *supervisor;
    struct source source;  /* of the configuration that runs */
    uint64_t saved_serial; /* its edits up to this one are in the file */
    bool wants_reload;
    uv_timer_t timer;

    /* Changes are counted, and the last that ended leaves its message for weirctl. */
    uint64_t begun_count;
    uint64_t ended_count;
    json_t *outcome;

    /* The change that is under way. */
    enum change_step step;
    enum change_purpose purpose;
    uint64_t step_began_ms;
    struct source next_source;
    uv_work_t work;
    struct vetting vetting;
    char *text;
    struct config_terms terms;
    struct inquiry *inquiry;
    json_t *differences;
    bool is_suspended;
    bool is_applied;
    bool has_failed;
    struct error error;
};

/* Takes the source. */
void changer_init(struct changer *changer, struct supervisor *supervisor, uv_loop_t *loop,
                  struct source *source);
void changer_stop(struct changer *changer);
/* Once the loop has ended. */
void changer_destroy(struct changer *changer);

/* Whether one can begin now. */
bool changer_is_ready(const struct changer *changer);

/* While this holds, the attachment is the changer's, and may be without its drain. */
static inline bool changer_is_engaged(const struct changer *changer)
{
    return changer->step > CHANGE_VETTED;
}

/*
 * Takes the source. On success the change is number `begun_count`, and ends in a later callback.
 * Otherwise the configuration is wrong or needs a restart.
 */
int changer_begin(struct changer *changer, enum change_purpose purpose, struct source *source,
                  struct error *error);

/* The same, for the file at `path`, or for the node's own if that is NULL. */
int changer_begin_with_file(struct changer *changer, enum change_purpose purpose, const char *path,
                            struct error *error);

/* Reloads the file as soon as it can. The outcome goes to the log. */
void changer_want_reload(struct changer *changer);

/* For an attachment that has no drain yet. It ends in supervisor_end_change(). */
void changer_adapt(struct changer *changer);

/* What its own files share. */
void changer_enter(struct changer *changer, enum change_step step);
void changer_fail(struct changer *changer, const char *cause);
void changer_end(struct changer *changer);
void changer_adopt(struct changer *changer);
/* Does all that can be done now, from CHANGE_VETTED on. */
void changer_advance(struct changer *changer);
