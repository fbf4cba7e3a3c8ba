#include "db/mongo/lane.h"

#include "db/mongo/schema.h"

#include <inttypes.h>

void mongo_append_owner(const struct mongo *mongo, bson_t *document)
{
    BSON_APPEND_UTF8(document, "journal", mongo->journal);
    BSON_APPEND_UTF8(document, "database_name", mongo->request.config->name);
}

static void append_id(const struct mongo *mongo, uint32_t lane, bson_t *document)
{
    char *id =
        bson_strdup_printf("%s/%s/%" PRIu32, mongo->journal, mongo->request.config->name, lane);

    BSON_APPEND_UTF8(document, "_id", id);
    bson_free(id);
}

int mongo_lane_read(struct mongo *mongo, uint32_t lane, bson_t *fields, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(options);

    append_id(mongo, lane, &filter);
    BCON_APPEND(&options, "projection", "{", "ahead", BCON_INT32(0), "}");
    return mongo_find_one(mongo, MONGO_PROGRESS, &filter, &options, fields, error);
}

int mongo_lanes_update(struct mongo *mongo, uint32_t first, uint32_t end, const bson_t *condition,
                       const bson_t *change, struct error *error)
{
    MONGO_LOCAL(items);

    for (uint32_t count = 0; first + count < end;) {
        MONGO_LOCAL(filter);
        MONGO_LOCAL(item);

        append_id(mongo, first + count, &filter);
        bson_concat(&filter, condition);
        BCON_APPEND(&item, "q", BCON_DOCUMENT(&filter), "u", BCON_DOCUMENT(change));
        mongo_push(&items, &count, mongo_view(&item));
    }

    struct mongo_write write = {
        .verb = "update",
        .collection = MONGO_PROGRESS,
        .items = mongo_from_array(&items),
        /* Only a transaction can make another write wait. */
        .is_impatient = mongo->session != NULL && !mongo_is_in_transaction(mongo),
    };
    int status = mongo_write(mongo, &write, error);

    return status == 0 ? (int)write.matched : status == DB_REFUSED ? -EIO : status;
}

void mongo_lane_advance(const struct db_progress *progress, bson_t *change)
{
    MONGO_LOCAL(fields);

    BCON_APPEND(change, "$inc", "{", "serial", BCON_INT64(1), "}");
    if (progress == NULL)
        return;
    BSON_APPEND_INT64(&fields, "lsn", (int64_t)progress->lsn);
    mongo_put(&fields, "ahead", mongo_from_text(progress->ahead));
    BSON_APPEND_DOCUMENT(change, "$set", &fields);
}

int mongo_add_lanes(struct mongo *mongo, const bool is_there[DB_LANES_MAX], struct error *error)
{
    MONGO_LOCAL(items);
    uint32_t count = 0;

    for (uint32_t lane = 0; lane < DB_LANES_MAX; lane++) {
        MONGO_LOCAL(document);

        append_id(mongo, lane, &document);
        mongo_append_owner(mongo, &document);
        BCON_APPEND(&document, "lane", BCON_INT32((int32_t)lane), "format",
                    BCON_INT32(DB_FORMAT_VERSION), "epoch", BCON_INT64(0), "lsn", BCON_INT64(0),
                    "ahead", "", "serial", BCON_INT64(0));
        if (!is_there[lane])
            mongo_push(&items, &count, mongo_view(&document));
    }

    struct mongo_write write = {"insert", MONGO_PROGRESS, .items = mongo_from_array(&items)};
    int status = count > 0 ? mongo_write(mongo, &write, error) : 0;

    /* Another connection is adding them too. */
    return status == DB_REFUSED ? DB_BUSY : status;
}

int mongo_deposed(struct error *error)
{
    return error_set(error, -DB_DEPOSED, "another node has taken over draining this journal");
}

int mongo_lane_lost(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(fields);
    int status = mongo_lane_read(mongo, mongo->lane, &fields, error);

    if (status != 0)
        return status;
    if (bson_empty(&fields))
        return error_set(error, ESTALE, "the lane is gone from " MONGO_PROGRESS);
    if (mongo_integer(mongo_field(mongo_view(&fields), "epoch")) != mongo->epoch)
        return mongo_deposed(error);
    return error_set(error, -DB_BUSY, "another connection has used the lane meanwhile");
}

static int check_format(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(found);

    BCON_APPEND(&filter, "format", "{", "$ne", BCON_INT32(DB_FORMAT_VERSION), "}");

    int status = mongo_find_one(mongo, MONGO_PROGRESS, &filter, NULL, &found, error);

    if (status != 0 || bson_empty(&found))
        return status;
    return error_set(error, -DB_UNKNOWN_FORMAT,
                     "its " MONGO_PROGRESS " has format %" PRId64
                     ", and this release knows only format %d",
                     mongo_integer(mongo_field(mongo_view(&found), "format")), DB_FORMAT_VERSION);
}

int mongo_prepare_own(struct mongo *mongo, struct error *error)
{
    /* Each index starts with the owner. */
    static const struct {
        const char *collection;
        const char *fields[4];
    } indexes[] = {
        {MONGO_SET_ASIDE, {"commit_lsn", "position"}},
        {MONGO_SET_ASIDE, {"cache_key", "commit_lsn", "position"}},
        {MONGO_PROGRESS, {NULL}},
    };
    struct mongo_collection *progress = NULL;
    int status = check_format(mongo, error);

    if (status != 0 || mongo->request.access == DB_READ)
        return status;
    /* It is made last. Making an index waits for transactions, even if the index is there. */
    status = mongo_collection_now(mongo, MONGO_PROGRESS, &progress, error);
    if (status != 0 || !bson_empty(progress->description))
        return status;
    for (size_t i = 0; status == 0 && i < ARRAY_LENGTH(indexes); i++) {
        MONGO_LOCAL(key);

        BCON_APPEND(&key, "journal", BCON_INT32(1), "database_name", BCON_INT32(1));
        for (const char *const *field = indexes[i].fields; *field != NULL; field++)
            BSON_APPEND_INT32(&key, *field, 1);
        status = mongo_create_index(mongo, indexes[i].collection, &key, false, error);
    }
    return status;
}

struct progress_reader {
    db_progress_visitor *visit;
    void *context;
};

static int visit_lane(void *context, bson_value_t lane, struct error *error)
{
    const struct progress_reader *reader = context;
    struct db_progress progress = {
        .lsn = (uint64_t)mongo_integer(mongo_field(lane, "lsn")),
        .ahead = mongo_bytes(mongo_field(lane, "ahead")),
    };

    (void)error;
    reader->visit(reader->context, &progress);
    return 0;
}

int mongo_read_progress(struct db *db, db_progress_visitor *visit, void *context,
                        struct error *error)
{
    struct progress_reader reader = {visit, context};
    MONGO_LOCAL(filter);

    mongo_append_owner(mongo_of(db), &filter);
    return mongo_find(mongo_of(db), MONGO_PROGRESS, &filter, NULL, visit_lane, &reader, error);
}
