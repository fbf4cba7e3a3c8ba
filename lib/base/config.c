/* Building a configuration key by key, and remembering where each came from. */
#include "base/config_private.h"
#include "base/suggest.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* One setting of a field. The newest comes first. */
struct config_note {
    struct config_note *next;
    const void *field;
    const char *origin; /* follows the text; NULL if the value was derived */
    char text[];
};

static struct escaped shown(const char *text)
{
    return log_escape((struct span){text, strlen(text)});
}

/* Returns a copy of `text` that lasts as long as the configuration. */
static const char *add_note(struct config *config, const void *field, const char *text,
                            const char *origin, struct error *error)
{
    size_t origin_bytes = origin != NULL ? strlen(origin) + 1 : 0;
    struct config_note *note = malloc(sizeof(*note) + strlen(text) + 1 + origin_bytes);

    if (note == NULL) {
        error_from_errno(error, "cannot hold the configuration");
        return NULL;
    }

    char *after_text = stpcpy(note->text, text) + 1;

    note->origin = origin != NULL ? memcpy(after_text, origin, origin_bytes) : NULL;
    note->field = field;
    note->next = config->notes;
    config->notes = note;
    return note->text;
}

const char *config_origin(const struct config *config, const void *field)
{
    for (const struct config_note *note = config->notes; note != NULL; note = note->next) {
        if (note->field == field)
            return note->origin;
    }
    return NULL;
}

void config_blame(const struct config *config, const void *field, struct error *error)
{
    const char *origin = config_origin(config, field);

    if (origin != NULL && !config->is_rendered)
        error_prefix(error, "%s", origin);
}

int config_derive(struct config *config, const char **field, const char *text, struct error *error)
{
    const struct config_option plain = {.type = OPTION_TEXT};

    if (value_quote(&plain, text) == NULL)
        return error_set(error, EINVAL, "\"%s\" has both kinds of quotes", shown(text).text);
    *field = add_note(config, field, text, NULL, error);
    return *field != NULL ? 0 : -ENOMEM;
}

#define ARRAY_OF(kind, count_max)                                   \
    offsetof(struct config, kind##s), sizeof(struct kind##_config), \
        offsetof(struct config, kind##_count), count_max

static const struct named_kind named_kinds[] = {
    {"database", "NAME", "a name, as in [database main]", ARRAY_OF(database, CONFIG_DATABASES_MAX)},
    {"keyspace", "PREFIX", "a prefix, as in [keyspace user:], or \"\" for every key",
     ARRAY_OF(keyspace, CONFIG_KEYSPACES_MAX)},
    {"statement", "NAME", "a name, as in [statement add_visit]",
     ARRAY_OF(statement, CONFIG_STATEMENTS_MAX)},
};

const struct named_kind *config_named_kind(const char *kind)
{
    for (size_t i = 0; i < ARRAY_LENGTH(named_kinds); i++) {
        if (strcmp(named_kinds[i].kind, kind) == 0)
            return &named_kinds[i];
    }
    return NULL;
}

/* Of one kind of named section, or of all the plain ones if `kind` is NULL. */
static void set_defaults(const char *kind, void *fields)
{
    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];
        struct error error;

        if (kind != NULL ? strcmp(option->section, kind) != 0
                         : config_named_kind(option->section) != NULL)
            continue;
        /* A number that is "not set" stays 0. */
        if (option_is_text(option) || option->initial[0] != '\0')
            ASSERT(option_parse(option, option->initial, (char *)fields + option->offset, &error) ==
                   0);
    }
}

struct config *config_create(struct error *error)
{
    struct config *config = calloc(1, sizeof(*config));

    if (config == NULL)
        error_from_errno(error, "cannot hold the configuration");
    else
        set_defaults(NULL, config);
    return config;
}

struct config *config_share(const struct config *config)
{
    struct config *shared = (struct config *)config;

    shared->share_count++;
    return shared;
}

void config_free(struct config *config)
{
    if (config != NULL && config->share_count-- > 0)
        return;
    while (config != NULL && config->notes != NULL) {
        struct config_note *note = config->notes;

        config->notes = note->next;
        free(note);
    }
    free(config);
}

static int find_kind(const char *typed, const char **kind, struct error *error)
{
    struct suggestion suggestion = {.typed = typed};

    for (size_t i = 0; i < config_option_count; i++) {
        *kind = config_options[i].section;
        if (strcasecmp(*kind, typed) == 0)
            return 0;
        suggest(&suggestion, *kind);
    }
    if (suggestion.best != NULL)
        return error_set(error, EINVAL, "unknown section [%s]; did you mean [%s]?",
                         shown(typed).text, suggestion.best);
    return error_set(error, EINVAL, "unknown section [%s]; weir --help-config lists them all",
                     shown(typed).text);
}

/* Curly quotes, and blanks that cannot be seen, which come with text pasted from a page. */
static bool starts_with_typography(const char *text)
{
    static const char *const marks[] = {"\u00a0", "\u200b", "\u200c", "\u200d", "\u200e",
                                        "\u200f", "\u2018", "\u2019", "\u201c", "\u201d",
                                        "\u201e", "\u202f", "\u2060", "\ufeff"};

    for (size_t i = 0; i < ARRAY_LENGTH(marks); i++) {
        if (strncmp(text, marks[i], strlen(marks[i])) == 0)
            return true;
    }
    return false;
}

/* A prefix that matches no key would leave its keys in a plain cache, and nobody would know. */
static int check_name(const char *kind, const char *name, struct error *error)
{
    for (const char *at = name; *at != '\0'; at++) {
        if (*at == ' ' || iscntrl((unsigned char)*at))
            return error_set(error, EINVAL, "%s \"%s\" has a blank or a control character in it",
                             kind, shown(name).text);
        if (starts_with_typography(at))
            return error_set(error, EINVAL,
                             "%s \"%s\" has a curly quote or an unseen blank in it; type it anew",
                             kind, shown(name).text);
        if (strcmp(at, "*") == 0 && strcmp(kind, "keyspace") == 0)
            return error_set(error, EINVAL,
                             "keyspace \"%s\" is a prefix, not a pattern; leave the * out",
                             shown(name).text);
    }
    if (strlen(name) >= KEY_BYTES_MAX)
        return error_set(error, EINVAL, "the %s's name must be shorter than %d bytes", kind,
                         KEY_BYTES_MAX);
    return 0;
}

int config_split_heading(char *heading, const char **kind, const char **name, struct error *error)
{
    char *rest = heading + strspn(heading, " \t");

    if (find_kind(strsep(&rest, " \t"), kind, error) != 0)
        return -EINVAL;

    const struct named_kind *named = config_named_kind(*kind);
    bool has_name = rest != NULL && rest[strspn(rest, " \t")] != '\0';

    if (named == NULL && has_name)
        return error_set(error, EINVAL, "[%s] takes no name", *kind);
    if (named != NULL && !has_name)
        return error_set(error, EINVAL, "[%s] needs %s", *kind, named->wanted);
    *name = has_name ? config_unwrap(rest, QUOTES) : "";
    return check_name(*kind, *name, error);
}

struct section_title section_title(const char *kind, const char *name)
{
    struct section_title title;

    if (config_named_kind(kind) == NULL)
        snprintf(title.text, sizeof(title.text), "%s", kind);
    else
        snprintf(title.text, sizeof(title.text), "%s %s", kind, name[0] != '\0' ? name : "\"\"");
    return title;
}

const void *config_section_at(const struct config *config, const char *kind, size_t index,
                              const char **name)
{
    const struct named_kind *named = config_named_kind(kind);

    *name = "";
    if (named == NULL) {
        bool is_there = (strcmp(kind, "socket") != 0 || config->socket_enabled) &&
                        (strcmp(kind, "dpdk") != 0 || config->dpdk_enabled);

        return is_there && index == 0 ? config : NULL;
    }
    if (index >= *(const size_t *)((const char *)config + named->count_offset))
        return NULL;

    const void *fields = (const char *)config + named->offset + index * named->element_bytes;

    *name = *(const char *const *)fields;
    return fields;
}

static int open_named(struct config *config, const struct named_kind *named, const char *name,
                      const char *origin, struct section *section, struct error *error)
{
    char *elements = (char *)config + named->offset;
    size_t *count = (void *)((char *)config + named->count_offset);

    for (size_t i = 0; i < *count; i++) {
        section->fields = elements + i * named->element_bytes;
        if (strcmp(*(const char **)section->fields, name) == 0)
            return 0;
    }
    if (*count == named->count_max)
        return error_set(error, EINVAL, "a node can have at most %zu [%s] sections",
                         named->count_max, section->kind);
    section->fields = elements + (*count)++ * named->element_bytes;
    set_defaults(section->kind, section->fields);

    const char **field = section->fields;

    *field = add_note(config, field, name, origin, error);
    return *field != NULL ? 0 : -ENOMEM;
}

int config_open_section(struct config *config, const char *kind, const char *name,
                        const char *origin, struct section *section, struct error *error)
{
    const struct named_kind *named = config_named_kind(kind);

    *section = (struct section){kind, config};
    if (named != NULL)
        return open_named(config, named, name, origin, section, error);
    config->socket_enabled |= strcmp(kind, "socket") == 0;
    if (strcmp(kind, "dpdk") != 0 || config->dpdk_enabled)
        return 0;
    config->dpdk_enabled = true;
    return add_note(config, &config->dpdk_enabled, "", origin, error) != NULL ? 0 : -ENOMEM;
}

const struct config_option *config_find_option(const char *kind, const char *key,
                                               struct error *error)
{
    struct suggestion suggestion = {.typed = key};
    const char *home = NULL;

    for (size_t i = 0; i < config_option_count; i++) {
        const struct config_option *option = &config_options[i];
        bool same_key = strcasecmp(option->key, key) == 0;

        if (strcmp(option->section, kind) != 0)
            home = same_key && home == NULL ? option->section : home;
        else if (same_key)
            return option;
        else
            suggest(&suggestion, option->key);
    }
    if (strcmp(kind, "database") == 0 && strcasecmp(key, "password") == 0)
        error_format(error,
                     "unknown key \"%s\" in [%s]; put the password in a file, and name that "
                     "in password_file",
                     key, kind);
    else if (home != NULL)
        error_format(error, "unknown key \"%s\" in [%s]; it belongs in [%s]", key, kind, home);
    else if (suggestion.best != NULL)
        error_format(error, "unknown key \"%s\" in [%s]; did you mean \"%s\"?", shown(key).text,
                     kind, suggestion.best);
    else
        error_format(error, "unknown key \"%s\" in [%s]; weir --help-config lists them all",
                     shown(key).text, kind);
    return NULL;
}

int config_set(struct config *config, struct section section, const struct config_option *option,
               char *value, const char *origin, bool may_replace, struct error *error)
{
    void *field = (char *)section.fields + option->offset;
    const char *earlier = config_origin(config, field);

    if (earlier != NULL && !may_replace)
        return error_set(error, EINVAL, "%s is set twice; it was first set at %s", option->key,
                         earlier);

    const char *text = add_note(config, field, value_unquote(option, value), origin, error);

    if (text == NULL)
        return -ENOMEM;

    int status = value_check(option, text, error);

    if (status == 0)
        status = option_parse(option, text, field, error);
    /* Text is not repeated, because a database's address may hold a password. */
    if (status != 0 && option_is_text(option))
        error_prefix(error, "%s", option->key);
    else if (status != 0)
        error_prefix(error, "%s = \"%s\"", option->key, shown(text).text);
    return status;
}
