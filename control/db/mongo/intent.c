#include "db/mongo/intent.h"

#include "base/clock.h"
#include "db/mongo/lane.h"

/* An intent that is being carried out. */
struct run {
    struct mongo *mongo;
    bson_value_t content;
    struct mongo_step *steps;
    size_t count;
    /* Going forwards, the steps before this one are taken. Going back, none from it on is. */
    size_t at;
    bool is_undoing;
    bool is_fresh; /* nothing of the stage at hand has been sent */
};

/* Returns whether the lane still had the connection's serial. */
static int update_lane(struct mongo *mongo, const bson_t *change, struct error *error)
{
    MONGO_LOCAL(condition);

    BSON_APPEND_INT64(&condition, "serial", mongo->serial);

    int matched = mongo_lane_update(mongo, 0, &condition, change, error);

    return matched == DB_BUSY ? DB_AWAY : matched;
}

int mongo_intent_update(struct mongo *mongo, const bson_t *change, struct error *error)
{
    uint64_t start_ns = clock_monotonic_ns();
    int matched = update_lane(mongo, change, error);

    if (matched == 0)
        return error_set(error, -DB_AWAY, "another connection has taken the commit over");
    if (matched > 0 && mongo->held_ns != 0)
        mongo->held_ns = start_ns;
    return matched < 0 ? matched : 0;
}

/* Names this connection as the one that a fence must wait for. */
static int sign(struct mongo *mongo, struct error *error)
{
    int64_t timeout_ms = (int64_t)(mongo->request.config->timeout / NS_PER_MS);
    MONGO_LOCAL(change);

    BCON_APPEND(&change, "$set", "{", "intent.writer", BCON_UTF8(mongo->name), "intent.timeout_ms",
                BCON_INT64(timeout_ms), "intent.stopped_ms", BCON_INT64(0), "}");
    return mongo_intent_update(mongo, &change, error);
}

int mongo_intent_hold(struct mongo *mongo, struct error *error)
{
    int status = 0;

    /* The answer to a check can itself be too old, if the process was stopped meanwhile. */
    while (status == 0 && mongo->held_ns != 0 &&
           clock_monotonic_ns() - mongo->held_ns > mongo->request.config->timeout)
        status = sign(mongo, error);
    return status;
}

static int note_place(const struct run *run, struct error *error)
{
    MONGO_LOCAL(change);

    BCON_APPEND(&change, "$set", "{", "intent.at", BCON_INT64((int64_t)run->at), "intent.undoing",
                BCON_BOOL(run->is_undoing), "}");
    return mongo_intent_update(run->mongo, &change, error);
}

static int go_forwards(struct run *run, struct error *error)
{
    int status = 0;

    while (status == 0 && run->at < run->count) {
        const struct mongo_step *first = &run->steps[run->at];
        size_t count = 1;
        size_t end = 0;

        while (run->at + count < run->count && first[count].stage == first->stage)
            count++;
        status = mongo_take_stage(run->mongo, first, count, run->is_fresh, &end, error);
        run->at = status == DB_REFUSED ? end : run->at + count;
        run->is_fresh = true;
        if (status == 0 && run->at < run->count)
            status = note_place(run, error);
    }
    return status;
}

static int go_back(struct run *run, struct error *error)
{
    int status = 0;

    run->is_undoing = true;
    while (status == 0 && run->at > 0) {
        size_t first = run->at - 1;

        while (first > 0 && run->steps[first - 1].stage == run->steps[first].stage)
            first--;
        status = note_place(run, error);
        if (status == 0)
            status = mongo_undo_stage(run->mongo, &run->steps[first], run->at - first, error);
        run->at = first;
    }
    return status;
}

static int clear(const struct run *run, struct error *error)
{
    bson_value_t lsn = mongo_field(run->content, "lsn");
    struct db_progress progress = {
        .lsn = (uint64_t)mongo_integer(lsn),
        .ahead = mongo_bytes(mongo_field(run->content, "ahead")),
    };
    MONGO_LOCAL(change);

    if (run->is_undoing)
        BCON_APPEND(&change, "$inc", "{", "serial", BCON_INT64(1), "undone", BCON_INT64(1), "}");
    else
        mongo_lane_advance(mongo_exists(lsn) ? &progress : NULL, &change);
    BCON_APPEND(&change, "$unset", "{", "intent", "", "}");

    int status = mongo_intent_update(run->mongo, &change, error);

    run->mongo->serial++;
    /* So the sweep is durable, and with it all that came before. */
    run->mongo->held_ns = 0;
    return status != 0 ? status : mongo_intent_sweep(run->mongo, error);
}

/* Gives DB_REFUSED only when all is undone, and never DB_BUSY. */
static int carry_out(struct run *run, struct error *error)
{
    struct error refusal = {"it was refused"};

    run->steps = mongo_read_plan(mongo_field(run->content, "steps"), &run->count);
    run->at = min_u64(run->at, run->count);

    int status = run->is_undoing ? DB_REFUSED : go_forwards(run, error);

    if (status == DB_REFUSED) {
        if (!run->is_undoing)
            refusal = *error;
        status = go_back(run, error);
    }
    if (status == 0)
        status = clear(run, error);
    bson_free(run->steps);
    run->mongo->held_ns = 0;
    if (status != 0)
        return status == DB_REFUSED || status == DB_BUSY ? -EIO : status;
    *error = refusal;
    return run->is_undoing ? DB_REFUSED : 0;
}

/* The write that a commit hangs on. If it does not happen, nothing has. */
static int claim(struct mongo *mongo, const bson_t *change, struct error *error)
{
    int matched = update_lane(mongo, change, error);

    if (matched == 0)
        return mongo_lane_lost(mongo, error);
    mongo->serial++;
    return matched < 0 ? matched : 0;
}

static int mark(struct mongo *mongo, const bson_t *content, bool is_doubtful, struct error *error)
{
    int64_t timeout_ms = (int64_t)(mongo->request.config->timeout / NS_PER_MS);
    bson_oid_t id;
    MONGO_LOCAL(change);

    bson_oid_init(&id, NULL);
    mongo_lane_advance(NULL, &change);
    BCON_APPEND(&change, "$set", "{", "intent", "{", "id", BCON_OID(&id), "bytes",
                BCON_INT64(content->len), "doubtful", BCON_BOOL(is_doubtful), "writer",
                BCON_UTF8(mongo->name), "timeout_ms", BCON_INT64(timeout_ms), "}", "}");

    int status = mongo_intent_store(mongo, &id, content, error);
    uint64_t start_ns = clock_monotonic_ns();

    if (status == 0)
        status = claim(mongo, &change, error);
    if (status == 0)
        mongo->held_ns = start_ns;
    return status;
}

int mongo_intent_commit(struct mongo *mongo, const struct db_progress *progress,
                        struct error *error)
{
    MONGO_LOCAL(content);
    bson_t plan;

    BSON_APPEND_ARRAY_BEGIN(&content, "steps", &plan);

    bool is_doubtful = mongo_make_plan(mongo->workspace, &plan);
    bool is_empty = bson_empty(&plan);

    bson_append_array_end(&content, &plan);
    mongo_workspace_free(&mongo->workspace);
    if (is_empty) {
        MONGO_LOCAL(change);

        mongo_lane_advance(progress, &change);
        return claim(mongo, &change, error);
    }
    if (progress != NULL) {
        BSON_APPEND_INT64(&content, "lsn", (int64_t)progress->lsn);
        mongo_put(&content, "ahead", mongo_from_text(progress->ahead));
    }

    struct run run = {.mongo = mongo, .content = mongo_view(&content), .is_fresh = true};
    int status = mark(mongo, &content, is_doubtful, error);

    return status != 0 ? status : carry_out(&run, error);
}

int mongo_intent_recover(struct mongo *mongo, bson_value_t intent, struct error *error)
{
    if (!mongo_exists(intent))
        return mongo_intent_sweep(mongo, error);

    uint64_t start_ns = clock_monotonic_ns();
    bson_t *content = NULL;
    int status = sign(mongo, error);

    if (status == 0)
        status = mongo_intent_load(mongo, intent, &content, error);
    if (status != 0)
        return status;

    struct run run = {
        .mongo = mongo,
        .content = mongo_view(content),
        .at = (size_t)mongo_integer(mongo_field(intent, "at")),
        .is_undoing = mongo_is_true(mongo_field(intent, "undoing")),
    };

    mongo->held_ns = start_ns;
    status = carry_out(&run, error);
    bson_destroy(content);
    return status == DB_REFUSED ? 0 : status;
}

int mongo_intent_outlast(struct mongo *mongo, bool *is_sound, struct error *error)
{
    uint64_t start_ns = clock_monotonic_ns();
    MONGO_LOCAL(met);

    do {
        MONGO_LOCAL(fields);
        int status = mongo_lane_read(mongo, 0, &fields, error);
        bson_value_t lane = mongo_view(&fields);
        bson_value_t id = mongo_at(lane, "intent.id");
        int64_t undone = mongo_integer(mongo_field(lane, "undone"));

        if (status != 0)
            return status;
        if (bson_empty(&met) && (mongo_is_true(mongo_at(lane, "intent.doubtful")) ||
                                 mongo_is_true(mongo_at(lane, "intent.undoing"))))
            mongo_put(&met, "id", id);
        if (bson_empty(&met) || !mongo_identical(id, mongo_field(mongo_view(&met), "id"))) {
            *is_sound = undone == mongo->undone;
            mongo->undone = undone;
            return 0;
        }
    } while (mongo_wait(mongo, start_ns));
    return error_set(error, -DB_BUSY, "a commit that may yet be undone is being applied");
}
