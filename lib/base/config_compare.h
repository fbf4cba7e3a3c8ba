/* A configuration key by key, and how two differ. No value that is given out has a password. */
#pragma once

#include "base/config.h"

/* As in a heading, without the brackets. */
struct section_title {
    char text[KEY_BYTES_MAX + 32];
};

struct config_difference {
    const char *kind;
    const char *name; /* empty for a section without one */
    struct section_title title;
    const char *key; /* NULL for a whole section, of which one side then has NULL for a value */
    const char *before;
    const char *after;
    bool is_live; /* a running node can make this change */
};

/* The difference lasts until it returns. */
typedef void config_visitor(void *context, const struct config_difference *difference);

/* These return false if memory ran out. The order of sections does not count. */
bool config_compare(const struct config *before, const struct config *after, config_visitor *visit,
                    void *context);

/* Visits every key, with its value as `after`. */
bool config_list(const struct config *config, config_visitor *visit, void *context);

/* Prints the line of a file that gives one of those values, unless it means "not set". */
void config_print_setting(const char *title, const char *key, const char *value, FILE *out);

/* Fails with the names of the keys that differ and are not live. */
int config_check_live(const struct config *before, const struct config *after, struct error *error);

/* Whether they differ in more than keys that control's drain and loader never read. */
bool config_concerns_drain(const struct config *before, const struct config *after);

/* Whether `after` has a database of that name whose URL differs at most in its secrets. */
bool config_keeps_database(const struct config *after, const struct database_config *database);
