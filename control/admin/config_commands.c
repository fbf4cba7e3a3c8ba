/* weirctl config. */
#include "admin/command.h"

#include "admin/json.h"
#include "base/config_compare.h"

#include <limits.h>
#include <unistd.h>

#define NOTE_AFTER_MS 1000

static json_t *refuse_change(const char *cause)
{
    struct error error;

    error_format(&error, "%s; nothing has changed", cause);
    return call_refuse(error.text);
}

static int begin_edits(struct call *call, bool sets, struct error *error)
{
    struct changer *changer = &call->supervisor->changer;
    size_t count = json_array_size(json_object_get(call->request, "operands"));
    struct source source;
    int status = source_copy(&source, &changer->source, error);

    for (size_t i = 0; status == 0 && i < count; i++)
        status = source_edit(&source, call_operand(call, i), sets, error);
    if (status == 0)
        return changer_begin(changer, CHANGE_TO_MAKE, &source, error);
    source_free(&source);
    return status;
}

static int begin_set(struct call *call, struct error *error)
{
    return begin_edits(call, true, error);
}

static int begin_unset(struct call *call, struct error *error)
{
    return begin_edits(call, false, error);
}

static int begin_reload(struct call *call, struct error *error)
{
    return changer_begin_with_file(&call->supervisor->changer, CHANGE_TO_RELOAD, NULL, error);
}

static int begin_check(struct call *call, struct error *error)
{
    const char *path = call_operand(call, 0);

    return changer_begin_with_file(&call->supervisor->changer, CHANGE_TO_TRY,
                                   path[0] != '\0' ? path : NULL, error);
}

static json_t *note_delay(struct call *call)
{
    const struct changer *changer = &call->supervisor->changer;
    bool is_with_databases = changer->inquiry == NULL && changer->step != CHANGE_VETTED;

    if (call->has_noted || uv_now(changer->timer.loop) < changer->step_began_ms + NOTE_AFTER_MS)
        return NULL;
    call->has_noted = true;
    return json_pack("{s:s}", "note",
                     is_with_databases ? "a database has yet to answer" : "the dataplane is busy");
}

/* A change goes on even if its client does not wait for it. */
static json_t *run_change(struct call *call, int (*begin)(struct call *call, struct error *error))
{
    const struct changer *changer = &call->supervisor->changer;
    struct error error;

    if (call->ticket == 0) {
        if (call->supervisor->phase > PHASE_SERVING)
            return refuse_change("the node is stopping");
        if (!changer_is_ready(changer))
            return NULL;
        if (begin(call, &error) != 0)
            return refuse_change(error.text);
        call->ticket = changer->begun_count;
    }
    if (changer->ended_count < call->ticket)
        return note_delay(call);

    const char *failure = json_string_value(json_object_get(changer->outcome, "error"));

    return failure != NULL ? refuse_change(failure) : json_incref(changer->outcome);
}

json_t *run_config_set(struct call *call)
{
    return run_change(call, begin_set);
}

json_t *run_config_unset(struct call *call)
{
    return run_change(call, begin_unset);
}

json_t *run_config_reload(struct call *call)
{
    return run_change(call, begin_reload);
}

json_t *run_config_try(struct call *call)
{
    return run_change(call, begin_check);
}

/* weirctl may have another working folder. */
static json_t *describe_path(const char *path)
{
    char folder[PATH_MAX] = "";
    char whole[2 * PATH_MAX];

    if (path == NULL || strcmp(path, "-") == 0 ||
        (path[0] != '/' && getcwd(folder, sizeof(folder)) == NULL))
        return json_null();
    snprintf(whole, sizeof(whole), "%s%s%s", folder, path[0] != '/' ? "/" : "", path);
    return json_text(whole);
}

static void list_setting(void *context, const struct config_difference *setting)
{
    json_t *sections = context;
    json_t *title = json_text(setting->title.text);

    if (json_object_get(sections, json_string_value(title)) == NULL)
        json_object_set_new(sections, json_string_value(title), json_object());
    json_object_set_new(json_object_get(sections, json_string_value(title)), setting->key,
                        json_text(setting->after));
    json_decref(title);
}

json_t *run_config_list(struct call *call)
{
    const struct changer *changer = &call->supervisor->changer;
    json_t *unsaved = source_edits_after(&changer->source, changer->saved_serial);
    json_t *sections = json_object();
    json_t *result =
        json_pack("{s:o, s:I, s:o}", "file", describe_path(changer->source.path), "unsaved_edits",
                  (json_int_t)json_array_size(unsaved), "sections", sections);

    json_decref(unsaved);
    if (result != NULL && config_list(call->supervisor->config, list_setting, sections))
        return call_succeed(result);
    json_decref(result);
    return call_refuse("out of memory");
}

/* weirctl writes the file, which this process may not be allowed to. */
json_t *run_config_edits(struct call *call)
{
    const struct changer *changer = &call->supervisor->changer;
    const struct flags *flags = changer->source.flags;
    json_t *overrides = json_array();

    for (size_t i = 0; i < flags->override_count; i++)
        json_array_append_new(overrides, json_text(flags->overrides[i]));
    return call_succeed(json_pack("{s:o, s:o, s:o}", "file", describe_path(changer->source.path),
                                  "flags", overrides, "edits",
                                  source_edits_after(&changer->source, changer->saved_serial)));
}

json_t *run_config_saved(struct call *call)
{
    struct changer *changer = &call->supervisor->changer;
    uint64_t serial = strtoull(call_operand(call, 0), NULL, 10);

    changer->saved_serial =
        max_u64(changer->saved_serial, min_u64(serial, changer->source.last_serial));
    return call_succeed(json_object());
}
