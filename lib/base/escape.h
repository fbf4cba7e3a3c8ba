/* Making bytes from outside safe to show. Whatever is not safe becomes \xNN. */
#pragma once

#include "base/util.h"

#define ESCAPED_KEY_BYTES (4 * 250 + 1)

struct escaped_key {
    char text[ESCAPED_KEY_BYTES];
};

/* Printable ASCII without quotes. No key is cut short, so unescape() gives it back. */
struct escaped_key escape_key(struct span key);

/* The same for bytes of any length. What does not fit ends in "...". `size` is at least 4. */
void escape_bytes(char *out, size_t size, struct span raw);

/*
 * Likewise for words that may quote such bytes, as a database's do. UTF-8 stays, apart from
 * controls, line breaks, and the marks that are invisible or change the direction of writing.
 */
void escape_text(char *out, size_t size, struct span raw);

/* Turns each \xNN into its byte. Returns the whole length, even if that is more than `size`. */
size_t unescape(char *out, size_t size, struct span text);
