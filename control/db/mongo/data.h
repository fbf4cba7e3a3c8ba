/* The operations of db.h on rows, statements and entries. */
#pragma once

#include "db/mongo/plan.h"

/* A key that the collection cannot hold wants nothing, and finds nothing. */
void mongo_want_row(struct mongo_workspace *workspace, struct mongo_collection *collection,
                    const struct keyspace_config *keyspace, struct span key);
struct mongo_document *mongo_find_row(struct mongo_workspace *workspace,
                                      struct mongo_collection *collection,
                                      const struct keyspace_config *keyspace, struct span key);

int mongo_apply(struct db *db, const struct db_write *writes, size_t count, struct error *error);
int mongo_read(struct db *db, const struct keyspace_config *keyspace, const struct span *keys,
               size_t count, db_row_visitor *visit, void *context, struct error *error);

int mongo_add_entries(struct db *db, const struct db_entry *entries, size_t count,
                      struct error *error);
int mongo_remove_entries(struct db *db, uint64_t commit, struct error *error);
int mongo_read_entries(struct db *db, const struct db_entry_query *query, db_entry_visitor *visit,
                       void *context, struct error *error);
