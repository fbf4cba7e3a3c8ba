/* The control process's place in the system: its user, its folder, its terminal. */
#pragma once

#include "base/config.h"

/* Gives up root for good. Anyone else stays who they are. */
int process_become(const char *user, struct error *error);

/* Makes data_dir if it is missing, and locks it. Returns the lock's descriptor. */
int process_claim_data_dir(const struct config *config, struct error *error);

/*
 * Returns in a new session, with the descriptor for process_announce_ready(). The caller's own
 * process exits when that is called, or fails when the new one ends first. Unless `keep_stderr`,
 * the log goes to a file in data_dir.
 */
int process_daemonize(const char *data_dir, bool keep_stderr, struct error *error);

/* `daemon_fd` is -1 in the foreground. */
void process_announce_ready(int daemon_fd);

int process_write_pid(const char *path, struct error *error);
