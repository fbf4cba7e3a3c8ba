#include "supervisor.h"

#include "base/clock.h"
#include "base/local.h"
#include "channel/parcel.h"
#include "preflight.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

/* Every phase but PHASE_SERVING is short, and looks at the world this often. */
#define TICK_MS 5

#define BACK_OFF_MS_MIN 10
#define BACK_OFF_MS_MAX 2000
#define LONG_LIFE_MS 1000
#define FIRST_START_ATTEMPTS 8
#define CATCH_UP_MS 1000
#define EXIT_PATIENCE_MS 30000

static void tick(uv_timer_t *timer);

static uint64_t now_ms(const struct supervisor *supervisor)
{
    return uv_now(supervisor->timer.loop);
}

static void enter(struct supervisor *supervisor, enum phase phase, uint64_t time_ms)
{
    supervisor->phase = phase;
    supervisor->deadline_ms = now_ms(supervisor) + time_ms;
    if (phase == PHASE_SERVING || phase == PHASE_STOPPED)
        uv_timer_stop(&supervisor->timer);
    else
        uv_timer_start(&supervisor->timer, tick, 0, TICK_MS);
}

static uint64_t exit_patience_ms(const struct supervisor *supervisor)
{
    return EXIT_PATIENCE_MS + supervisor->config->node_warm_save_time / NS_PER_MS;
}

static struct drain *drain_of(const struct supervisor *supervisor)
{
    return supervisor->attachment != NULL ? supervisor->attachment->drain : NULL;
}

static void fail(struct supervisor *supervisor, enum phase next, const char *cause)
{
    log_error("%s", cause);
    supervisor->has_failed = true;
    enter(supervisor, next, exit_patience_ms(supervisor));
}

static void on_attachment_changed(void *context)
{
    struct supervisor *supervisor = context;
    const struct drain *drain = drain_of(supervisor);
    const char *trouble = drain != NULL ? drain_fatal_trouble(drain) : NULL;

    if (trouble != NULL && !supervisor->has_failed) {
        fail(supervisor, supervisor->phase < PHASE_STOPPING ? PHASE_STOPPING : supervisor->phase,
             trouble);
    } else if (supervisor->phase == PHASE_SERVING && supervisor->attachment->is_lost) {
        if (supervisor->launcher.child == 0)
            log_warning("the dataplane has gone; starting another");
        enter(supervisor, PHASE_STARTING, 0);
    }
    supervisor->changed(supervisor);
}

/* A dataplane that stops before it has heard of a discard saves a value that no longer stands. */
static void note_discard(struct supervisor *supervisor)
{
    supervisor->is_cache_stale |=
        supervisor->attachment != NULL && attachment_is_discarding(supervisor->attachment);
}

/* Call it once the dataplane has exited. */
static void drop_stale_cache(struct supervisor *supervisor)
{
    struct error error;

    note_discard(supervisor);
    if (supervisor->is_cache_stale &&
        local_remove(supervisor->config->node_data_dir, WARM_FILE_NAME, &error) != 0)
        log_error("%s; it may hold a discarded write, so send flush_all", error.text);
    supervisor->is_cache_stale = false;
}

/* Returns whether there is no attachment any more. */
static bool detach(struct supervisor *supervisor)
{
    note_discard(supervisor);
    if (supervisor->attachment != NULL && attachment_close(supervisor->attachment))
        supervisor->attachment = NULL;
    return supervisor->attachment == NULL;
}

/* Returns false if it had been told already. */
static bool tell_to_stop(struct supervisor *supervisor, pid_t pid)
{
    if (pid <= 0 || pid == supervisor->told_to_stop)
        return false;
    supervisor->told_to_stop = pid;
    kill(pid, SIGTERM);
    return true;
}

static void fail_to_attach(struct supervisor *supervisor, const char *cause)
{
    fail(supervisor, supervisor->launcher.child != 0 ? PHASE_STOPPING : PHASE_CLOSING, cause);
}

void supervisor_resume(struct supervisor *supervisor)
{
    struct error error;

    supervisor->drain_count++;
    if (attachment_resume(supervisor->attachment, supervisor->config, &error))
        supervisor_pause(supervisor, supervisor->is_paused);
    else
        fail_to_attach(supervisor, error.text);
}

static void begin_serving(struct supervisor *supervisor)
{
    pid_t pid = supervisor->attachment->channel.memory->dataplane_pid;

    if (supervisor->phase != PHASE_STARTING || supervisor->attachment->is_lost)
        return;
    if (pid != supervisor->launcher.child)
        log_info("attached to the running dataplane (process %d)", pid);
    supervisor->attachment_count++;
    enter(supervisor, PHASE_SERVING, 0);
}

/* One that serves is not stopped for the sake of one that would refuse to start. */
static void replace_dataplane(struct supervisor *supervisor)
{
    struct error error = supervisor->changer.error;

    if (strncmp(error.text, REFUSAL_FOR_PINNED_ITEMS, strlen(REFUSAL_FOR_PINNED_ITEMS)) == 0 ||
        preflight_pending(supervisor->config, &error) != 0) {
        error_prefix(&error, "the dataplane serves on as it was, since a restart would fail");
        fail(supervisor, PHASE_CLOSING, error.text);
        return;
    }
    log_info("the running dataplane has another configuration; restarting it");
    tell_to_stop(supervisor, supervisor->attachment->channel.memory->dataplane_pid);
}

void supervisor_end_change(struct supervisor *supervisor, bool was_adapting, bool is_applied)
{
    const struct attachment *attachment = supervisor->attachment;

    if (supervisor->phase == PHASE_STOPPING)
        enter(supervisor, PHASE_STOPPING, exit_patience_ms(supervisor));
    if (!was_adapting || attachment->is_lost)
        return;
    if (is_applied) {
        log_info("the running dataplane had another configuration, and has taken this one");
        begin_serving(supervisor);
    } else if (supervisor->phase == PHASE_STARTING) {
        replace_dataplane(supervisor);
    }
}

static void serve(struct supervisor *supervisor, struct channel *channel)
{
    const char *text = supervisor->launcher.config_text;
    bool is_alike =
        channel->memory->config_digest == channel_config_digest((struct span){text, strlen(text)});
    struct error error;

    if (channel->memory->dataplane_pid == supervisor->told_to_stop ||
        (!is_alike && supervisor->changer.step == CHANGE_VETTING)) {
        channel_close(channel);
        return;
    }
    supervisor->attachment =
        attachment_open(supervisor->timer.loop, channel, on_attachment_changed, supervisor, &error);
    if (supervisor->attachment == NULL) {
        fail_to_attach(supervisor, error.text);
    } else if (is_alike) {
        supervisor_resume(supervisor);
        begin_serving(supervisor);
    } else {
        changer_adapt(&supervisor->changer);
    }
}

static void log_exit(int wait_status, const char *sequel)
{
    if (WIFSIGNALED(wait_status))
        log_warning("the dataplane died of signal %d (%s)%s", WTERMSIG(wait_status),
                    strsignal(WTERMSIG(wait_status)), sequel);
    else
        log_warning("the dataplane exited with status %d%s", WEXITSTATUS(wait_status), sequel);
}

static void mourn(struct supervisor *supervisor, int wait_status)
{
    bool was_short = now_ms(supervisor) - supervisor->launched_ms < LONG_LIFE_MS;

    /* It may have lost the lock to one that our predecessor started just before it was killed. */
    if (WIFEXITED(wait_status) && WEXITSTATUS(wait_status) == DATAPLANE_EXIT_REFUSED &&
        !launcher_is_occupied(&supervisor->launcher)) {
        fail(supervisor, PHASE_CLOSING, "the dataplane refused to start");
        return;
    }
    /* One that never served counts as short-lived, however long it took to fail. */
    supervisor->short_lives =
        was_short || supervisor->attachment_count == 0 ? supervisor->short_lives + 1 : 0;
    if (supervisor->attachment_count == 0 && supervisor->short_lives == FIRST_START_ATTEMPTS) {
        log_exit(wait_status, "");
        fail(supervisor, PHASE_CLOSING, "the dataplane does not start");
        return;
    }
    log_exit(wait_status, "; starting another");
    enter(supervisor, PHASE_STARTING,
          min_u64(BACK_OFF_MS_MIN << min_u64(supervisor->short_lives, 8), BACK_OFF_MS_MAX));
}

static void launch(struct supervisor *supervisor)
{
    struct error error;

    drop_stale_cache(supervisor);
    if (preflight_journal(supervisor->config, &error) != 0 ||
        launcher_start(&supervisor->launcher, &error) != 0)
        fail(supervisor, PHASE_CLOSING, error.text);
    supervisor->launched_ms = now_ms(supervisor);
    supervisor->told_to_stop = 0;
}

static void tick_starting(struct supervisor *supervisor)
{
    struct channel channel;
    struct error error;
    int wait_status = 0;

    if (launcher_reap(&supervisor->launcher, &wait_status)) {
        mourn(supervisor, wait_status);
        return;
    }
    if (now_ms(supervisor) < supervisor->deadline_ms || !detach(supervisor))
        return;
    if (!launcher_is_occupied(&supervisor->launcher)) {
        launch(supervisor);
        return;
    }

    int status = channel_attach(&channel, supervisor->config->node_data_dir, &error);

    if (status == 0)
        serve(supervisor, &channel);
    else if (status == -EAGAIN)
        log_warning("%s; still trying", error.text);
    else if (status != -ENOENT && status != -ECONNREFUSED)
        fail_to_attach(supervisor, error.text);
}

static bool has_drained(struct supervisor *supervisor, uint64_t lsn)
{
    drain_hurry(drain_of(supervisor));
    return atomic_load(&supervisor->attachment->channel.memory->drained_lsn) >= lsn;
}

/* The dataplane's last checkpoint then shows that nothing is pending, if the node was quiet. */
static void tick_catching_up(struct supervisor *supervisor)
{
    if (supervisor->is_paused || drain_of(supervisor) == NULL ||
        has_drained(supervisor, supervisor->catch_up_lsn) ||
        now_ms(supervisor) >= supervisor->deadline_ms)
        enter(supervisor, PHASE_STOPPING, exit_patience_ms(supervisor));
}

/* 0 if one is there but has not said who it is yet. */
static pid_t running_pid(const struct supervisor *supervisor)
{
    const struct attachment *attachment = supervisor->attachment;
    struct channel channel;
    struct error error;

    if (supervisor->launcher.child != 0)
        return supervisor->launcher.child;
    if (attachment != NULL)
        return attachment->is_lost ? 0 : attachment->channel.memory->dataplane_pid;
    if (channel_attach(&channel, supervisor->config->node_data_dir, &error) != 0)
        return 0;

    pid_t pid = channel.memory->dataplane_pid;

    channel_close(&channel);
    return pid;
}

static void tick_stopping(struct supervisor *supervisor)
{
    int wait_status = 0;

    if (launcher_reap(&supervisor->launcher, &wait_status) && wait_status != 0 &&
        supervisor->attachment != NULL)
        log_exit(wait_status, "");
    if (!launcher_is_occupied(&supervisor->launcher)) {
        drop_stale_cache(supervisor);
        enter(supervisor, drain_of(supervisor) != NULL ? PHASE_DRAINING : PHASE_CLOSING,
              supervisor->config->drain_stop_timeout / NS_PER_MS);
        return;
    }

    pid_t pid = running_pid(supervisor);

    tell_to_stop(supervisor, pid);
    if (now_ms(supervisor) < supervisor->deadline_ms)
        return;
    if (pid > 0)
        kill(pid, SIGKILL);
    fail(supervisor, PHASE_CLOSING, "the dataplane did not stop in time");
}

static void tick_draining(struct supervisor *supervisor)
{
    const struct channel_memory *memory = supervisor->attachment->channel.memory;
    uint64_t safe_lsn = atomic_load(&memory->safe_lsn);

    if (!has_drained(supervisor, safe_lsn)) {
        if (!supervisor->is_paused && !supervisor->has_failed &&
            now_ms(supervisor) < supervisor->deadline_ms)
            return;
        log_warning("%" PRIu64 " bytes of the journal have not drained; they will after a start",
                    safe_lsn - atomic_load(&memory->drained_lsn));
    }
    enter(supervisor, PHASE_CLOSING, 0);
}

/* A change is seen through before anything else, unless the dataplane holds up a stop with it. */
static void tick_changing(const struct supervisor *supervisor)
{
    const struct changer *changer = &supervisor->changer;

    if (supervisor->phase > PHASE_SERVING && changer->inquiry != NULL &&
        !supervisor->attachment->is_lost &&
        now_ms(supervisor) >= changer->step_began_ms + EXIT_PATIENCE_MS)
        kill(supervisor->attachment->channel.memory->dataplane_pid, SIGKILL);
}

static void tick(uv_timer_t *timer)
{
    struct supervisor *supervisor = CONTAINER_OF(timer, struct supervisor, timer);

    if (changer_is_engaged(&supervisor->changer)) {
        tick_changing(supervisor);
    } else if (supervisor->phase == PHASE_STARTING) {
        tick_starting(supervisor);
    } else if (supervisor->phase == PHASE_CATCHING_UP) {
        tick_catching_up(supervisor);
    } else if (supervisor->phase == PHASE_STOPPING) {
        tick_stopping(supervisor);
    } else if (supervisor->phase == PHASE_DRAINING) {
        tick_draining(supervisor);
    } else if (detach(supervisor)) {
        enter(supervisor, PHASE_STOPPED, 0);
        uv_close((uv_handle_t *)timer, NULL);
        changer_stop(&supervisor->changer);
    }
    supervisor->changed(supervisor);
}

int supervisor_start(struct supervisor *supervisor, uv_loop_t *loop, const struct config *config,
                     struct source *source, void (*changed)(struct supervisor *supervisor),
                     struct error *error)
{
    *supervisor = (struct supervisor){.config = config_share(config), .changed = changed};
    changer_init(&supervisor->changer, supervisor, loop, source);

    int status = launcher_init(&supervisor->launcher, config, error);

    if (status != 0)
        return status;
    uv_timer_init(loop, &supervisor->timer);
    enter(supervisor, PHASE_STARTING, 0);
    return 0;
}

void supervisor_destroy(struct supervisor *supervisor)
{
    changer_destroy(&supervisor->changer);
    launcher_destroy(&supervisor->launcher);
    config_free(supervisor->config);
}

void supervisor_stop(struct supervisor *supervisor)
{
    if (supervisor->phase > PHASE_SERVING) {
        supervisor_pause(supervisor, true);
    } else if (supervisor->phase == PHASE_SERVING && drain_of(supervisor) != NULL) {
        supervisor->catch_up_lsn = atomic_load(&supervisor->attachment->channel.memory->safe_lsn);
        enter(supervisor, PHASE_CATCHING_UP,
              min_u64(CATCH_UP_MS, supervisor->config->drain_stop_timeout / NS_PER_MS));
    } else {
        enter(supervisor, PHASE_STOPPING, exit_patience_ms(supervisor));
    }
}

void supervisor_leave(struct supervisor *supervisor)
{
    if (supervisor->phase > PHASE_SERVING)
        return;
    log_info("leaving; the dataplane serves on until weir is started again");
    supervisor->is_leaving = true;
    enter(supervisor, PHASE_CLOSING, 0);
}

void supervisor_pause(struct supervisor *supervisor, bool paused)
{
    supervisor->is_paused = paused;
    if (drain_of(supervisor) != NULL)
        drain_pause(drain_of(supervisor), paused);
}
