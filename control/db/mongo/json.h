/* Between JSON and BSON. Does no I/O. */
#pragma once

#include "db/mongo/value.h"

#include <jansson.h>

/* The server takes 100 levels, and a document is wrapped in a few more on its way there. */
#define MONGO_JSON_DEPTH_MAX 64

/* An array or an object, with jansson's `flags`. NULL if it repeats a name or is too deep. */
json_t *mongo_load_json(struct span text, size_t flags, struct error *error);

/*
 * Takes a scalar as it is, or as the Extended JSON `type`, such as "$oid", if that is not NULL.
 * Returns false if it cannot be that. A string borrows the scalar's bytes.
 */
bool mongo_from_json_scalar(json_t *scalar, const char *type, bson_value_t *value);

/* Appends the members of an object in Extended JSON. Gives DB_REFUSED for other text. */
int mongo_parse_object(struct span text, bson_t *document, struct error *error);

/* Prints relaxed Extended JSON without spaces. Returns false if a string is not UTF-8. */
bool mongo_print(FILE *out, bson_value_t value);

/* Whether it is an integer in its one canonical spelling. */
bool mongo_parse_integer(struct span text, int64_t *integer);

#define MONGO_REAL_BYTES 32

/* With the fewest digits that read back the same, and never so that it looks like an integer. */
void mongo_spell_real(double real, char text[MONGO_REAL_BYTES]);
