/* JSON to and from SQL's values. Numbers keep their spelling, and so all their digits. */
#pragma once

#include "base/error.h"
#include "db/sql/text.h"
#include "db/sql/value.h"

#include <jansson.h>

/* Owns the strings that have been decoded. Starts as all zeros. */
struct sql_strings {
    json_t *array;
};

void sql_strings_free(struct sql_strings *strings);

struct sql_columns {
    const struct sql_column *columns;
    size_t count;
    sql_fitter *fit;
};

/* These two return DB_REFUSED if the JSON is at fault. The values point into it, and `strings`. */

/* Gives each column its member of the object, or NULL. */
int sql_split_object(struct span object, struct sql_columns columns, struct sql_value *values,
                     struct sql_strings *strings, struct error *error);
int sql_split_arguments(struct span array, struct sql_value *values, size_t count,
                        struct sql_strings *strings, struct error *error);

/* Adds the object of a row's cells to `object`. Returns NULL, or why there can be none. */
const char *sql_join_object(struct sql_columns columns, const struct sql_value *cells,
                            struct text *object);

/* Returns DB_REFUSED. */
int sql_refuse_column(const struct sql_column *column, const char *what, const char *fault,
                      struct error *error);
