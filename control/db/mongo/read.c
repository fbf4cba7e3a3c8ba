/* Finding rows by their keys. */
#include "db/mongo/data.h"
#include "db/mongo/intent.h"
#include "db/mongo/row.h"

/* Few enough for the largest documents to fit in a workspace. */
#define FEW_KEYS (MONGO_WORKSPACE_BYTES_MAX / MONGO_DOCUMENT_BYTES_MAX / 2)

#define TRIES_MAX 8

static bool make_filter(const char *field, bson_value_t key, bson_t *filter)
{
    MONGO_LOCAL(condition);

    mongo_put(&condition, "$eq", key);
    mongo_put(filter, field, mongo_view(&condition));
    return mongo_exists(key);
}

void mongo_want_row(struct mongo_workspace *workspace, struct mongo_collection *collection,
                    const struct keyspace_config *keyspace, struct span key)
{
    MONGO_LOCAL(filter);

    if (make_filter(keyspace->key_column, mongo_row_key(collection, keyspace, key), &filter))
        mongo_want(workspace, collection, mongo_view(&filter));
}

struct mongo_document *mongo_find_row(struct mongo_workspace *workspace,
                                      struct mongo_collection *collection,
                                      const struct keyspace_config *keyspace, struct span key)
{
    bson_value_t wanted = mongo_row_key(collection, keyspace, key);
    struct mongo_document *row = NULL;
    MONGO_LOCAL(filter);

    if (!make_filter(keyspace->key_column, wanted, &filter))
        return NULL;

    struct mongo_matches matches =
        mongo_workspace_find(workspace, collection, mongo_view(&filter), SIZE_MAX);

    /* An array matches each of its elements, and would be one row under several keys. */
    for (size_t i = 0; i < matches.count; i++) {
        if (!mongo_is_array(mongo_field(mongo_current(matches.documents[i]), keyspace->key_column)))
            row = matches.documents[i];
    }
    bson_free(matches.documents);
    return row;
}

/* Sets `*is_sound` unless what was just read may have been a write that is undone since. */
static int check_source(struct mongo *mongo, bool *is_sound, struct error *error)
{
    *is_sound = true;
    if (mongo->session != NULL || mongo->workspace != NULL || mongo->is_in_snapshot)
        return 0;
    return mongo_intent_outlast(mongo, is_sound, error);
}

struct reading {
    struct mongo *mongo;
    struct mongo_collection *collection;
    const struct keyspace_config *keyspace;
    const struct span *keys;
    db_row_visitor *visit;
    void *context;
};

static int read_once(const struct reading *reading, size_t first, size_t end, bool *is_sound,
                     struct error *error)
{
    struct mongo *mongo = reading->mongo;
    /* A standalone server has not seen the transaction's writes yet. */
    bool is_shared = mongo->session == NULL && mongo->workspace != NULL;
    struct mongo_workspace *workspace = is_shared ? mongo->workspace : mongo_workspace_new(mongo);

    for (size_t i = first; i < end; i++)
        mongo_want_row(workspace, reading->collection, reading->keyspace, reading->keys[i]);

    int status = mongo_fetch(workspace, error);

    if (status == 0)
        status = check_source(mongo, is_sound, error);
    for (size_t i = first; status == 0 && *is_sound && i < end; i++) {
        const struct mongo_document *row =
            mongo_find_row(workspace, reading->collection, reading->keyspace, reading->keys[i]);

        if (row != NULL)
            mongo_row_visit(reading->keyspace, mongo_current(row), i, reading->visit,
                            reading->context);
    }
    if (!is_shared)
        mongo_workspace_free(&workspace);
    return status;
}

static int read_range(const struct reading *reading, size_t first, size_t end, struct error *error)
{
    for (unsigned i = 0; i < TRIES_MAX; i++) {
        bool is_sound = false;
        int status = read_once(reading, first, end, &is_sound, error);

        if (status != 0 || is_sound)
            return status;
    }
    return error_set(error, -DB_BUSY, "one commit after another is being undone");
}

int mongo_read(struct db *db, const struct keyspace_config *keyspace, const struct span *keys,
               size_t count, db_row_visitor *visit, void *context, struct error *error)
{
    struct reading reading = {mongo_of(db), NULL, keyspace, keys, visit, context};
    int status =
        mongo_existing_collection(reading.mongo, keyspace->table, &reading.collection, error);
    size_t stride = MONGO_BATCH_COUNT;

    for (size_t at = 0; status == 0 && at < count;) {
        size_t end = min_u64(at + stride, count);

        status = read_range(&reading, at, end, error);
        if (status == DB_REFUSED && stride > FEW_KEYS && reading.mongo->workspace == NULL) {
            stride = FEW_KEYS;
            status = 0;
        } else {
            at = end;
        }
    }
    return status;
}
