/*
 * MongoDB's query and update operators, worked out in memory. Does no I/O.
 *
 * Filters and changes are in the form that template.h gives them, which the server would take too.
 * Every field of a filter has a document of operators, as in {"n": {"$eq": 1}}, and $push and
 * $addToSet always have $each.
 */
#pragma once

#include "db/mongo/value.h"

/* Fields in one change, and parts in one dotted path. */
#define MONGO_CHANGE_PATHS_MAX 256
#define MONGO_PATH_PARTS_MAX 32

bool mongo_matches(bson_value_t document, bson_value_t filter);

/* Whether $pull with this operand takes the element out. */
bool mongo_is_pulled(bson_value_t element, bson_value_t operand);

/* Appends the changed document to `after`, or gives DB_REFUSED where the server would refuse. */
int mongo_change(bson_value_t before, bson_value_t change, bson_t *after, struct error *error);

/* Likewise the document that an upsert adds. It has an _id only if the filter names one. */
int mongo_upsert(bson_value_t filter, bson_value_t change, bson_t *after, struct error *error);
