/*
 * weirctl config save. The file is written from here, because a service is seldom allowed to. So it
 * takes from the node only what the node could set itself, and only into a file that then loads.
 */
#include "base/config_compare.h"
#include "base/config_file.h"
#include "node.h"

#include <errno.h>
#include <stdlib.h>

struct saving {
    const char *path;
    struct config_file file;
    struct config_source source;
    const char **texts; /* the flags, and then the settings */
    json_int_t last_serial;
};

static int apply_edit(struct saving *saving, json_t *described, struct error *error)
{
    const char *text = NULL;
    int sets = false;

    if (json_unpack(described, "{s:I, s:b, s:s}", "serial", &saving->last_serial, "sets", &sets,
                    "text", &text) != 0)
        return error_set(error, EPROTO, "the node is of another release");

    struct config_edit *edit = config_edit_parse(text, sets, error);
    int status =
        edit != NULL ? config_file_edit(&saving->file, saving->path, edit, error) : -EINVAL;

    if (sets)
        saving->texts[saving->source.flag_count + saving->source.setting_count++] = text;
    free(edit);
    return status < 0 ? status : 0;
}

static struct config *build(struct saving *saving, size_t setting_count, struct error *error)
{
    struct config_source source = saving->source;

    source.text = config_file_text(&saving->file);
    source.setting_count = setting_count;
    return config_build(&source, error);
}

static void warn_of_flag(void *context, const struct config_difference *difference)
{
    (void)context;
    if (difference->key != NULL)
        log_warning("weir's command line sets %s.%s, and overrides the file at a start or a reload",
                    difference->title.text, difference->key);
}

static int edit_file(struct saving *saving, const json_t *edits, struct error *error)
{
    struct config *before = build(saving, 0, error);
    int status = before != NULL ? 0 : -EINVAL;

    for (size_t i = 0; status == 0 && i < json_array_size(edits); i++)
        status = apply_edit(saving, json_array_get(edits, i), error);

    struct config *after = status == 0 ? build(saving, 0, error) : NULL;
    struct config *meant =
        after != NULL ? build(saving, saving->source.setting_count, error) : NULL;

    status = meant != NULL ? config_check_live(before, after, error) : -EINVAL;
    if (status == 0)
        config_compare(after, meant, warn_of_flag, NULL);
    config_free(before);
    config_free(after);
    config_free(meant);
    return status;
}

static int save(struct saving *saving, const json_t *overrides, const json_t *edits,
                struct error *error)
{
    size_t flag_count = json_array_size(overrides);

    saving->texts = calloc(flag_count + json_array_size(edits) + 1, sizeof(char *));
    if (saving->texts == NULL)
        return error_set(error, ENOMEM, "out of memory");
    for (size_t i = 0; i < flag_count; i++) {
        saving->texts[i] = json_string_value(json_array_get(overrides, i));
        if (saving->texts[i] == NULL)
            return error_set(error, EPROTO, "the node is of another release");
    }
    saving->source = (struct config_source){.name = saving->path,
                                            .flags = saving->texts,
                                            .flag_count = flag_count,
                                            .settings = saving->texts + flag_count};

    int status = config_file_read(&saving->file, saving->path, error);

    if (status == 0)
        status = edit_file(saving, edits, error);
    return status == 0 ? config_file_write(&saving->file, saving->path, error) : status;
}

static enum exit_code tell_node(const struct invocation *invocation, json_int_t serial,
                                struct error *error)
{
    json_t *result = NULL;
    enum exit_code code = node_ask(invocation, "config saved",
                                   json_pack("[o]", json_sprintf("%lld", serial)), &result, error);

    json_decref(result);
    if (code != EXIT_OK)
        error_prefix(error, "the file is saved, but the node has not heard so");
    return code;
}

enum exit_code command_config_save(const struct invocation *invocation, json_t **result,
                                   struct error *error)
{
    json_t *told = NULL;
    enum exit_code code = node_ask(invocation, "config edits", NULL, &told, error);
    const json_t *edits = json_object_get(told, "edits");
    struct saving saving = {.path = json_string_value(json_object_get(told, "file"))};

    if (code == EXIT_OK && saving.path == NULL)
        code = fail_with(EXIT_FAILED, error,
                         "weir was started without a file; weirctl config show prints one");
    if (code == EXIT_OK && json_array_size(edits) > 0)
        code = save(&saving, json_object_get(told, "flags"), edits, error) == 0
                   ? tell_node(invocation, saving.last_serial, error)
                   : EXIT_FAILED;
    if (code == EXIT_OK)
        *result = json_pack("{s:s, s:I}", "file", saving.path, "saved_edits",
                            (json_int_t)json_array_size(edits));
    config_file_free(&saving.file);
    free(saving.texts);
    json_decref(told);
    return code;
}
