/* Opening and closing a connection. */
#include "db/mongo/mongo.h"

#include "db/mongo/data.h"
#include "db/mongo/lane.h"

#include <inttypes.h>
#include <unistd.h>

/* MongoDB 5.0, which settled the order of an update's fields and allows any names in a document. */
#define WIRE_VERSION_MIN 13

static void mongo_close(struct db *db)
{
    struct mongo *mongo = mongo_of(db);

    mongo_rollback(db);
    mongo_forget_schema(mongo);
    /* This keeps the driver from saying goodbye to a server that does not answer. */
    if (mongo->is_broken)
        mongoc_client_reset(mongo->client);
    mongoc_client_session_destroy(mongo->session);
    mongoc_client_destroy(mongo->client);
    if (mongo->certificate_fd >= 0)
        close(mongo->certificate_fd);
    bson_free(mongo->database);
    bson_free(mongo->location);
    bson_free(mongo);
}

static const struct db_operations operations = {
    .check_table = mongo_check_table,
    .check_statement = mongo_check_statement,
    .is_linked = mongo_is_linked,
    .fence = mongo_fence,
    .begin = mongo_begin,
    .apply = mongo_apply,
    .add_entries = mongo_add_entries,
    .remove_entries = mongo_remove_entries,
    .commit = mongo_commit,
    .rollback = mongo_rollback,
    .begin_snapshot = mongo_begin_snapshot,
    .end_snapshot = mongo_end_snapshot,
    .read = mongo_read,
    .read_progress = mongo_read_progress,
    .read_entries = mongo_read_entries,
    .close = mongo_close,
};

static void locate(struct mongo *mongo, bson_value_t hello)
{
    const mongoc_uri_t *uri = mongoc_client_get_uri(mongo->client);
    const char *host = mongo_text(mongo_at(hello, "hosts.0"));

    if (host[0] == '\0')
        host = mongoc_uri_get_hosts(uri) != NULL ? mongoc_uri_get_hosts(uri)->host_and_port
                                                 : mongoc_uri_get_srv_hostname(uri);
    mongo->location = bson_strdup_printf("mongodb://%s/%s", host, mongo->database);
    mongo->db.location = mongo->location;
}

static int meet_server(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(reply);
    int status = mongo_hello(mongo, &reply, error);
    bson_value_t hello = mongo_view(&reply);
    bool is_member = mongo_exists(mongo_field(hello, "setName"));
    bson_error_t fault;

    /* Of a server that hangs up on the handshake, the driver may say only that it did. */
    if (status == DB_AWAY && mongoc_uri_get_tls(mongoc_client_get_uri(mongo->client)))
        error_prefix(error, "cannot connect with TLS");
    if (status != 0)
        return status;
    if (mongo_integer(mongo_field(hello, "maxWireVersion")) < WIRE_VERSION_MIN)
        return error_set(error, ENOTSUP, "the server is older than MongoDB 5.0");
    if (!mongo_is_true(mongo_field(hello, "isWritablePrimary")))
        return error_set(error, -DB_AWAY,
                         "the server is not the primary; give replicaSet=NAME in the url");
    locate(mongo, hello);
    if (!is_member && strcmp(mongo_text(mongo_field(hello, "msg")), "isdbgrid") != 0)
        return 0;
    mongo->db.lanes_max = DB_LANES_MAX;
    mongo->session = mongoc_client_start_session(mongo->client, NULL, &fault);
    return mongo->session != NULL ? 0 : mongo_fail(mongo, &fault, NULL, error);
}

int mongo_open(const struct db_request *request, struct db **db, struct error *error)
{
    struct mongo *mongo = bson_malloc(sizeof(*mongo));

    *mongo = (struct mongo){
        .db = {.operations = &operations, .value_bytes_max = 15 * MIB, .lanes_max = 1},
        .request = *request,
        .certificate_fd = -1,
    };
    snprintf(mongo->journal, sizeof(mongo->journal), "%016" PRIx64, request->journal_id);

    int status = mongo_configure(mongo, error);

    if (status == 0)
        status = meet_server(mongo, error);
    if (status == 0)
        status = mongo_prepare_own(mongo, error);
    if (status != 0) {
        mongo_close(&mongo->db);
        return status;
    }
    *db = &mongo->db;
    return 0;
}
