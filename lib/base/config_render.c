/* A configuration as text, and the table of options as a manual. */
#include "base/config_private.h"

#include <stdlib.h>
#include <string.h>

static bool starts_section(size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(config_options[i].section, config_options[index].section) == 0)
            return false;
    }
    return true;
}

static bool is_unset(const struct config_option *option, const void *field)
{
    if (option->initial[0] != '\0')
        return false;
    switch (option->type) {
    case OPTION_TEXT:
    case OPTION_SQL:
        return **(const char *const *)field == '\0';
    case OPTION_CORES:
        return ((const struct core_list *)field)->count == 0;
    case OPTION_COUNT:
        return *(const uint32_t *)field == 0;
    case OPTION_BYTES:
    case OPTION_DURATION:
        return *(const uint64_t *)field == 0;
    default:
        return false;
    }
}

static void print_section(const char *kind, const char *name, const void *fields, FILE *out)
{
    if (name == NULL)
        fprintf(out, "[%s]\n", kind);
    else
        fprintf(out, "[%s %s]\n", kind, name[0] != '\0' ? name : "\"\"");
    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];

        if (strcmp(option->section, kind) != 0)
            continue;

        const void *field = (const char *)fields + option->offset;

        if (is_unset(option, field))
            continue;
        fprintf(out, "%s = ", option->key);
        option_print(option, field, out);
        fputc('\n', out);
    }
    fputc('\n', out);
}

static void print_kind(const struct config *config, const char *kind, FILE *out)
{
    const struct named_kind *named = config_named_kind(kind);

    if (named != NULL) {
        const size_t *count = (const void *)((const char *)config + named->count_offset);

        for (size_t i = 0; i < *count; i++) {
            const void *fields = (const char *)config + named->offset + i * named->element_bytes;

            print_section(kind, *(const char *const *)fields, fields, out);
        }
    } else if ((strcmp(kind, "socket") != 0 || config->socket_enabled) &&
               (strcmp(kind, "dpdk") != 0 || config->dpdk_enabled)) {
        print_section(kind, NULL, config, out);
    }
}

char *config_render(const struct config *config)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);

    if (out == NULL)
        return NULL;
    for (size_t i = 0; i < config_option_count; i++) {
        if (starts_section(i))
            print_kind(config, config_options[i].section, out);
    }

    bool failed = ferror(out) != 0;

    if (fclose(out) == 0 && !failed)
        return text;
    free(text);
    return NULL;
}

static void print_row(const struct config_option *option, FILE *out)
{
    fprintf(out, "| `%s` |", option->key);
    if (option->initial[0] != '\0')
        fprintf(out, " `%s`", option->initial);
    fputs(" |", out);
    if (option->least[0] != '\0')
        fprintf(out, " %s", option->least);
    if (option->greatest[0] != '\0')
        fprintf(out, " to %s", option->greatest);
    fprintf(out, " | %s |\n", option->help);
}

void config_print_reference(FILE *out)
{
    for (size_t i = 0; i < config_option_count; i++) {
        const char *kind = config_options[i].section;
        const struct named_kind *named = config_named_kind(kind);

        if (!starts_section(i))
            continue;
        fprintf(out, "\n### [%s%s%s]\n\n| Key | Default | Range | Meaning |\n|---|---|---|---|\n",
                kind, named != NULL ? " " : "", named != NULL ? named->placeholder : "");
        for (size_t j = i; j < config_option_count; j++) {
            if (strcmp(config_options[j].section, kind) == 0)
                print_row(&config_options[j], out);
        }
    }
}
