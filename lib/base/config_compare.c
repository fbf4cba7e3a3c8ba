#include "base/config_compare.h"

#include "base/config_private.h"
#include "base/url.h"

#include <errno.h>
#include <stdlib.h>

struct comparison {
    config_visitor *visit;
    void *context;
    bool has_failed;
};

/* The caller frees it. */
static char *text_of(const struct config_option *option, const void *fields)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    const void *field = (const char *)fields + option->offset;

    if (out == NULL)
        return NULL;
    if (option->type == OPTION_URL)
        url_print_without_secrets(*(const char *const *)field, out);
    else if (!option_is_unset(option, field))
        option_print(option, field, out);
    if (fclose(out) == 0)
        return text;
    free(text);
    return NULL;
}

static struct config_difference about(const char *kind, const char *name)
{
    return (struct config_difference){
        .kind = kind, .name = name, .title = section_title(kind, name), .is_live = true};
}

/* With no `before`, it visits every key. */
static void compare_keys(struct comparison *comparison, struct config_difference difference,
                         const void *before, const void *after)
{
    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];

        if (strcmp(option->section, difference.kind) != 0 ||
            (before != NULL && option_equals(option, (const char *)before + option->offset,
                                             (const char *)after + option->offset)))
            continue;

        char *old_text = text_of(option, before != NULL ? before : after);
        char *new_text = text_of(option, after);

        difference.key = option->key;
        difference.before = old_text;
        difference.after = new_text;
        difference.is_live = option->is_live;
        comparison->has_failed |= old_text == NULL || new_text == NULL;
        if (!comparison->has_failed)
            comparison->visit(comparison->context, &difference);
        free(old_text);
        free(new_text);
    }
}

static void note_section(struct comparison *comparison, const char *kind, const char *name,
                         bool is_added)
{
    struct config_difference difference = about(kind, name);

    *(is_added ? &difference.after : &difference.before) = "";
    for (size_t i = 0; i < config_option_count; i++)
        difference.is_live &=
            config_options[i].is_live || strcmp(config_options[i].section, kind) != 0;
    comparison->visit(comparison->context, &difference);
}

static const void *find_section(const struct config *config, const char *kind, const char *name)
{
    const void *fields = NULL;
    const char *own = NULL;

    for (size_t i = 0; (fields = config_section_at(config, kind, i, &own)) != NULL; i++) {
        if (strcmp(own, name) == 0)
            break;
    }
    return fields;
}

static void compare_kind(struct comparison *comparison, const char *kind,
                         const struct config *before, const struct config *after)
{
    const void *fields = NULL;
    const char *name = NULL;

    for (size_t i = 0; before != NULL && config_section_at(before, kind, i, &name) != NULL; i++) {
        if (find_section(after, kind, name) == NULL)
            note_section(comparison, kind, name, false);
    }
    for (size_t i = 0; (fields = config_section_at(after, kind, i, &name)) != NULL; i++) {
        const void *old_fields = before != NULL ? find_section(before, kind, name) : NULL;

        if (before != NULL && old_fields == NULL)
            note_section(comparison, kind, name, true);
        else
            compare_keys(comparison, about(kind, name), old_fields, fields);
    }
}

bool config_compare(const struct config *before, const struct config *after, config_visitor *visit,
                    void *context)
{
    struct comparison comparison = {.visit = visit, .context = context};

    for (size_t i = 0; i < config_option_count; i++) {
        if (option_starts_section(i))
            compare_kind(&comparison, config_options[i].section, before, after);
    }
    return !comparison.has_failed;
}

bool config_list(const struct config *config, config_visitor *visit, void *context)
{
    return config_compare(NULL, config, visit, context);
}

struct key_list {
    char text[512];
    unsigned count;
};

static void list_fixed(void *context, const struct config_difference *difference)
{
    struct key_list *list = context;
    size_t used = strlen(list->text);
    bool is_key = difference->key != NULL;

    if (!difference->is_live)
        snprintf(list->text + used, sizeof(list->text) - used, "%s%s%s%s%s",
                 list->count++ > 0 ? ", " : "", is_key ? "" : "[", difference->title.text,
                 is_key ? "." : "]", is_key ? difference->key : "");
}

int config_check_live(const struct config *before, const struct config *after, struct error *error)
{
    struct key_list list = {0};

    if (!config_compare(before, after, list_fixed, &list))
        return error_set(error, ENOMEM, "out of memory");
    if (list.count > 0)
        return error_set(error, ERESTART, "changing %s needs a restart", list.text);
    return 0;
}

static void note_concern(void *context, const struct config_difference *difference)
{
    bool *is_concerned = context;

    *is_concerned |= difference->key == NULL || config_named_kind(difference->kind) != NULL ||
                     strcmp(difference->kind, "drain") == 0 ||
                     strcmp(difference->key, "request_timeout") == 0;
}

bool config_concerns_drain(const struct config *before, const struct config *after)
{
    bool is_concerned = false;

    return !config_compare(before, after, note_concern, &is_concerned) || is_concerned;
}

bool config_keeps_database(const struct config *after, const struct database_config *database)
{
    const struct database_config *kept = config_database(after, database->name);
    const struct config_option *url = config_find_option("database", "url", &(struct error){0});

    if (kept == NULL || strcmp(kept->url, database->url) == 0)
        return kept != NULL;

    char *old_url = text_of(url, database);
    char *new_url = text_of(url, kept);
    bool is_same = old_url != NULL && new_url != NULL && strcmp(old_url, new_url) == 0 &&
                   strcmp(old_url, URL_HIDDEN) != 0;

    free(old_url);
    free(new_url);
    return is_same;
}
