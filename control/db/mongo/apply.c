/* Carrying out rows and statements in a workspace. */
#include "db/mongo/data.h"
#include "db/mongo/operator.h"
#include "db/mongo/row.h"

/* With a batch of others, it must still fit in a command. */
#define FILTER_BYTES_MAX (4 * MIB)

/* A write with its arguments in place. */
struct job {
    const struct db_write *write;
    const struct mongo_template *template; /* NULL for a row */
    struct mongo_collection *collection;
    bson_t *filter;
    bson_t *body;
};

static int prepare_row(struct mongo *mongo, struct job *job, struct error *error)
{
    const struct keyspace_config *keyspace = job->write->keyspace;
    int status = mongo_existing_collection(mongo, keyspace->table, &job->collection, error);

    if (status == 0)
        mongo_want_row(mongo->workspace, job->collection, keyspace, job->write->key);
    return status;
}

static int prepare_statement(struct mongo *mongo, struct job *job, struct error *error)
{
    job->filter = bson_new();
    job->body = bson_new();

    int status = mongo_statement(mongo, job->write->statement, &job->template, error);

    if (status == 0)
        status =
            mongo_existing_collection(mongo, job->template->collection, &job->collection, error);
    if (status == 0)
        status =
            mongo_template_bind(job->template, job->write->value, job->filter, job->body, error);
    if (status != 0)
        return status;
    if (job->filter->len > FILTER_BYTES_MAX)
        return error_set(error, -DB_REFUSED, "its filter is larger than 4 MiB");

    bson_value_t id = mongo_field(mongo_view(job->body), "_id");

    if (job->template->verb != MONGO_INSERT)
        mongo_want(mongo->workspace, job->collection, mongo_view(job->filter));
    else if (mongo_exists(id) && mongo_bytes(id).length <= FILTER_BYTES_MAX)
        mongo_want_id(mongo->workspace, job->collection, id);
    return 0;
}

/* The server keeps _id first. */
static void put_id_first(bson_value_t id, bson_value_t fields, bson_t *content)
{
    mongo_put(content, "_id", id);
    MONGO_EACH (field, fields) {
        if (strcmp(field.name, "_id") != 0)
            mongo_put(content, field.name, field.value);
    }
}

static int check_id(bson_value_t id, struct error *error)
{
    MONGO_LOCAL(holder);

    mongo_put(&holder, "_id", id);
    if (mongo_is_array(id) || id.value_type == BSON_TYPE_REGEX ||
        id.value_type == BSON_TYPE_UNDEFINED || holder.len > FILTER_BYTES_MAX ||
        !bson_validate(&holder, BSON_VALIDATE_DOLLAR_KEYS, NULL))
        return error_set(error, -DB_REFUSED, "that value cannot be an _id");
    return 0;
}

/* A new _id is chosen here and not by the server, so that the step can be taken again. */
static int create(struct mongo_workspace *workspace, struct mongo_collection *collection,
                  bson_value_t fields, struct error *error)
{
    bson_value_t id = mongo_field(fields, "_id");
    int status = check_id(id, error);
    MONGO_LOCAL(content);

    if (!mongo_exists(id)) {
        id.value_type = BSON_TYPE_OID;
        bson_oid_init(&id.value.v_oid, NULL);
    } else if (status == 0) {
        mongo_want_id(workspace, collection, id);
        status = mongo_fetch(workspace, error);
    }
    if (status != 0)
        return status;

    struct mongo_document *document = mongo_workspace_add(workspace, collection, id);

    if (mongo_exists(mongo_current(document)))
        return error_set(error, -DB_REFUSED,
                         "duplicate key: collection \"%s\" has a document with that _id",
                         collection->name);
    put_id_first(id, fields, &content);
    return mongo_workspace_change(workspace, document, mongo_view(&content), true, error);
}

static int run_row(struct mongo_workspace *workspace, const struct job *job, struct error *error)
{
    const struct db_write *write = job->write;
    struct mongo_document *document =
        mongo_find_row(workspace, job->collection, write->keyspace, write->key);
    bson_value_t before = document != NULL ? mongo_current(document) : MONGO_MISSING;
    MONGO_LOCAL(fields);
    MONGO_LOCAL(content);

    if (write->kind == DB_DELETE)
        return document != NULL
                   ? mongo_workspace_change(workspace, document, MONGO_MISSING, true, error)
                   : 0;
    if (!mongo_exists(mongo_row_key(job->collection, write->keyspace, write->key)))
        return error_set(error, -DB_REFUSED, "field \"%s\" cannot hold that key",
                         write->keyspace->key_column);

    int status = mongo_row_put(job->collection, write, before, &fields, error);

    if (status != 0)
        return status;
    if (document == NULL)
        return create(workspace, job->collection, mongo_view(&fields), error);
    if (!mongo_equal(mongo_field(mongo_view(&fields), "_id"), document->id))
        return error_set(error, -DB_REFUSED, "the value would change the document's _id");
    put_id_first(mongo_field(before, "_id"), mongo_view(&fields), &content);
    return mongo_workspace_change(workspace, document, mongo_view(&content),
                                  mongo_is_whole_document(write->keyspace), error);
}

static int change_match(struct mongo_workspace *workspace, const struct job *job,
                        struct mongo_document *document, struct error *error)
{
    if (job->template->verb == MONGO_DELETE)
        return mongo_workspace_change(workspace, document, MONGO_MISSING, true, error);

    MONGO_LOCAL(after);
    int status = mongo_change(mongo_current(document), mongo_view(job->body), &after, error);

    return status != 0
               ? status
               : mongo_workspace_change(workspace, document, mongo_view(&after), false, error);
}

static int run_statement(struct mongo_workspace *workspace, const struct job *job,
                         struct error *error)
{
    if (job->template->verb == MONGO_INSERT)
        return create(workspace, job->collection, mongo_view(job->body), error);

    struct mongo_matches matches =
        mongo_workspace_find(workspace, job->collection, mongo_view(job->filter),
                             job->template->is_multi ? SIZE_MAX : 1);
    int status = 0;

    for (size_t i = 0; status == 0 && i < matches.count; i++)
        status = change_match(workspace, job, matches.documents[i], error);
    bson_free(matches.documents);
    if (matches.count > 0 || !job->template->is_upsert)
        return status;

    MONGO_LOCAL(added);

    status = mongo_upsert(mongo_view(job->filter), mongo_view(job->body), &added, error);
    return status != 0 ? status : create(workspace, job->collection, mongo_view(&added), error);
}

static int run_batch(struct mongo *mongo, const struct db_write *writes, size_t count,
                     struct error *error)
{
    struct job *jobs = bson_malloc0(count * sizeof(*jobs));
    int status = 0;

    for (size_t i = 0; status == 0 && i < count; i++) {
        jobs[i].write = &writes[i];
        status = writes[i].kind == DB_RUN ? prepare_statement(mongo, &jobs[i], error)
                                          : prepare_row(mongo, &jobs[i], error);
    }
    if (status == 0)
        status = mongo_fetch(mongo->workspace, error);
    for (size_t i = 0; i < count; i++) {
        if (status == 0)
            status = jobs[i].template != NULL ? run_statement(mongo->workspace, &jobs[i], error)
                                              : run_row(mongo->workspace, &jobs[i], error);
        bson_destroy(jobs[i].filter);
        bson_destroy(jobs[i].body);
    }
    bson_free(jobs);
    return status;
}

int mongo_apply(struct db *db, const struct db_write *writes, size_t count, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    int status = 0;

    for (size_t at = 0; status == 0 && at < count; at += MONGO_BATCH_COUNT)
        status = run_batch(mongo, writes + at, min_u64(count - at, MONGO_BATCH_COUNT), error);
    return status == 0 && mongo->session != NULL ? mongo_flush(mongo, error) : status;
}
