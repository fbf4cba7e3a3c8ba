/* Between a keyspace's items and its collection's documents. Does no I/O. */
#pragma once

#include "db/mongo/schema.h"

static inline bool mongo_is_whole_document(const struct keyspace_config *keyspace)
{
    return strcmp(keyspace->value_columns, "*") == 0;
}

/* What the key's field holds for this key, or missing if it cannot hold it. */
bson_value_t mongo_row_key(const struct mongo_collection *collection,
                           const struct keyspace_config *keyspace, struct span key);

/* Appends the document that a DB_PUT leaves. `before` may be missing. Can give DB_REFUSED. */
int mongo_row_put(const struct mongo_collection *collection, const struct db_write *write,
                  bson_value_t before, bson_t *after, struct error *error);

/* Visits the document as a row, unless its value_column is missing or null. */
void mongo_row_visit(const struct keyspace_config *keyspace, bson_value_t document, size_t index,
                     db_row_visitor *visit, void *context);
