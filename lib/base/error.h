/*
 * A failure in words, for the person who must act on it: the thing, the cause and the remedy.
 * A function that can fail returns a negative errno (or NULL) and fills one in.
 */
#pragma once

#include "base/util.h"

struct error {
    char text[1024];
};

void error_format(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Sets the text and yields -code, so that a caller can write `return error_set(...)`. */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), -(code))

/* Sets the text, followed by errno's description. Returns -errno. */
int error_from_errno(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Puts context in front of the text, as in "context: text". */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
