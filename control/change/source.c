#include "change/source.h"

#include <errno.h>
#include <stdlib.h>

int source_read(struct source *source, const struct flags *flags, const char *path,
                struct error *error)
{
    *source = (struct source){.flags = flags, .path = path, .edits = json_array()};
    return config_file_read(&source->file, path, error);
}

int source_copy(struct source *source, const struct source *from, struct error *error)
{
    struct span text = config_file_text(&from->file);

    *source = *from;
    source->edits = json_copy(from->edits);
    source->file.text = malloc(text.length + 1);
    if (source->edits == NULL || source->file.text == NULL)
        return error_set(error, ENOMEM, "out of memory");
    memcpy(source->file.text, text.bytes, text.length);
    return 0;
}

void source_free(struct source *source)
{
    config_file_free(&source->file);
    json_decref(source->edits);
    source->edits = NULL;
}

static bool sets_value(const json_t *edit)
{
    return json_is_true(json_object_get(edit, "sets"));
}

static const char *text_of(const json_t *edit)
{
    return json_string_value(json_object_get(edit, "text"));
}

/* Returns how many of them had set a value. */
static int forget_overridden(struct source *source, const struct config_edit *later,
                             struct error *error)
{
    int count = 0;

    for (size_t i = json_array_size(source->edits); i-- > 0;) {
        const json_t *kept = json_array_get(source->edits, i);
        struct config_edit *earlier = config_edit_parse(text_of(kept), sets_value(kept), error);

        if (earlier == NULL)
            return -ENOMEM;
        if (config_edit_overrides(later, earlier)) {
            count += sets_value(kept);
            json_array_remove(source->edits, i);
        }
        free(earlier);
    }
    return count;
}

static int apply(struct source *source, const struct config_edit *edit, struct error *error)
{
    int forgotten = forget_overridden(source, edit, error);

    if (forgotten < 0 || edit->value != NULL)
        return forgotten < 0 ? forgotten : 0;

    int removed = config_file_edit(&source->file, config_file_name(source->path), edit, error);

    if (removed == 0 && forgotten == 0)
        return error_set(error, ENOENT, "neither the file nor weirctl has set it");
    return removed < 0 ? removed : 0;
}

int source_edit(struct source *source, const char *text, bool sets, struct error *error)
{
    struct config_edit *edit = config_edit_parse(text, sets, error);
    int status = edit != NULL ? apply(source, edit, error) : -EINVAL;

    free(edit);
    if (status != 0) {
        error_prefix(error, "config %s %s", sets ? "set" : "unset",
                     log_escape((struct span){text, config_target_length(text)}).text);
        return status;
    }
    if (json_array_size(source->edits) == SOURCE_EDITS_MAX)
        return error_set(error, E2BIG, "the node has had %d edits; save them, and reload",
                         SOURCE_EDITS_MAX);

    json_t *added = json_pack("{s:I, s:b, s:s}", "serial", (json_int_t)++source->last_serial,
                              "sets", sets, "text", text);

    return json_array_append_new(source->edits, added) == 0
               ? 0
               : error_set(error, ENOMEM, "out of memory");
}

struct config *source_build(const struct source *source, struct error *error)
{
    const char *settings[SOURCE_EDITS_MAX];
    struct config_source parts = {
        .text = config_file_text(&source->file),
        .name = config_file_name(source->path),
        .flags = (const char *const *)source->flags->overrides,
        .flag_count = source->flags->override_count,
        .settings = settings,
    };

    for (size_t i = 0; i < json_array_size(source->edits); i++) {
        if (sets_value(json_array_get(source->edits, i)))
            settings[parts.setting_count++] = text_of(json_array_get(source->edits, i));
    }
    return config_build(&parts, error);
}

json_t *source_edits_after(const struct source *source, uint64_t serial)
{
    json_t *later = json_array();

    for (size_t i = 0; i < json_array_size(source->edits); i++) {
        json_t *edit = json_array_get(source->edits, i);

        if ((uint64_t)json_integer_value(json_object_get(edit, "serial")) > serial)
            json_array_append(later, edit);
    }
    return later;
}
