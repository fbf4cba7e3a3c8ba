/* What the journal's commands share. */
#pragma once

#include "journal/rewrite.h"

#include <jansson.h>

/* What a journal holds, and the size that it needs. */
json_t *journal_describe(const char *path, const struct rewrite *rewrite);
