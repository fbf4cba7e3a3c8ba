/* A configuration as text, and the table of options as a manual. */
#include "base/config_private.h"

#include <stdlib.h>
#include <string.h>

bool option_starts_section(size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(config_options[i].section, config_options[index].section) == 0)
            return false;
    }
    return true;
}

bool option_is_unset(const struct config_option *option, const void *field)
{
    if (option->initial[0] != '\0')
        return false;
    switch (option->type) {
    case OPTION_TEXT:
    case OPTION_SQL:
    case OPTION_URL:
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
    fprintf(out, "[%s]\n", section_title(kind, name).text);
    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];

        if (strcmp(option->section, kind) != 0)
            continue;

        const void *field = (const char *)fields + option->offset;

        if (option_is_unset(option, field))
            continue;

        const char *quote =
            option_is_text(option) ? value_quote(option, *(const char *const *)field) : "";

        fprintf(out, "%s = %s", option->key, quote);
        option_print(option, field, out);
        fprintf(out, "%s\n", quote);
    }
    fputc('\n', out);
}

static void print_kind(const struct config *config, const char *kind, FILE *out)
{
    const void *fields = NULL;
    const char *name = NULL;

    for (size_t i = 0; (fields = config_section_at(config, kind, i, &name)) != NULL; i++)
        print_section(kind, name, fields, out);
}

char *config_render(const struct config *config)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);

    if (out == NULL)
        return NULL;
    for (size_t i = 0; i < config_option_count; i++) {
        if (option_starts_section(i))
            print_kind(config, config_options[i].section, out);
    }

    bool failed = ferror(out) != 0;

    if (fclose(out) == 0 && !failed)
        return text;
    free(text);
    return NULL;
}

void config_print_setting(const char *title, const char *key, const char *value, FILE *out)
{
    struct config_option option = {.type = OPTION_TEXT, .initial = ""};
    size_t kind_length = strcspn(title, " ");

    for (size_t i = 0; i < config_option_count; i++) {
        if (strlen(config_options[i].section) == kind_length &&
            strncmp(config_options[i].section, title, kind_length) == 0 &&
            strcmp(config_options[i].key, key) == 0)
            option = config_options[i];
    }

    const char *quote = value_quote(&option, value) != NULL ? value_quote(&option, value) : "";

    if (value[0] != '\0' || option.initial[0] != '\0')
        fprintf(out, "%s = %s%s%s\n", key, quote, value, quote);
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
    else if (option->least[0] != '\0')
        fputs(" or more", out);
    fprintf(out, " | %s | %s |\n", option->is_live ? "yes" : "no", option->help);
}

void config_print_reference(FILE *out)
{
    for (size_t i = 0; i < config_option_count; i++) {
        const char *kind = config_options[i].section;
        const struct named_kind *named = config_named_kind(kind);

        if (!option_starts_section(i))
            continue;
        fprintf(
            out,
            "\n### [%s%s%s]\n\n| Key | Default | Range | Live | Meaning |\n|---|---|---|---|---|\n",
            kind, named != NULL ? " " : "", named != NULL ? named->placeholder : "");
        for (size_t j = i; j < config_option_count; j++) {
            if (strcmp(config_options[j].section, kind) == 0)
                print_row(&config_options[j], out);
        }
    }
}
