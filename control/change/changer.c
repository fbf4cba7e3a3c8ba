/* How a change begins and ends. Its dealings with the dataplane are in steps.c. */
#include "admin/json.h"
#include "base/config_compare.h"
#include "supervisor.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Nothing signals that the drain has come to rest, or that a dataplane serves. */
#define TICK_MS 1

static void tick(uv_timer_t *timer)
{
    struct changer *changer = CONTAINER_OF(timer, struct changer, timer);
    struct error error;

    if (changer->wants_reload && changer_is_ready(changer)) {
        changer->wants_reload = false;
        if (changer_begin_with_file(changer, CHANGE_TO_RELOAD, NULL, &error) != 0)
            log_error("the configuration stays as it is: %s", error.text);
    }
    if (changer->step >= CHANGE_VETTED)
        changer_advance(changer);
    if (changer->step == CHANGE_IDLE && !changer->wants_reload)
        uv_timer_stop(timer);
    changer->supervisor->changed(changer->supervisor);
}

void changer_init(struct changer *changer, struct supervisor *supervisor, uv_loop_t *loop,
                  struct source *source)
{
    *changer = (struct changer){.supervisor = supervisor, .source = *source};
    *source = (struct source){0};
    uv_timer_init(loop, &changer->timer);
}

static void forget_change(struct changer *changer)
{
    source_free(&changer->next_source);
    config_free((struct config *)changer->vetting.before);
    config_free(changer->vetting.after);
    free(changer->text);
    json_decref(changer->differences);
    changer->vetting = (struct vetting){0};
    changer->text = NULL;
    changer->differences = NULL;
    changer->is_suspended = changer->is_applied = changer->has_failed = false;
    changer->step = CHANGE_IDLE;
}

void changer_stop(struct changer *changer)
{
    uv_close((uv_handle_t *)&changer->timer, NULL);
}

void changer_destroy(struct changer *changer)
{
    forget_change(changer);
    source_free(&changer->source);
    json_decref(changer->outcome);
}

bool changer_is_ready(const struct changer *changer)
{
    return changer->step == CHANGE_IDLE && changer->supervisor->phase == PHASE_SERVING;
}

void changer_enter(struct changer *changer, enum change_step step)
{
    changer->step = step;
    changer->step_began_ms = uv_now(changer->timer.loop);
    if (!uv_is_closing((uv_handle_t *)&changer->timer))
        uv_timer_start(&changer->timer, tick, 0, TICK_MS);
}

void changer_fail(struct changer *changer, const char *cause)
{
    if (!changer->has_failed)
        error_format(&changer->error, "%s", cause);
    changer->has_failed = true;
}

static void list_difference(void *context, const struct config_difference *difference)
{
    bool is_key = difference->key != NULL;
    const char *change = is_key ? "changed" : difference->after != NULL ? "added" : "removed";
    char setting[2 * sizeof(struct section_title)];

    snprintf(setting, sizeof(setting), "%s%s%s", difference->title.text, is_key ? "." : "",
             is_key ? difference->key : "");
    json_array_append_new(
        context, json_pack("{s:o, s:s, s:o, s:o}", "setting", json_text(setting), "change", change,
                           "from", is_key ? json_text(difference->before) : json_null(), "to",
                           is_key ? json_text(difference->after) : json_null()));
}

static void log_difference(void *context, const struct config_difference *difference)
{
    (void)context;
    if (difference->key == NULL)
        log_info("configuration: [%s] is %s", difference->title.text,
                 difference->after != NULL ? "added" : "removed");
    else
        log_info("configuration: %s.%s is now \"%s\"", difference->title.text, difference->key,
                 log_escape((struct span){difference->after, strlen(difference->after)}).text);
}

void changer_adopt(struct changer *changer)
{
    struct supervisor *supervisor = changer->supervisor;

    changer->is_applied = true;
    if (changer->purpose == CHANGE_TO_ADAPT)
        return;
    log_set_level(changer->vetting.after->node_log_level);
    config_compare(supervisor->config, changer->vetting.after, log_difference, NULL);
    config_free(supervisor->config);
    supervisor->config = config_share(changer->vetting.after);
    launcher_replace_config(&supervisor->launcher, changer->text);
    changer->text = NULL;
    source_free(&changer->source);
    changer->source = changer->next_source;
    changer->next_source = (struct source){0};
}

static json_t *outcome_of(const struct changer *changer)
{
    if (changer->has_failed)
        return json_pack("{s:o}", "error", json_text(changer->error.text));

    json_t *unsaved = source_edits_after(&changer->source, changer->saved_serial);
    json_t *outcome = json_pack("{s:{s:O?, s:I}}", "result", "changes", changer->differences,
                                "unsaved_edits", (json_int_t)json_array_size(unsaved));

    json_decref(unsaved);
    return outcome;
}

void changer_end(struct changer *changer)
{
    bool was_engaged = changer_is_engaged(changer);
    bool is_applied = changer->is_applied;

    if (changer->purpose == CHANGE_TO_ADAPT && changer->has_failed) {
        log_info("the running dataplane cannot take this configuration: %s", changer->error.text);
    } else if (changer->purpose != CHANGE_TO_ADAPT) {
        if (changer->purpose != CHANGE_TO_TRY && changer->has_failed)
            log_error("the configuration stays as it is: %s", changer->error.text);
        json_decref(changer->outcome);
        changer->outcome = outcome_of(changer);
        changer->ended_count = changer->begun_count;
    }

    bool was_adapting = changer->purpose == CHANGE_TO_ADAPT;

    forget_change(changer);
    if (was_engaged)
        supervisor_end_change(changer->supervisor, was_adapting, is_applied);
}

static void run_vetting(uv_work_t *work)
{
    vet(&CONTAINER_OF(work, struct changer, work)->vetting);
}

static void end_vetting(uv_work_t *work, int cancelled)
{
    struct changer *changer = CONTAINER_OF(work, struct changer, work);
    const struct vetting *vetting = &changer->vetting;

    ASSERT(!cancelled);
    changer->terms = (struct config_terms){.continued = vetting->continued};
    changer->text = config_render(vetting->after);
    changer->differences = json_array();
    if (vetting->status != 0)
        changer_fail(changer, vetting->error.text);
    else if (changer->text == NULL || changer->differences == NULL ||
             !config_compare(vetting->before, vetting->after, list_difference,
                             changer->differences))
        changer_fail(changer, "out of memory");
    changer_enter(changer, CHANGE_VETTED);
}

int changer_begin(struct changer *changer, enum change_purpose purpose, struct source *source,
                  struct error *error)
{
    const struct supervisor *supervisor = changer->supervisor;
    const struct channel_memory *memory = supervisor->attachment->channel.memory;
    struct config *after = source_build(source, error);

    if (after == NULL || config_check_live(supervisor->config, after, error) != 0) {
        config_free(after);
        source_free(source);
        return -EINVAL;
    }
    changer->begun_count++;
    changer->purpose = purpose;
    changer->next_source = *source;
    changer->next_source.path = source->flags->config_path;
    changer->vetting = (struct vetting){
        .before = config_share(supervisor->config),
        .after = after,
        .may_create = purpose != CHANGE_TO_TRY,
        .journal_id = memory->journal_id,
    };
    changer_enter(changer, CHANGE_VETTING);
    uv_queue_work(changer->timer.loop, &changer->work, run_vetting, end_vetting);
    return 0;
}

int changer_begin_with_file(struct changer *changer, enum change_purpose purpose, const char *path,
                            struct error *error)
{
    const struct flags *flags = changer->source.flags;
    struct source source;
    struct stat about;

    if (path == NULL)
        path = flags->config_path;
    if (path == NULL)
        return error_set(error, ENOENT, "weir was started without --config, so it has no file");
    if (strcmp(path, "-") == 0 || (stat(path, &about) == 0 && !S_ISREG(about.st_mode)))
        return error_set(error, EINVAL, "%s is not an ordinary file", config_file_name(path));
    if (source_read(&source, flags, path, error) != 0) {
        source_free(&source);
        return -EINVAL;
    }
    source.last_serial = changer->source.last_serial;
    return changer_begin(changer, purpose, &source, error);
}

void changer_want_reload(struct changer *changer)
{
    changer->wants_reload = true;
    uv_timer_start(&changer->timer, tick, 0, TICK_MS);
}

void changer_adapt(struct changer *changer)
{
    if (changer->step == CHANGE_VETTED) {
        changer_fail(changer, "the dataplane was replaced meanwhile");
        changer_end(changer);
    }
    changer->purpose = CHANGE_TO_ADAPT;
    changer->terms = (struct config_terms){0};
    changer->text = strdup(changer->supervisor->launcher.config_text);
    if (changer->text == NULL)
        changer_fail(changer, "out of memory");
    changer_enter(changer, CHANGE_PROPOSING);
}
