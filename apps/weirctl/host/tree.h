/* The kernel's files in /sys, /proc and /dev. Paths are absolute, and are taken below a root. */
#pragma once

#include "base/error.h"

#include <glob.h>
#include <limits.h>

/* A path, or the first line of a file. What does not fit is cut off. */
struct text {
    char text[PATH_MAX];
};

struct text text_of(const char *format, ...) PRINTF_LIKE(1, 2);

/* "" for this host's own. */
void tree_set_root(const char *root);

/* The path for a system call. */
struct text tree_path(const char *format, ...) PRINTF_LIKE(1, 2);

bool tree_has(const char *format, ...) PRINTF_LIKE(1, 2);

/* The file's first line, or "" if it cannot be read. */
struct text tree_read(const char *format, ...) PRINTF_LIKE(1, 2);

/* A decimal or 0x number, or -1. */
long tree_number(const char *format, ...) PRINTF_LIKE(1, 2);

/* Where the path leads, with every link followed, or "" if nowhere. */
struct text tree_resolve(const char *format, ...) PRINTF_LIKE(1, 2);

/* The last name of that. */
struct text tree_link(const char *format, ...) PRINTF_LIKE(1, 2);

/* Adds what matches to `*found`, which starts as zeros and is given to globfree(). */
void tree_find(glob_t *found, const char *format, ...) PRINTF_LIKE(2, 3);

/* The file must exist. */
int tree_write(const char *path, const char *line, struct error *error);
