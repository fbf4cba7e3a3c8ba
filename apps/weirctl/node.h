/* Finding the node that the command line means, and asking it. */
#pragma once

#include "command.h"

#include <limits.h>

#define INSTALLED_CONFIG "/etc/weir/weir.ini"

struct place {
    char data_dir[PATH_MAX];
    char journal_path[PATH_MAX]; /* where it is unless a configuration says otherwise */
};

/* NULL if the node is not known by its configuration. */
const char *node_config_path(const struct invocation *invocation);

/* Works whether the node runs or not. */
enum exit_code node_find(const struct invocation *invocation, struct place *place,
                         struct error *error);

/*
 * Sends a NODE_COMMAND or a QUERY, and prints its notes. Takes `operands`, an array of strings, or
 * NULL for none. There may be a `*result` even after a failure.
 */
enum exit_code node_ask(const struct invocation *invocation, const char *words, json_t *operands,
                        json_t **result, struct error *error);

/* Sends the command as it was typed. */
command_function node_forward;
