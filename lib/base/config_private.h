/* What the files that implement config.h share. */
#pragma once

#include "base/config_compare.h"

#define VALUE_BYTES_MAX 4096
#define SQL_BYTES_MAX 65536
#define QUOTES "\"'"

enum option_type {
    OPTION_TEXT,
    OPTION_SQL, /* text that is taken as it stands, and may have several lines */
    OPTION_URL, /* text that may have a password in it */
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
    bool is_live;
};

extern const struct config_option config_options[];
extern const size_t config_option_count;

static inline bool option_is_text(const struct config_option *option)
{
    return option->type == OPTION_TEXT || option->type == OPTION_SQL || option->type == OPTION_URL;
}

/* A text option keeps the pointer. */
int option_parse(const struct config_option *option, const char *text, void *field,
                 struct error *error);
void option_print(const struct config_option *option, const void *field, FILE *out);
bool option_is_unset(const struct config_option *option, const void *field);
bool option_equals(const struct config_option *option, const void *field, const void *other);
bool option_starts_section(size_t index);

const struct config_option *config_find_option(const char *kind, const char *key,
                                               struct error *error);

static inline bool is_quote(char letter)
{
    return letter == '"' || letter == '\'';
}

static inline bool starts_comment(char letter)
{
    return letter == ';' || letter == '#';
}

/* The first such letter at the start or after a blank, or else the text's end. */
const char *find_comment(const char *text);

/* These two take blanks and quotes off both ends, in place: any pairs of `quotes`, or a value's. */
char *config_unwrap(char *text, const char *quotes);
char *value_unquote(const struct config_option *option, char *written);

/* Whatever its source, a value must survive being written to a file and read again. */
int value_check(const struct config_option *option, const char *text, struct error *error);

/* What goes on both sides of it there. NULL if it fails that check. */
const char *value_quote(const struct config_option *option, const char *text);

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

/* `*name` is empty or points into `heading`, which is without its brackets. */
int config_split_heading(char *heading, const char **kind, const char **name, struct error *error);
struct section_title section_title(const char *kind, const char *name);

/* The struct that holds the keys of each section of a kind in turn, and then NULL. */
const void *config_section_at(const struct config *config, const char *kind, size_t index,
                              const char **name);

/* `origin` is a place for errors, such as "weir.ini:14". Neither puts it in its own. */
int config_open_section(struct config *config, const char *kind, const char *name,
                        const char *origin, struct section *section, struct error *error);
int config_set(struct config *config, struct section section, const struct config_option *option,
               char *value, const char *origin, bool may_replace, struct error *error);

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
