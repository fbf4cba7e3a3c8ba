/*
 * Taking one stage of an intent, so that it does not matter how much of it was taken before.
 *
 * Each write is conditional on what its fields were last seen to hold. If one finds otherwise, the
 * documents are read again, and the steps that they do not show yet are sent again.
 */
#include "db/mongo/intent.h"

/* The last round has no conditions, so that another writer cannot hold the drain up for ever. */
#define ROUNDS_MAX 4

struct stage {
    struct mongo *mongo;
    const struct mongo_step *steps;
    size_t count;
    bool skips_validation;
    size_t end; /* past the last step that was seen to be taken, or the one that was refused */
};

static int read_documents(const struct stage *stage, struct mongo_workspace *workspace,
                          struct mongo_document **documents, struct error *error)
{
    for (size_t i = 0; i < stage->count; i++) {
        const struct mongo_step *step = &stage->steps[i];
        struct mongo_collection *collection = NULL;
        int status = mongo_collection(stage->mongo, step->collection, &collection, error);

        if (status != 0)
            return status;
        if (!mongo_exists(step->id))
            return error_set(error, EBADMSG, "a step in " MONGO_INTENTS " names no document");
        mongo_want_id(workspace, collection, step->id);
        documents[i] = mongo_workspace_get(workspace, collection, step->id);
    }

    int status = mongo_fetch(workspace, error);

    return status == DB_REFUSED ? -EIO : status;
}

/* Fits a step to the document as it is. Returns false if there is nothing to do. */
static bool refit(struct mongo_step *step, bson_value_t document)
{
    if (step->is_whole)
        step->before = document;
    step->seen = document;
    /* If another writer has deleted it, it is as if that had come after the step. */
    return step->is_whole || mongo_exists(document);
}

static int send_what_is_left(struct stage *stage, bool is_conditional,
                             struct mongo_outcome *outcome, struct error *error)
{
    struct mongo_workspace *workspace = mongo_workspace_new(stage->mongo);
    struct mongo_document **documents = bson_malloc(stage->count * sizeof(void *));
    struct mongo_step *left = bson_malloc(stage->count * sizeof(*left));
    size_t count = 0;
    int status = read_documents(stage, workspace, documents, error);

    for (size_t i = 0; status == 0 && i < stage->count; i++) {
        bson_value_t document = mongo_current(documents[i]);

        left[count] = stage->steps[i];
        if (mongo_step_is_taken(&left[count], document)) {
            stage->end = left[count].number + 1;
        } else if (refit(&left[count], document)) {
            if (!is_conditional)
                left[count].seen = MONGO_MISSING;
            count++;
        }
    }
    if (status == 0)
        status = mongo_send(stage->mongo, left, count, stage->skips_validation, outcome, error);
    bson_free(left);
    bson_free(documents);
    mongo_workspace_free(&workspace);
    return status;
}

static int send_all(const struct stage *stage, struct mongo_outcome *outcome, struct error *error)
{
    struct mongo_step *steps = bson_malloc(stage->count * sizeof(*steps));

    for (size_t i = 0; i < stage->count; i++) {
        steps[i] = stage->steps[i];
        steps[i].seen = steps[i].before;
    }

    int status = mongo_send(stage->mongo, steps, stage->count, false, outcome, error);

    bson_free(steps);
    return status;
}

static int take(struct stage *stage, bool is_fresh, struct error *error)
{
    struct mongo_outcome outcome = {.has_missed = true};
    int status = is_fresh ? send_all(stage, &outcome, error) : 0;

    for (unsigned round = 1; status == 0 && outcome.has_missed && round <= ROUNDS_MAX; round++) {
        if (is_fresh && round == 1)
            log_warning("database \"%s\": another writer changed fields while Weir was changing "
                        "them, which is not safe on a standalone server",
                        stage->mongo->request.config->name);
        status = send_what_is_left(stage, round < ROUNDS_MAX, &outcome, error);
    }
    stage->end = max_u64(stage->end, outcome.refused_at);
    return status;
}

int mongo_take_stage(struct mongo *mongo, const struct mongo_step *steps, size_t count,
                     bool is_fresh, size_t *end, struct error *error)
{
    struct stage stage = {.mongo = mongo, .steps = steps, .count = count};
    int status = take(&stage, is_fresh, error);

    *end = stage.end;
    return status;
}

int mongo_undo_stage(struct mongo *mongo, const struct mongo_step *steps, size_t count,
                     struct error *error)
{
    struct mongo_step *reversed = bson_malloc(count * sizeof(*reversed));
    struct stage stage = {.mongo = mongo, .steps = reversed, .count = count};

    for (size_t i = 0; i < count; i++) {
        const struct mongo_step *step = &steps[count - 1 - i];

        reversed[i] = *step;
        reversed[i].before = step->after;
        reversed[i].after = step->before;
    }

    int status = take(&stage, false, error);

    /* A document may have been there before its collection's validator was. */
    if (status == DB_REFUSED) {
        stage.skips_validation = true;
        status = take(&stage, false, error);
    }
    if (status == DB_REFUSED || status == -EACCES)
        error_prefix(error, "cannot put a document back as it was before a refused commit");
    bson_free(reversed);
    return status;
}
