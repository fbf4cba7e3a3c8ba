/* Unix sockets, locks and files in a node's data_dir, however long its path is. */
#pragma once

#include "base/error.h"

/* The first three return a blocking descriptor, or a negative errno. */

/* Replaces any old socket of that name, so hold the matching lock first. Owner only. */
int local_listen(const char *directory, const char *name, struct error *error);
int local_connect(const char *directory, const char *name, struct error *error);

/* The lock lasts until the descriptor is closed. Returns -EWOULDBLOCK if another process has it. */
int local_lock(const char *directory, const char *name, struct error *error);

/* Makes the file's name durable. Returns 0 or a negative errno. */
int local_sync_folder_of(const char *path);

/* Removes the file for good, if it is there. Returns 0 or a negative errno. */
int local_remove(const char *directory, const char *name, struct error *error);
