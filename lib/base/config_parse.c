/* From a file and overrides to a configuration. */
#include "base/config_file.h"
#include "base/config_scan.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

static int parse_text(struct config *config, struct span text, const char *name,
                      struct error *error)
{
    char origin[PATH_MAX + sizeof(":4294967295")];
    struct section section = {0};
    struct scanner scanner;
    int status = scanner_init(&scanner, text, error);

    while (status == 0 && (status = scanner_next(&scanner, error)) > 0) {
        snprintf(origin, sizeof(origin), "%s:%u", name, scanner.line_number);
        if (scanner.option == NULL)
            status =
                config_open_section(config, scanner.kind, scanner.name, origin, &section, error);
        else
            status =
                config_set(config, section, scanner.option, scanner.value, origin, false, error);
    }
    if (status != 0)
        error_prefix(error, "%s:%u", name, scanner.line_number);
    scanner_destroy(&scanner);
    return status;
}

/* `source` says where the override comes from. */
static int apply_override(struct config *config, const char *source, const char *override,
                          struct error *error)
{
    char origin[2 * sizeof(struct escaped)];
    struct config_edit *edit = config_edit_parse(override, true, error);
    struct section section;

    snprintf(origin, sizeof(origin), "%s %s", source,
             log_escape((struct span){override, config_target_length(override)}).text);

    int status = edit != NULL
                     ? config_open_section(config, edit->kind, edit->name, origin, &section, error)
                     : -EINVAL;

    if (status == 0)
        status = config_set(config, section, edit->option, edit->value, origin, true, error);
    if (status != 0)
        error_prefix(error, "%s", origin);
    free(edit);
    return status;
}

struct config *config_build(const struct config_source *source, struct error *error)
{
    struct config *config = config_create(error);
    int status = config != NULL ? parse_text(config, source->text, source->name, error) : -ENOMEM;

    for (size_t i = 0; status == 0 && i < source->flag_count; i++)
        status = apply_override(config, "--set", source->flags[i], error);
    for (size_t i = 0; status == 0 && i < source->setting_count; i++)
        status = apply_override(config, "config set", source->settings[i], error);
    if (status == 0 && config_finish(config, error) == 0)
        return config;
    config_free(config);
    return NULL;
}

struct config *config_parse(struct span text, const char *name, struct error *error)
{
    return config_build(&(struct config_source){.text = text, .name = name}, error);
}

struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct error *error)
{
    struct config_file file;
    struct config *config = NULL;

    if (config_file_read(&file, path, error) == 0)
        config = config_build(&(struct config_source){.text = config_file_text(&file),
                                                      .name = config_file_name(path),
                                                      .flags = overrides,
                                                      .flag_count = override_count},
                              error);
    config_file_free(&file);
    return config;
}
