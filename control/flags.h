/* weir's command line: its own flags, and memcached's. */
#pragma once

#include "base/error.h"

#define OVERRIDES_MAX 4096

struct flags {
    enum { ACTION_RUN, ACTION_CHECK, ACTION_HELP, ACTION_HELP_CONFIG, ACTION_VERSION } action;
    const char *config_path;
    const char *backup_path; /* to restore, instead of running */
    bool may_replace;
    const char *user;
    const char *pid_path;
    bool daemonize;
    unsigned verbosity;
    size_t override_count;
    char *overrides[OVERRIDES_MAX]; /* for config_load() */
};

/* Call flags_free() whatever it returns. */
int flags_parse(struct flags *flags, int argc, char **argv, struct error *error);
/* Takes "section.key=value". */
int flags_add_override(struct flags *flags, struct error *error, const char *format, ...)
    PRINTF_LIKE(3, 4);

void flags_free(struct flags *flags);

void flags_print_help(void);
