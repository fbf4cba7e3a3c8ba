/* What the files that implement config.h share. */
#pragma once

#include "base/config.h"

#define VALUE_BYTES_MAX 4096
#define SQL_BYTES_MAX 65536

enum option_type {
    OPTION_TEXT,
    OPTION_SQL, /* text that is taken as it stands, and may have several lines */
    OPTION_COUNT,
    OPTION_BYTES,
    OPTION_DURATION,
    OPTION_FLAG,
    OPTION_CORES,
    OPTION_LOG_LEVEL,
    OPTION_MODE,
    OPTION_KEY_TYPE,
    OPTION_ORDER,
    OPTION_TLS,
};

/* A row of options.def. */
struct config_option {
    const char *section;
    const char *key;
    size_t offset; /* in struct config, or in the struct of a named section */
    enum option_type type;
    const char *initial;
    const char *least;
    const char *greatest;
    const char *help;
};

extern const struct config_option config_options[];
extern const size_t config_option_count;

static inline bool option_is_text(const struct config_option *option)
{
    return option->type == OPTION_TEXT || option->type == OPTION_SQL;
}

/* A text option keeps the pointer. */
int option_parse(const struct config_option *option, const char *text, void *field,
                 struct error *error);
void option_print(const struct config_option *option, const void *field, FILE *out);

/* A kind of section that has a name, and its array in struct config. Elements start with it. */
struct named_kind {
    const char *kind;
    const char *placeholder; /* for the name, in the manual */
    const char *wanted;      /* tells whoever left the name out what to write */
    size_t offset;
    size_t element_bytes;
    size_t count_offset;
    size_t count_max;
};

/* NULL if sections of this kind have no name. */
const struct named_kind *config_named_kind(const char *kind);

/* The section that keys go to: a kind such as "node", and the struct that holds its keys. */
struct section {
    const char *kind;
    void *fields;
};

/* `origin` is a place for errors, such as "weir.ini:14". Neither puts it in its own. */
int config_open_section(struct config *config, char *heading, const char *origin,
                        struct section *section, struct error *error);
int config_set(struct config *config, struct section section, const char *key, char *value,
               const char *origin, bool may_replace, struct error *error);

struct config *config_create(struct error *error);

/* Where `field` was set, or NULL if it has its default. */
const char *config_origin(const struct config *config, const void *field);

/* Points a text field at a value that follows from others. */
int config_derive(struct config *config, const char **field, const char *text, struct error *error);

/* Fills in what follows from other keys, and checks the keys against each other. */
int config_finish(struct config *config, struct error *error);
int config_check_named_sections(const struct config *config, struct error *error);
int config_check_security(const struct config *config, struct error *error);

void config_blame_either(const struct config *config, const void *field, const void *other,
                         struct error *error);

/* Fails, and points at the line of `field`, or of `other` if `field` has its default. */
#define REFUSE(field, other, ...)                                                              \
    (error_format(error, __VA_ARGS__), config_blame_either(config, &(field), &(other), error), \
     -EINVAL)
