/* Building a configuration key by key, and remembering where each came from. */
#include "base/config_private.h"
#include "base/suggest.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define QUOTES "\"'"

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

    if (origin != NULL)
        error_prefix(error, "%s", origin);
}

int config_derive(struct config *config, const char **field, const char *text, struct error *error)
{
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

void config_free(struct config *config)
{
    while (config != NULL && config->notes != NULL) {
        struct config_note *note = config->notes;

        config->notes = note->next;
        free(note);
    }
    free(config);
}

/* Takes blanks, and pairs of any of `quotes`, off both ends, in place. */
static char *unwrap(char *text, const char *quotes)
{
    for (size_t length = strlen(text); length > 0; text[length] = '\0') {
        if (isspace((unsigned char)text[length - 1])) {
            length--;
        } else if (isspace((unsigned char)text[0])) {
            text++;
            length--;
        } else if (length > 1 && strchr(quotes, text[0]) != NULL && text[length - 1] == text[0]) {
            text++;
            length -= 2;
        } else {
            break;
        }
    }
    return text;
}

static int find_kind(const char *typed, struct section *section, struct error *error)
{
    struct suggestion suggestion = {.typed = typed};

    for (size_t i = 0; i < config_option_count; i++) {
        section->kind = config_options[i].section;
        if (strcasecmp(section->kind, typed) == 0)
            return 0;
        suggest(&suggestion, section->kind);
    }
    if (suggestion.best != NULL)
        return error_set(error, EINVAL, "unknown section [%s]; did you mean [%s]?",
                         shown(typed).text, suggestion.best);
    return error_set(error, EINVAL, "unknown section [%s]; weir --help-config lists them all",
                     shown(typed).text);
}

static int open_named(struct config *config, const struct named_kind *named, const char *name,
                      const char *origin, struct section *section, struct error *error)
{
    char *elements = (char *)config + named->offset;
    size_t *count = (void *)((char *)config + named->count_offset);

    for (const char *at = name; *at != '\0'; at++) {
        if (*at == ' ' || iscntrl((unsigned char)*at))
            return error_set(error, EINVAL, "%s \"%s\" has a blank or a control character in it",
                             section->kind, shown(name).text);
    }
    if (strlen(name) >= KEY_BYTES_MAX)
        return error_set(error, EINVAL, "the %s's name must be shorter than %d bytes",
                         section->kind, KEY_BYTES_MAX);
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

int config_open_section(struct config *config, char *heading, const char *origin,
                        struct section *section, struct error *error)
{
    char *name = heading + strspn(heading, " \t");
    const char *kind = strsep(&name, " \t");
    bool has_name = name != NULL && name[strspn(name, " \t")] != '\0';
    int status = find_kind(kind, section, error);

    if (status != 0)
        return status;

    const struct named_kind *named = config_named_kind(section->kind);

    if (named == NULL) {
        if (has_name)
            return error_set(error, EINVAL, "[%s] takes no name", section->kind);
        config->socket_enabled |= strcmp(section->kind, "socket") == 0;
        section->fields = config;
        if (strcmp(section->kind, "dpdk") != 0 || config->dpdk_enabled)
            return 0;
        config->dpdk_enabled = true;
        return add_note(config, &config->dpdk_enabled, "", origin, error) != NULL ? 0 : -ENOMEM;
    }
    if (!has_name)
        return error_set(error, EINVAL, "[%s] needs %s", section->kind, named->wanted);
    return open_named(config, named, unwrap(name, QUOTES), origin, section, error);
}

static const struct config_option *find_option(const char *kind, const char *key,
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
    if (home != NULL)
        error_format(error, "unknown key \"%s\" in [%s]; it belongs in [%s]", key, kind, home);
    else if (suggestion.best != NULL)
        error_format(error, "unknown key \"%s\" in [%s]; did you mean \"%s\"?", shown(key).text,
                     kind, suggestion.best);
    else
        error_format(error, "unknown key \"%s\" in [%s]; weir --help-config lists them all",
                     shown(key).text, kind);
    return NULL;
}

/* Whatever its source, a value must survive being written to a file and read again. */
static int check_writable(const char *value, struct error *error)
{
    if (strlen(value) > VALUE_BYTES_MAX)
        return error_set(error, EINVAL, "is longer than %d bytes", VALUE_BYTES_MAX);
    for (const char *at = value; *at != '\0'; at++) {
        if (iscntrl((unsigned char)*at) && *at != '\t')
            return error_set(error, EINVAL, "has a control character in it");
        if (strchr(";#", *at) != NULL && (at == value || isspace((unsigned char)at[-1])))
            return error_set(error, EINVAL, "has a \"%c\" that would start a comment", *at);
    }
    return 0;
}

static int check_sql_writable(const char *sql, struct error *error)
{
    if (strlen(sql) > SQL_BYTES_MAX)
        return error_set(error, EINVAL, "is longer than %d bytes", SQL_BYTES_MAX);
    for (const char *at = sql; *at != '\0'; at++) {
        if (iscntrl((unsigned char)*at) && *at != '\t' && *at != '\n')
            return error_set(error, EINVAL, "has a control character in it");
        if (*at == '\n' && !isspace((unsigned char)at[1]))
            return error_set(error, EINVAL, "every line but its first must be indented");
    }
    return 0;
}

int config_set(struct config *config, struct section section, const char *key, char *value,
               const char *origin, bool may_replace, struct error *error)
{
    const struct config_option *option = find_option(section.kind, key, error);

    if (option == NULL)
        return -EINVAL;

    void *field = (char *)section.fields + option->offset;
    const char *earlier = config_origin(config, field);

    if (earlier != NULL && !may_replace)
        return error_set(error, EINVAL, "%s is set twice; it was first set at %s", option->key,
                         earlier);

    bool is_sql = option->type == OPTION_SQL;
    const char *text = add_note(config, field, unwrap(value, is_sql ? "" : QUOTES), origin, error);

    if (text == NULL)
        return -ENOMEM;

    int status = is_sql ? check_sql_writable(text, error) : check_writable(text, error);

    if (status == 0)
        status = option_parse(option, text, field, error);
    /* Text is not repeated, because a database's address may hold a password. */
    if (status != 0 && option_is_text(option))
        error_prefix(error, "%s", option->key);
    else if (status != 0)
        error_prefix(error, "%s = \"%s\"", option->key, shown(text).text);
    return status;
}
