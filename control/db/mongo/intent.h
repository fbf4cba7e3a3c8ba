/*
 * Commits on a standalone server, which has no transactions.
 *
 * The plan and the progress are stored in weir_intent. One write to the first lane then marks them
 * as its `intent`, and from there on the commit will happen: if its connection fails, the next
 * fence finishes it. The plan is taken a stage at a time, and the lane says which. A last write
 * stores the progress and clears the mark. If the server refuses a step, the lane says so, and the
 * steps before it are taken backwards in the same way.
 *
 * Each of these writes to the lane is conditional on its serial, so only one connection can go on.
 * Only the mark and the sweep at the end wait for the disk. The server's journal keeps the order of
 * writes, so a crash in between leaves what a failed connection could have left.
 */
#pragma once

#include "db/mongo/plan.h"

/* Commits the workspace, if the first lane still has the connection's serial. */
int mongo_intent_commit(struct mongo *mongo, const struct db_progress *progress,
                        struct error *error);

/* Finishes an intent whose writer can do no more, unless it is missing, and drops stale parts. */
int mongo_intent_recover(struct mongo *mongo, bson_value_t intent, struct error *error);

/* Changes the first lane. Fails if another connection has taken it over. */
int mongo_intent_update(struct mongo *mongo, const bson_t *change, struct error *error);

/* Call it before sending steps. Fails if the open intent, if any, is no longer this one's. */
int mongo_intent_hold(struct mongo *mongo, struct error *error);

/*
 * Call it after a read. Waits for an open intent that might be undone, and clears `*is_sound` if
 * any was undone since the last call.
 */
int mongo_intent_outlast(struct mongo *mongo, bool *is_sound, struct error *error);

/* The stored form: a document with the steps and the progress, cut into parts. */
int mongo_intent_store(struct mongo *mongo, const bson_oid_t *id, const bson_t *content,
                       struct error *error);
/* The caller destroys `*content`. */
int mongo_intent_load(struct mongo *mongo, bson_value_t intent, bson_t **content,
                      struct error *error);
/* Drops the parts of intents that were made before the connection's serial. */
int mongo_intent_sweep(struct mongo *mongo, struct error *error);

/*
 * Takes the steps of one stage, which may have been taken in part unless `is_fresh`. With
 * DB_REFUSED, no step from number `*end` on has been taken.
 */
int mongo_take_stage(struct mongo *mongo, const struct mongo_step *steps, size_t count,
                     bool is_fresh, size_t *end, struct error *error);
/* Takes them backwards. */
int mongo_undo_stage(struct mongo *mongo, const struct mongo_step *steps, size_t count,
                     struct error *error);
