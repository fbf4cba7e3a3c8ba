/*
 * A connection to MongoDB, and the commands that go over it.
 *
 * Writes take the same way on every kind of server: the documents that they concern are read into
 * a workspace and changed there, which gives a plan of steps. Where there are transactions the
 * steps are sent in one. On a standalone server they are stored first, as an intent.
 */
#pragma once

#include "db/db.h"
#include "db/mongo/value.h"

#include <mongoc/mongoc.h>
#include <pthread.h>

#define MONGO_PROGRESS "weir_progress"
#define MONGO_SET_ASIDE "weir_set_aside"
#define MONGO_INTENTS "weir_intent"

/* A command is sent once it holds this much. */
#define MONGO_BATCH_COUNT 1000
#define MONGO_BATCH_BYTES (4 * MIB)

struct mongo {
    struct db db;
    struct db_request request;
    mongoc_client_t *client;
    mongoc_client_session_t *session; /* NULL on a standalone server */
    char *database;
    char *location;
    char journal[17];
    char name[32];      /* of this connection alone, among the server's operations */
    int certificate_fd; /* a certificate joined with its key, or -1 */
    int64_t timeout_ms; /* the most that the server may spend on one command */
    bool is_broken;     /* a command may have been lost, so no other must follow it */

    struct mongo_collection *collections;
    struct mongo_statement *statements;

    struct mongo_workspace *workspace; /* NULL outside a transaction */
    uint32_t lane;
    int64_t epoch;

    /* Only for a standalone server. */
    int64_t serial;         /* the first lane's, when the transaction or the snapshot began */
    int64_t undone;         /* how many intents are known to have been undone */
    uint64_t held_ns;       /* when its open intent was last known to be its own, or 0 */
    pthread_rwlock_t *gate; /* where it has a turn, or NULL */
    bool is_in_snapshot;
};

static inline struct mongo *mongo_of(struct db *db)
{
    return CONTAINER_OF(db, struct mongo, db);
}

static inline bool mongo_is_in_transaction(const struct mongo *mongo)
{
    return mongo->session != NULL && mongoc_client_session_in_transaction(mongo->session);
}

/* Makes the client, which connects with its first command. */
int mongo_configure(struct mongo *mongo, struct error *error);

/* Turns the driver's failure into one of db.h. `reply` may be NULL. */
int mongo_fail(struct mongo *mongo, const bson_error_t *fault, const bson_t *reply,
               struct error *error);

/* Runs a command on the primary, outside any transaction. `reply` is empty before. */
int mongo_command(struct mongo *mongo, const char *database, const bson_t *command, bson_t *reply,
                  struct error *error);
int mongo_hello(struct mongo *mongo, bson_t *reply, struct error *error);

/* Its caller stops at a failure, and returns that. */
typedef int mongo_visitor(void *context, bson_value_t document, struct error *error);

/* Reads from the primary, in the transaction if there is one. `options` may be NULL. */
int mongo_find(struct mongo *mongo, const char *collection, const bson_t *filter,
               const bson_t *options, mongo_visitor *visit, void *context, struct error *error);
/* Appends the fields of the first match, if any, to `found`. */
int mongo_find_one(struct mongo *mongo, const char *collection, const bson_t *filter,
                   const bson_t *options, bson_t *found, struct error *error);
/* Visits all that a cursor has, and destroys it. */
int mongo_visit_cursor(struct mongo *mongo, mongoc_cursor_t *cursor, mongo_visitor *visit,
                       void *context, struct error *error);

/* One insert, update or delete command. Its items take effect in order. */
struct mongo_write {
    const char *verb;
    const char *collection;
    bson_value_t items;
    bool is_impatient;     /* it gives DB_BUSY after the request's patience, and is not durable */
    bool is_provisional;   /* it is not durable until a later write is */
    bool skips_validation; /* which takes a privilege */
    uint32_t matched;      /* out */
    uint32_t refused_at;   /* out, with DB_REFUSED */
};

/*
 * Outside a transaction it is durable when it returns, except that all writes are provisional while
 * the connection holds an intent. The driver never repeats it.
 */
int mongo_write(struct mongo *mongo, struct mongo_write *write, struct error *error);

/* The same with one item. Returns how many documents it matched. */
int mongo_write_one(struct mongo *mongo, struct mongo_write write, const bson_t *item,
                    struct error *error);

/* Journalled, on a majority if there are members. The caller destroys it. */
mongoc_write_concern_t *mongo_durability(const struct mongo *mongo);

/* Sleeps a moment, or returns false if the request's patience has run out since `start_ns`. */
bool mongo_wait(const struct mongo *mongo, uint64_t start_ns);
