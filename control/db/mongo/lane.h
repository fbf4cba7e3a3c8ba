/*
 * The lanes' documents in weir_progress, and the transactions that hold them.
 *
 * Beside the fields that every database has, a lane has a `serial`, which each commit and each
 * fence raises. With transactions it names the `writer` and `session` that last used it. On a
 * standalone server only the first lane is used, and it has the open `intent`, if any.
 */
#pragma once

#include "db/mongo/client.h"

/* Appends the journal and the database's name, by which Weir's own documents are told apart. */
void mongo_append_owner(const struct mongo *mongo, bson_t *document);

/* Appends the lane's fields, but for `ahead`. A lane that is missing has none. */
int mongo_lane_read(struct mongo *mongo, uint32_t lane, bson_t *fields, struct error *error);

/* Changes those of the lanes that meet the condition, and returns how many they are. */
int mongo_lanes_update(struct mongo *mongo, uint32_t first, uint32_t end, const bson_t *condition,
                       const bson_t *change, struct error *error);

static inline int mongo_lane_update(struct mongo *mongo, uint32_t lane, const bson_t *condition,
                                    const bson_t *change, struct error *error)
{
    return mongo_lanes_update(mongo, lane, lane + 1, condition, change, error);
}

/* Appends the change that ends a commit, with its progress if that is not NULL. */
void mongo_lane_advance(const struct db_progress *progress, bson_t *change);

/* Checks the format of Weir's collections, and adds them if the connection may write. */
int mongo_prepare_own(struct mongo *mongo, struct error *error);

/* Adds the lanes that are missing. */
int mongo_add_lanes(struct mongo *mongo, const bool is_there[DB_LANES_MAX], struct error *error);

int mongo_deposed(struct error *error);
/* Finds out why the connection's lane was not as it expected, and returns that failure. */
int mongo_lane_lost(struct mongo *mongo, struct error *error);

int mongo_read_progress(struct db *db, db_progress_visitor *visit, void *context,
                        struct error *error);
int mongo_fence(struct db *db, uint64_t *epoch, struct error *error);

int mongo_begin(struct db *db, uint32_t lane, uint64_t epoch, struct error *error);
int mongo_commit(struct db *db, const struct db_progress *progress, struct error *error);
void mongo_rollback(struct db *db);
int mongo_begin_snapshot(struct db *db, struct error *error);
int mongo_end_snapshot(struct db *db, struct error *error);
