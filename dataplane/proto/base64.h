/* Base 64 for the keys of meta commands, as lenient as memcached's. */
#pragma once

#include "base/util.h"

#define BASE64_BYTES(length) (((length) + 2) / 3 * 4)

/* Returns the end of what it wrote. */
char *base64_encode(char *at, struct span bytes);

/*
 * Writes fewer bytes than `text` has, and returns their number, or 0 if `text` is invalid. Foreign
 * characters are ignored, and so is all that follows a padded group.
 */
size_t base64_decode(char *bytes, struct span text);
