/* An intent's content in weir_intent, cut into parts that each fit in a document. */
#include "db/mongo/intent.h"
#include "db/mongo/lane.h"

#define PART_BYTES (4 * MIB)

int mongo_intent_store(struct mongo *mongo, const bson_oid_t *id, const bson_t *content,
                       struct error *error)
{
    const char *bytes = (const char *)bson_get_data(content);

    for (size_t at = 0; at < content->len; at += PART_BYTES) {
        struct span part = {bytes + at, min_u64(content->len - at, PART_BYTES)};
        MONGO_LOCAL(document);

        mongo_append_owner(mongo, &document);
        BCON_APPEND(&document, "serial", BCON_INT64(mongo->serial), "intent", BCON_OID(id),
                    "offset", BCON_INT64((int64_t)at));
        mongo_put(&document, "bytes", mongo_from_bytes(part));

        struct mongo_write write = {"insert", MONGO_INTENTS, .is_provisional = true};
        int status = mongo_write_one(mongo, write, &document, error);

        if (status < 0)
            return status == DB_REFUSED ? -EIO : status;
    }
    return 0;
}

struct assembly {
    uint8_t *bytes;
    size_t length;
    size_t filled;
};

static int add_part(void *context, bson_value_t document, struct error *error)
{
    struct assembly *assembly = context;
    struct span part = mongo_bytes(mongo_field(document, "bytes"));
    size_t offset = (size_t)mongo_integer(mongo_field(document, "offset"));

    (void)error;
    if (offset <= assembly->length && part.length <= assembly->length - offset) {
        memcpy(assembly->bytes + offset, part.bytes, part.length);
        assembly->filled += part.length;
    }
    return 0;
}

int mongo_intent_load(struct mongo *mongo, bson_value_t intent, bson_t **content,
                      struct error *error)
{
    struct assembly assembly = {
        .length = min_u64((uint64_t)mongo_integer(mongo_field(intent, "bytes")), INT32_MAX),
    };
    MONGO_LOCAL(filter);

    assembly.bytes = bson_malloc0(assembly.length + 1);
    mongo_append_owner(mongo, &filter);
    mongo_put(&filter, "intent", mongo_field(intent, "id"));

    int status = mongo_find(mongo, MONGO_INTENTS, &filter, NULL, add_part, &assembly, error);

    *content = status == 0 && assembly.filled == assembly.length
                   ? bson_new_from_data(assembly.bytes, assembly.length)
                   : NULL;
    bson_free(assembly.bytes);
    if (status != 0 || (*content != NULL && bson_validate(*content, BSON_VALIDATE_NONE, NULL)))
        return status;
    bson_destroy(*content);
    return error_set(error, EBADMSG,
                     "a commit is half applied, and its parts in " MONGO_INTENTS
                     " are missing or damaged; restore them");
}

int mongo_intent_sweep(struct mongo *mongo, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(item);

    mongo_append_owner(mongo, &filter);
    BCON_APPEND(&filter, "serial", "{", "$lt", BCON_INT64(mongo->serial), "}");
    BCON_APPEND(&item, "q", BCON_DOCUMENT(&filter), "limit", BCON_INT32(0));

    int status = mongo_write_one(
        mongo, (struct mongo_write){.verb = "delete", .collection = MONGO_INTENTS}, &item, error);

    return status < 0 ? status : 0;
}
