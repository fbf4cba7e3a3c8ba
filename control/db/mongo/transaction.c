/* Transactions and snapshots: the server's own, or on a standalone server their likeness. */
#include "db/mongo/gate.h"
#include "db/mongo/intent.h"
#include "db/mongo/lane.h"

#include <inttypes.h>

static int start(struct mongo *mongo, const char *level, struct error *error)
{
    mongoc_transaction_opt_t *options = mongoc_transaction_opts_new();
    mongoc_read_concern_t *view = mongoc_read_concern_new();
    mongoc_write_concern_t *durability = mongo_durability(mongo);
    bson_error_t fault;

    mongoc_read_concern_set_level(view, level);
    mongoc_transaction_opts_set_read_concern(options, view);
    mongoc_transaction_opts_set_write_concern(options, durability);

    bool is_started = mongoc_client_session_start_transaction(mongo->session, options, &fault);

    mongoc_write_concern_destroy(durability);
    mongoc_read_concern_destroy(view);
    mongoc_transaction_opts_destroy(options);
    return is_started ? 0 : mongo_fail(mongo, &fault, NULL, error);
}

static int end(struct mongo *mongo, struct error *error)
{
    bson_error_t fault;
    MONGO_LOCAL(reply);

    if (mongoc_client_session_commit_transaction(mongo->session, &reply, &fault))
        return 0;

    int status = mongo_fail(mongo, &fault, &reply, error);
    bool is_undone = mongoc_error_has_label(&reply, "TransientTransactionError") &&
                     !mongoc_error_has_label(&reply, "UnknownTransactionCommitResult") &&
                     !bson_has_field(&reply, "writeConcernError");

    return status == DB_BUSY && !is_undone ? DB_AWAY : status;
}

void mongo_rollback(struct db *db)
{
    struct mongo *mongo = mongo_of(db);

    if (mongo_is_in_transaction(mongo) && !mongo->is_broken &&
        !mongoc_client_session_abort_transaction(mongo->session, NULL))
        mongo->is_broken = true;
    mongo_workspace_free(&mongo->workspace);
    mongo_gate_leave(mongo);
    mongo->is_in_snapshot = false;
}

/* Starts a transaction by writing the lane, if that has this writer. Returns whether it has. */
static int take_lane(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(condition);
    MONGO_LOCAL(change);
    int status = start(mongo, MONGOC_READ_CONCERN_LEVEL_LOCAL, error);

    BCON_APPEND(&condition, "epoch", BCON_INT64(mongo->epoch), "writer", BCON_UTF8(mongo->name));
    mongo_lane_advance(NULL, &change);
    if (status == 0)
        status = mongo_lane_update(mongo, mongo->lane, &condition, &change, error);
    if (status <= 0)
        mongo_rollback(&mongo->db);
    return status;
}

/* A transaction outlives its connection by a minute, unless a fence can tell whose it is. */
static int sign_lane(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(condition);
    MONGO_LOCAL(change);

    BSON_APPEND_INT64(&condition, "epoch", mongo->epoch);
    BCON_APPEND(&change, "$set", "{", "writer", BCON_UTF8(mongo->name), "session",
                BCON_DOCUMENT(mongoc_client_session_get_lsid(mongo->session)), "}");

    int matched = mongo_lane_update(mongo, mongo->lane, &condition, &change, error);

    return matched == 0 ? mongo_lane_lost(mongo, error) : matched;
}

static int begin_on_server(struct mongo *mongo, struct error *error)
{
    int matched = take_lane(mongo, error);

    if (matched == 0) {
        matched = sign_lane(mongo, error);
        if (matched > 0)
            matched = take_lane(mongo, error);
    }
    if (matched == 0)
        return mongo_lane_lost(mongo, error);
    return matched < 0 ? matched : 0;
}

/* Gives DB_BUSY while an intent is open. `epoch` may be NULL. */
static int read_serial(struct mongo *mongo, const int64_t *epoch, int64_t *serial,
                       struct error *error)
{
    MONGO_LOCAL(fields);
    int status = mongo_lane_read(mongo, 0, &fields, error);
    bson_value_t lane = mongo_view(&fields);

    if (status != 0)
        return status;
    if (epoch != NULL &&
        (bson_empty(&fields) || mongo_integer(mongo_field(lane, "epoch")) != *epoch))
        return mongo_lane_lost(mongo, error);
    if (mongo_exists(mongo_field(lane, "intent")))
        return error_set(error, -DB_BUSY, "a commit is being applied");
    *serial = mongo_integer(mongo_field(lane, "serial"));
    return 0;
}

int mongo_begin(struct db *db, uint32_t lane, uint64_t epoch, struct error *error)
{
    struct mongo *mongo = mongo_of(db);

    if (lane >= db->lanes_max)
        return error_set(error, EINVAL, "this server has no lane %" PRIu32, lane);
    mongo->lane = lane;
    mongo->epoch = (int64_t)epoch;

    int status = mongo->session != NULL ? begin_on_server(mongo, error)
                                        : read_serial(mongo, &mongo->epoch, &mongo->serial, error);

    if (status == 0)
        mongo->workspace = mongo_workspace_new(mongo);
    return status;
}

static int commit_on_server(struct mongo *mongo, const struct db_progress *progress,
                            struct error *error)
{
    MONGO_LOCAL(always);
    MONGO_LOCAL(change);

    mongo_lane_advance(progress, &change);

    int matched =
        progress != NULL ? mongo_lane_update(mongo, mongo->lane, &always, &change, error) : 1;

    if (matched == 0)
        return error_set(error, ESTALE, "the lane is gone from " MONGO_PROGRESS);
    return matched < 0 ? matched : end(mongo, error);
}

int mongo_commit(struct db *db, const struct db_progress *progress, struct error *error)
{
    struct mongo *mongo = mongo_of(db);

    if (mongo->session == NULL)
        mongo_gate_enter(mongo, MONGO_TURN_COMMIT);

    int status = mongo->session != NULL ? commit_on_server(mongo, progress, error)
                                        : mongo_intent_commit(mongo, progress, error);

    mongo_rollback(db);
    return status;
}

int mongo_begin_snapshot(struct db *db, struct error *error)
{
    struct mongo *mongo = mongo_of(db);

    if (mongo->session == NULL)
        mongo_gate_enter(mongo, MONGO_TURN_SNAPSHOT);

    int status = mongo->session != NULL ? start(mongo, MONGOC_READ_CONCERN_LEVEL_SNAPSHOT, error)
                                        : read_serial(mongo, NULL, &mongo->serial, error);

    mongo->is_in_snapshot = status == 0;
    return status;
}

int mongo_end_snapshot(struct db *db, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    int64_t serial = mongo->serial;
    int status =
        mongo->session != NULL ? end(mongo, error) : read_serial(mongo, NULL, &serial, error);

    mongo_gate_leave(mongo);
    mongo->is_in_snapshot = false;
    if (status == 0 && serial != mongo->serial)
        return error_set(error, -DB_BUSY, "a commit was applied meanwhile");
    return status;
}
