/* What a node's configuration is made from: its file as it was read, its flags, and later edits. */
#pragma once

#include "base/config.h"
#include "base/config_file.h"
#include "flags.h"

#include <jansson.h>

#define SOURCE_EDITS_MAX 4096

struct source {
    const struct flags *flags;
    const char *path;
    struct config_file file; /* with all that has been unset turned into comments */
    /* Objects with a rising "serial", whether it "sets", and its "text". None overrides another. */
    json_t *edits;
    uint64_t last_serial;
};

/* Each leaves something to free, even on failure. `path` may be NULL, and must last. */
int source_read(struct source *source, const struct flags *flags, const char *path,
                struct error *error);
int source_copy(struct source *source, const struct source *from, struct error *error);
void source_free(struct source *source);

/* `text` is as config_edit_parse() takes it. */
int source_edit(struct source *source, const char *text, bool sets, struct error *error);

struct config *source_build(const struct source *source, struct error *error);

/* Those with a higher serial, as an array that the caller owns. */
json_t *source_edits_after(const struct source *source, uint64_t serial);
