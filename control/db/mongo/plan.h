/*
 * A plan: the steps that take the server's documents to a workspace's. Each says what one document
 * is before and after it, so it can be taken again, or backwards. It is plain BSON, to be stored.
 */
#pragma once

#include "db/mongo/workspace.h"

struct mongo_step {
    const char *collection;
    bson_value_t id;
    /* Only the fields that change, unless it is whole. A whole one may lack either. */
    bson_value_t before;
    bson_value_t after;
    bson_value_t seen; /* it is taken only if its fields are as here, unless this is missing */
    size_t number;
    uint32_t stage;
    bool is_whole;
};

/* Appends the steps to an array. Returns whether a validator or an index might refuse one. */
bool mongo_make_plan(const struct mongo_workspace *workspace, bson_t *plan);

/* The steps borrow from the plan. The caller frees them, with bson_free. */
struct mongo_step *mongo_read_plan(bson_value_t plan, size_t *count);

/* Whether the document, which may be missing, is as the step leaves it. */
bool mongo_step_is_taken(const struct mongo_step *step, bson_value_t document);

struct mongo_outcome {
    bool has_missed;   /* the document of some step was not as it was seen */
    size_t refused_at; /* with DB_REFUSED, the number of that step */
};

/* Takes the steps in order, in bulk. */
int mongo_send(struct mongo *mongo, const struct mongo_step *steps, size_t count,
               bool skips_validation, struct mongo_outcome *outcome, struct error *error);

/* In a server's transaction: sends what the workspace has, and empties it. */
int mongo_flush(struct mongo *mongo, struct error *error);
