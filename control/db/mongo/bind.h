/* Turning the parts of a template into BSON, which is also how they are checked. */
#pragma once

#include "db/mongo/value.h"

#include <jansson.h>

#define MONGO_PARAMETERS_MAX 32766

struct mongo_binding {
    json_t *arguments; /* NULL to check the template, with a stand-in for each */
    uint32_t parameter_max;
    uint64_t bytes; /* of the values so far */
    struct error *error;
};

/* Each appends to `out`, or returns false with the cause. */
bool mongo_bind_document(struct mongo_binding *binding, json_t *document, bson_t *out);
bool mongo_bind_filter(struct mongo_binding *binding, json_t *filter, bson_t *out);
bool mongo_bind_change(struct mongo_binding *binding, json_t *change, bson_t *out);

/* Whether the paths are the same, or one leads through the other. */
bool mongo_paths_overlap(const char *a, const char *b);
