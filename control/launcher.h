/* Starts weir-dataplane as a child, and notices when a dataplane has gone. */
#pragma once

#include "base/config.h"

#include <limits.h>
#include <sys/types.h>

struct launcher {
    const char *data_dir;
    char program[PATH_MAX];
    char *config_text;
    pid_t child; /* 0 if there is none */
};

/* The program is the one beside this process's own. */
int launcher_init(struct launcher *launcher, const struct config *config, struct error *error);
void launcher_destroy(struct launcher *launcher);

/* For the next dataplane. Takes the text. */
void launcher_replace_config(struct launcher *launcher, char *config_text);

int launcher_start(struct launcher *launcher, struct error *error);

/* Returns true, once, when the child has ended. `wait_status` is then as waitpid() gives it. */
bool launcher_reap(struct launcher *launcher, int *wait_status);

/* Whether any dataplane, our child or not, is starting, serving or stopping in data_dir. */
bool launcher_is_occupied(const struct launcher *launcher);
