/* Taking the lanes over from whoever used them before. */
#include "base/clock.h"
#include "db/mongo/intent.h"
#include "db/mongo/lane.h"

/*
 * A writer sends no step later than one timeout after it last held its intent. The step is allowed
 * another on its way, and the server gives up on it after a third.
 */
#define QUIET_TIMEOUTS 3

struct lanes {
    bool is_there[DB_LANES_MAX];
    int64_t epoch;  /* the highest */
    bson_t *first;  /* the first lane's fields */
    bson_t *in_use; /* an array of those that name a writer */
};

static int note_lane(void *context, bson_value_t lane, struct error *error)
{
    struct lanes *lanes = context;
    uint64_t number = (uint64_t)mongo_integer(mongo_field(lane, "lane"));
    int64_t epoch = mongo_integer(mongo_field(lane, "epoch"));
    uint32_t count = bson_count_keys(lanes->in_use);

    (void)error;
    if (number < DB_LANES_MAX)
        lanes->is_there[number] = true;
    if (epoch > lanes->epoch)
        lanes->epoch = epoch;
    if (mongo_exists(mongo_field(lane, "session")))
        mongo_push(lanes->in_use, &count, lane);
    MONGO_EACH (field, number == 0 ? lane : MONGO_MISSING)
        mongo_put(lanes->first, field.name, field.value);
    return 0;
}

static int read_lanes(struct mongo *mongo, struct lanes *lanes, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(options);

    mongo_append_owner(mongo, &filter);
    BCON_APPEND(&options, "projection", "{", "ahead", BCON_INT32(0), "}");
    return mongo_find(mongo, MONGO_PROGRESS, &filter, &options, note_lane, lanes, error);
}

enum presence { WRITER_GONE, WRITER_IDLE, WRITER_RUNNING };

/* A user may always list its own connections. One that the server will not tell of may be idle. */
static int look_for(struct mongo *mongo, const char *writer, enum presence *presence,
                    struct error *error)
{
    static const char name[] = "clientMetadata.application.name";
    MONGO_LOCAL(command);
    MONGO_LOCAL(reply);

    BCON_APPEND(&command, "currentOp", BCON_INT32(1), "$all", BCON_BOOL(true), "$ownOps",
                BCON_BOOL(true), name, BCON_UTF8(writer));

    int status = mongo_command(mongo, "admin", &command, &reply, error);

    *presence = status == 0 ? WRITER_GONE : WRITER_IDLE;
    MONGO_EACH (operation, mongo_field(mongo_view(&reply), "inprog")) {
        /* A transaction that has lost its connection is still listed under that one's name. */
        if (strcmp(mongo_text(mongo_at(operation.value, name)), writer) != 0 ||
            strcmp(mongo_text(mongo_field(operation.value, "type")), "idleSession") == 0)
            continue;
        if (mongo_integer(mongo_field(operation.value, "microsecs_running")) > 0)
            *presence = WRITER_RUNNING;
        else if (*presence == WRITER_GONE)
            *presence = WRITER_IDLE;
    }
    return status == DB_AWAY ? status : 0;
}

/* This only saves waiting, so it does not matter if the server will not do it. */
static int abort_abandoned(struct mongo *mongo, bson_value_t lane, struct error *error)
{
    enum presence presence = WRITER_IDLE;
    int status = look_for(mongo, mongo_text(mongo_field(lane, "writer")), &presence, error);
    MONGO_LOCAL(sessions);
    MONGO_LOCAL(command);
    MONGO_LOCAL(reply);

    if (status != 0 || presence != WRITER_GONE)
        return status;
    mongo_put(&sessions, "0", mongo_field(lane, "session"));
    BSON_APPEND_ARRAY(&command, "killSessions", &sessions);
    return mongo_command(mongo, "admin", &command, &reply, error) == DB_AWAY ? DB_AWAY : 0;
}

/*
 * Writing a lane waits for the transaction that holds it. On a standalone server the new serial
 * stops a commit that has not yet marked its intent, and one that has at its next stage.
 */
static int write_lanes(struct mongo *mongo, const struct lanes *lanes, int64_t epoch, bool is_new,
                       struct error *error)
{
    MONGO_LOCAL(first);
    MONGO_LOCAL(others);
    MONGO_LOCAL(change);

    BCON_APPEND(&first, "epoch", "{", "$lte", BCON_INT64(epoch - is_new), "}");
    if (mongo->session == NULL)
        BSON_APPEND_INT64(&first, "serial",
                          mongo_integer(mongo_field(mongo_view(lanes->first), "serial")));
    BCON_APPEND(&others, "epoch", "{", "$lte", BCON_INT64(epoch), "}");
    BCON_APPEND(&change, "$set", "{", "epoch", BCON_INT64(epoch), "}", "$unset", "{", "writer", "",
                "session", "", "}");
    mongo_lane_advance(NULL, &change);

    int matched = mongo_lane_update(mongo, 0, &first, &change, error);

    if (matched > 0)
        matched = mongo_lanes_update(mongo, 1, DB_LANES_MAX, &others, &change, error);
    if (matched == DB_BUSY || (matched >= 0 && matched < DB_LANES_MAX - 1))
        return error_set(error, -DB_BUSY, "another connection is still using the lanes");
    return matched < 0 ? matched : 0;
}

/* A durable write makes all before it durable, such as a commit whose reply was lost. */
static int make_durable(struct mongo *mongo, struct error *error)
{
    struct mongo_write write = {.verb = "update", .collection = MONGO_PROGRESS};
    MONGO_LOCAL(filter);
    MONGO_LOCAL(item);

    mongo_append_owner(mongo, &filter);
    BSON_APPEND_INT32(&filter, "lane", DB_LANES_MAX - 1);
    BCON_APPEND(&item, "q", BCON_DOCUMENT(&filter), "u", "{", "$inc", "{", "serial", BCON_INT64(1),
                "}", "}");

    int matched = mongo_write_one(mongo, write, &item, error);

    return matched < 0 ? matched : 0;
}

/* When the intent's writer was first stopped, and the time now, both by the server's clock. */
static int read_times(struct mongo *mongo, bson_value_t intent, int64_t *stopped_ms,
                      int64_t *now_ms, struct error *error)
{
    MONGO_LOCAL(reply);
    MONGO_LOCAL(change);
    int status = mongo_hello(mongo, &reply, error);

    *now_ms = mongo_field(mongo_view(&reply), "localTime").value.v_datetime;
    if (status != 0 || *stopped_ms != 0)
        return status;
    *stopped_ms = mongo_integer(mongo_field(intent, "stopped_ms"));
    if (*stopped_ms != 0)
        return 0;
    *stopped_ms = *now_ms;
    BCON_APPEND(&change, "$set", "{", "intent.stopped_ms", BCON_INT64(*now_ms), "}");
    return mongo_intent_update(mongo, &change, error);
}

/* A step that was sent before its connection failed may be running, or still be on its way. */
static int outwait_writer(struct mongo *mongo, bson_value_t intent, struct error *error)
{
    const char *writer = mongo_text(mongo_field(intent, "writer"));
    int64_t quiet_ms = QUIET_TIMEOUTS * mongo_integer(mongo_field(intent, "timeout_ms"));
    uint64_t start_ns = clock_monotonic_ns();
    int64_t stopped_ms = 0;

    do {
        enum presence presence = WRITER_IDLE;
        int64_t now_ms = 0;
        int status = look_for(mongo, writer, &presence, error);

        if (status != 0 || presence == WRITER_GONE)
            return status;
        status = read_times(mongo, intent, &stopped_ms, &now_ms, error);
        if (status != 0 || (presence == WRITER_IDLE && now_ms - stopped_ms > quiet_ms))
            return status;
    } while (mongo_wait(mongo, start_ns));
    return error_set(error, -DB_BUSY, "the connection that began a commit is still open");
}

/* `before` is the first lane as it was before the fence raised its serial. */
static int settle_intent(struct mongo *mongo, bson_value_t before, struct error *error)
{
    MONGO_LOCAL(fields);
    /* Its writer may have gone on to another stage since. */
    int status = mongo_lane_read(mongo, 0, &fields, error);
    bson_value_t intent = mongo_field(mongo_view(&fields), "intent");

    mongo->serial = mongo_integer(mongo_field(before, "serial")) + 1;
    if (status == 0 && mongo_exists(intent))
        status = outwait_writer(mongo, intent, error);
    return status != 0 ? status : mongo_intent_recover(mongo, intent, error);
}

int mongo_fence(struct db *db, uint64_t *epoch, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    MONGO_LOCAL(first);
    MONGO_LOCAL(in_use);
    struct lanes lanes = {.first = &first, .in_use = &in_use};
    int status = read_lanes(mongo, &lanes, error);
    int64_t wanted = *epoch != 0 ? (int64_t)*epoch : lanes.epoch + 1;

    if (status == 0 && lanes.epoch > wanted)
        return mongo_deposed(error);
    if (status == 0)
        status = mongo_add_lanes(mongo, lanes.is_there, error);
    MONGO_EACH (lane, mongo_view(&in_use)) {
        if (status == 0 && mongo->session != NULL)
            status = abort_abandoned(mongo, lane.value, error);
    }
    if (status == 0)
        status = write_lanes(mongo, &lanes, wanted, *epoch == 0, error);
    if (status == 0 && mongo->session != NULL)
        status = make_durable(mongo, error);
    /* A server that has become a replica set may still have an intent from before. */
    if (status == 0 && (mongo->session == NULL || bson_has_field(&first, "intent")))
        status = settle_intent(mongo, mongo_view(&first), error);
    if (status == 0)
        *epoch = (uint64_t)wanted;
    return status;
}
