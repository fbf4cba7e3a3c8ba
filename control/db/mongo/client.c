#include "db/mongo/client.h"

#include "base/clock.h"

#define POLL_NS (5 * NS_PER_MS)

/* The server can limit only a whole command's time, not its wait for a lock. */
#define PATIENCE_MS_MIN 1000

#define CODE_TIME_LIMIT 50

/* The server's error codes that are known to mean more than a failure. */
static const struct {
    uint32_t code;
    int status;
} meanings[] = {
    {2, DB_REFUSED},     /* BadValue */
    {14, DB_REFUSED},    /* TypeMismatch */
    {15, DB_REFUSED},    /* Overflow: nested too deeply */
    {52, DB_REFUSED},    /* DollarPrefixedFieldName */
    {53, DB_REFUSED},    /* InvalidIdField */
    {55, DB_REFUSED},    /* InvalidDBRef */
    {56, DB_REFUSED},    /* EmptyFieldName */
    {57, DB_REFUSED},    /* DottedFieldName */
    {66, DB_REFUSED},    /* ImmutableField */
    {121, DB_REFUSED},   /* DocumentValidationFailure */
    {171, DB_REFUSED},   /* CannotIndexParallelArrays */
    {10334, DB_REFUSED}, /* BSONObjectTooLarge */
    {11000, DB_REFUSED}, /* DuplicateKey */
    {13026, DB_REFUSED}, /* not a place, for a geospatial index */
    {13027, DB_REFUSED}, /* likewise */
    {13068, DB_REFUSED}, /* likewise */
    {16755, DB_REFUSED}, /* likewise */
    {16804, DB_REFUSED}, /* likewise */
    {16746, DB_REFUSED}, /* a field named like an array's position, for an index on that */
    {16766, DB_REFUSED}, /* an array, for a hashed index */
    {17261, DB_REFUSED}, /* not a language, for a text index */
    {17262, DB_REFUSED}, /* likewise */
    {17419, DB_REFUSED}, /* too large after the update */
    {24, DB_BUSY},       /* LockTimeout */
    {112, DB_BUSY},      /* WriteConflict */
    {6, DB_AWAY},        /* HostUnreachable */
    {50, DB_AWAY},       /* MaxTimeMSExpired */
    {64, DB_AWAY},       /* WriteConcernFailed */
    {89, DB_AWAY},       /* NetworkTimeout */
    {91, DB_AWAY},       /* ShutdownInProgress */
    {189, DB_AWAY},      /* PrimarySteppedDown */
    {10107, DB_AWAY},    /* NotWritablePrimary */
    {11600, DB_AWAY},    /* InterruptedAtShutdown */
    {11602, DB_AWAY},    /* InterruptedDueToReplStateChange */
    {13435, DB_AWAY},    /* NotPrimaryNoSecondaryOk */
    {13436, DB_AWAY},    /* NotPrimaryOrSecondary */
    {13, -EACCES},       /* Unauthorized */
};

static int meaning_of(int64_t code)
{
    for (size_t i = 0; i < ARRAY_LENGTH(meanings); i++) {
        if (meanings[i].code == code)
            return meanings[i].status;
    }
    return -EIO;
}

/* The server's words may quote a client's bytes, and may have been cut within a character. */
static void quote(struct error *error, const char *words)
{
    error_format(error, "%s", words);

    bool is_text = mongo_is_text((struct span){error->text, strlen(error->text)});

    for (unsigned char *at = (unsigned char *)error->text; *at != '\0'; at++) {
        if (*at < ' ' || (*at > '~' && !is_text))
            *at = '?';
    }
}

int mongo_fail(struct mongo *mongo, const bson_error_t *fault, const bson_t *reply,
               struct error *error)
{
    quote(error, fault->message);
    if (fault->domain == MONGOC_ERROR_CLIENT && fault->code == MONGOC_ERROR_CLIENT_AUTHENTICATE) {
        mongo->is_broken = true;
        error_prefix(error, "cannot log in");
        return -EACCES;
    }
    if (fault->domain != MONGOC_ERROR_SERVER) {
        mongo->is_broken = true;
        return DB_AWAY;
    }

    int status = meaning_of(fault->code);

    if (status != DB_AWAY && reply != NULL &&
        mongoc_error_has_label(reply, "TransientTransactionError"))
        return DB_BUSY;
    /* Only a single write can be refused, not a whole command. */
    return status == DB_REFUSED ? -EIO : status;
}

static int check_connection(const struct mongo *mongo, struct error *error)
{
    return mongo->is_broken ? error_set(error, -DB_AWAY, "the connection was lost") : 0;
}

static void join_transaction(const struct mongo *mongo, bson_t *options)
{
    if (mongo_is_in_transaction(mongo))
        ASSERT(mongoc_client_session_append(mongo->session, options, NULL));
}

static int run(struct mongo *mongo, const char *database, const bson_t *command,
               const bson_t *options, bson_t *reply, struct error *error)
{
    bson_error_t fault;

    if (mongo->is_broken)
        return check_connection(mongo, error);
    return mongoc_client_command_with_opts(mongo->client, database, command, NULL, options, reply,
                                           &fault)
               ? 0
               : mongo_fail(mongo, &fault, reply, error);
}

int mongo_command(struct mongo *mongo, const char *database, const bson_t *command, bson_t *reply,
                  struct error *error)
{
    return run(mongo, database, command, NULL, reply, error);
}

int mongo_hello(struct mongo *mongo, bson_t *reply, struct error *error)
{
    MONGO_LOCAL(command);

    BSON_APPEND_INT32(&command, "hello", 1);
    return mongo_command(mongo, "admin", &command, reply, error);
}

int mongo_visit_cursor(struct mongo *mongo, mongoc_cursor_t *cursor, mongo_visitor *visit,
                       void *context, struct error *error)
{
    const bson_t *document = NULL;
    bson_error_t fault;
    int status = check_connection(mongo, error);

    while (status == 0 && mongoc_cursor_next(cursor, &document))
        status = visit(context, mongo_view(document), error);
    if (status == 0 && mongoc_cursor_error_document(cursor, &fault, &document))
        status = mongo_fail(mongo, &fault, document, error);
    mongoc_cursor_destroy(cursor);
    return status;
}

int mongo_find(struct mongo *mongo, const char *collection, const bson_t *filter,
               const bson_t *options, mongo_visitor *visit, void *context, struct error *error)
{
    mongoc_collection_t *handle =
        mongoc_client_get_collection(mongo->client, mongo->database, collection);
    MONGO_LOCAL(all);

    if (options != NULL)
        bson_concat(&all, options);
    BSON_APPEND_INT64(&all, "maxTimeMS", mongo->timeout_ms);
    BSON_APPEND_INT32(&all, "batchSize", 2 * MONGO_BATCH_COUNT);
    /* A primary that has been replaced may not know it yet. This makes it ask the others. */
    if (mongo->session != NULL && !mongo_is_in_transaction(mongo))
        BCON_APPEND(&all, "readConcern", "{", "level", "linearizable", "}");
    join_transaction(mongo, &all);

    int status = mongo_visit_cursor(
        mongo, mongoc_collection_find_with_opts(handle, filter, &all, NULL), visit, context, error);

    mongoc_collection_destroy(handle);
    return status;
}

static int keep_fields(void *found, bson_value_t document, struct error *error)
{
    (void)error;
    MONGO_EACH (field, document)
        mongo_put(found, field.name, field.value);
    return 0;
}

int mongo_find_one(struct mongo *mongo, const char *collection, const bson_t *filter,
                   const bson_t *options, bson_t *found, struct error *error)
{
    MONGO_LOCAL(all);

    if (options != NULL)
        bson_concat(&all, options);
    BSON_APPEND_INT32(&all, "limit", 1);
    return mongo_find(mongo, collection, filter, &all, keep_fields, found, error);
}

mongoc_write_concern_t *mongo_durability(const struct mongo *mongo)
{
    mongoc_write_concern_t *concern = mongoc_write_concern_new();

    /* Asked for a majority, a standalone 8.0 server answers before it has flushed its journal. */
    if (mongo->session != NULL)
        mongoc_write_concern_set_wmajority(concern, (int32_t)mongo->timeout_ms);
    else
        mongoc_write_concern_set_w(concern, 1);
    mongoc_write_concern_set_journal(concern, true);
    return concern;
}

/* A write command succeeds as a command even if one of its items, or its write concern, fails. */
static int judge(struct mongo_write *write, bson_value_t reply, struct error *error)
{
    bson_value_t unsafe = mongo_field(reply, "writeConcernError");
    bson_value_t failed = mongo_at(reply, "writeErrors.0");
    int64_t code = mongo_integer(mongo_field(failed, "code"));

    write->matched = (uint32_t)mongo_integer(mongo_field(reply, "n"));
    write->refused_at = (uint32_t)mongo_integer(mongo_field(failed, "index"));
    if (mongo_exists(unsafe)) {
        quote(error, mongo_text(mongo_field(unsafe, "errmsg")));
        error_prefix(error, "a write is not known to be durable");
        return DB_AWAY;
    }
    if (!mongo_exists(failed))
        return 0;
    quote(error, mongo_text(mongo_field(failed, "errmsg")));
    return write->is_impatient && code == CODE_TIME_LIMIT ? DB_BUSY : meaning_of(code);
}

int mongo_write(struct mongo *mongo, struct mongo_write *write, struct error *error)
{
    const char *list = strcmp(write->verb, "insert") == 0   ? "documents"
                       : strcmp(write->verb, "update") == 0 ? "updates"
                                                            : "deletes";
    uint64_t patience_ms =
        min_u64(max_u64(mongo->request.patience_ms, PATIENCE_MS_MIN), (uint64_t)mongo->timeout_ms);
    MONGO_LOCAL(command);
    MONGO_LOCAL(options);
    MONGO_LOCAL(reply);

    BSON_APPEND_UTF8(&command, write->verb, write->collection);
    mongo_put(&command, list, write->items);
    BSON_APPEND_INT64(&command, "maxTimeMS",
                      write->is_impatient ? (int64_t)patience_ms : mongo->timeout_ms);
    if (write->skips_validation && strcmp(write->verb, "delete") != 0)
        BSON_APPEND_BOOL(&command, "bypassDocumentValidation", true);
    join_transaction(mongo, &options);
    if (write->is_impatient || write->is_provisional || mongo->held_ns != 0) {
        BCON_APPEND(&options, "writeConcern", "{", "w", BCON_INT32(1), "}");
    } else if (!mongo_is_in_transaction(mongo)) {
        mongoc_write_concern_t *concern = mongo_durability(mongo);

        mongoc_write_concern_append(concern, &options);
        mongoc_write_concern_destroy(concern);
    }

    int status = run(mongo, mongo->database, &command, &options, &reply, error);

    if (write->is_impatient &&
        mongo_integer(mongo_field(mongo_view(&reply), "code")) == CODE_TIME_LIMIT)
        return DB_BUSY;
    return status != 0 ? status : judge(write, mongo_view(&reply), error);
}

int mongo_write_one(struct mongo *mongo, struct mongo_write write, const bson_t *item,
                    struct error *error)
{
    MONGO_LOCAL(items);

    mongo_put(&items, "0", mongo_view(item));
    write.items = mongo_from_array(&items);

    int status = mongo_write(mongo, &write, error);

    return status != 0 ? status : (int)write.matched;
}

bool mongo_wait(const struct mongo *mongo, uint64_t start_ns)
{
    struct timespec pause = clock_timespec(POLL_NS);

    if (clock_monotonic_ns() - start_ns >= mongo->request.patience_ms * NS_PER_MS)
        return false;
    nanosleep(&pause, NULL);
    return true;
}
