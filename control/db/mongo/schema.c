#include "db/mongo/schema.h"

#include "base/clock.h"

#define SCHEMA_AGE_MAX_NS (10 * NS_PER_S)

struct mongo_statement {
    struct mongo_statement *next;
    const struct statement_config *config;
    struct mongo_template template;
};

static int keep_if_unique(void *indexes, bson_value_t index, struct error *error)
{
    uint32_t count = bson_count_keys(indexes);

    (void)error;
    if (mongo_is_true(mongo_field(index, "unique")) &&
        strcmp(mongo_text(mongo_field(index, "name")), "_id_") != 0)
        mongo_push(indexes, &count, index);
    return 0;
}

static int read_indexes(struct mongo *mongo, struct mongo_collection *collection,
                        struct error *error)
{
    mongoc_collection_t *handle =
        mongoc_client_get_collection(mongo->client, mongo->database, collection->name);
    int status = mongo_visit_cursor(mongo, mongoc_collection_find_indexes_with_opts(handle, NULL),
                                    keep_if_unique, collection->indexes, error);

    mongoc_collection_destroy(handle);
    return status;
}

static int read_collection(struct mongo *mongo, struct mongo_collection *collection,
                           struct error *error)
{
    MONGO_LOCAL(command);
    MONGO_LOCAL(reply);

    collection->read_ns = 0;
    bson_reinit(collection->description);
    bson_reinit(collection->indexes);
    BCON_APPEND(&command, "listCollections", BCON_INT32(1), "filter", "{", "name",
                BCON_UTF8(collection->name), "}");

    int status = mongo_command(mongo, mongo->database, &command, &reply, error);
    bson_value_t found = mongo_at(mongo_view(&reply), "cursor.firstBatch.0");
    const char *locale = mongo_text(mongo_at(found, "options.collation.locale"));
    struct mongo_member rule = mongo_members(mongo_at(found, "options.validator"));

    MONGO_EACH (field, found)
        mongo_put(collection->description, field.name, field.value);
    collection->is_collated = locale[0] != '\0' && strcmp(locale, "simple") != 0;
    collection->has_validator = mongo_next(&rule);
    if (status == 0 && strcmp(mongo_text(mongo_field(found, "type")), "collection") == 0)
        status = read_indexes(mongo, collection, error);
    if (status == 0)
        collection->read_ns = clock_monotonic_ns();
    return status;
}

static struct mongo_collection *find_collection(struct mongo *mongo, const char *name)
{
    struct mongo_collection *collection = mongo->collections;

    while (collection != NULL && strcmp(collection->name, name) != 0)
        collection = collection->next;
    if (collection == NULL) {
        collection = bson_malloc(sizeof(*collection));
        *collection = (struct mongo_collection){
            .next = mongo->collections,
            .name = bson_strdup(name),
            .description = bson_new(),
            .indexes = bson_new(),
        };
        mongo->collections = collection;
    }
    return collection;
}

int mongo_collection(struct mongo *mongo, const char *name, struct mongo_collection **collection,
                     struct error *error)
{
    *collection = find_collection(mongo, name);

    uint64_t read_ns = (*collection)->read_ns;

    return read_ns != 0 && clock_monotonic_ns() - read_ns < SCHEMA_AGE_MAX_NS
               ? 0
               : read_collection(mongo, *collection, error);
}

int mongo_collection_now(struct mongo *mongo, const char *name,
                         struct mongo_collection **collection, struct error *error)
{
    *collection = find_collection(mongo, name);
    return read_collection(mongo, *collection, error);
}

int mongo_existing_collection(struct mongo *mongo, const char *name,
                              struct mongo_collection **collection, struct error *error)
{
    int status = mongo_collection(mongo, name, collection, error);

    if (status != 0 || !bson_empty((*collection)->description))
        return status;
    (*collection)->read_ns = 0;
    return error_set(error, ENOENT, "collection \"%s\" not found in database \"%s\"", name,
                     mongo->request.config->name);
}

static bool is_partial(bson_value_t index)
{
    return mongo_exists(mongo_field(index, "partialFilterExpression"));
}

bson_value_t mongo_unique_index(const struct mongo_collection *collection, const char *field)
{
    MONGO_EACH (index, mongo_view(collection->indexes)) {
        struct mongo_member key = mongo_members(mongo_field(index.value, "key"));

        if (mongo_next(&key) && strcmp(key.name, field) == 0 && !mongo_next(&key) &&
            !is_partial(index.value))
            return index.value;
    }
    return MONGO_MISSING;
}

void mongo_search_options(const struct mongo_collection *collection, const char *field,
                          bson_t *options)
{
    bson_value_t index = mongo_unique_index(collection, field);

    if (mongo_exists(mongo_field(index, "collation")))
        mongo_put(options, "collation", mongo_field(index, "collation"));
    else if (mongo_exists(index) && collection->is_collated)
        BCON_APPEND(options, "collation", "{", "locale", "simple", "}");
}

bool mongo_is_contested(const struct mongo_collection *collection, bson_value_t before,
                        bson_value_t after)
{
    if (!mongo_exists(before) || !mongo_exists(after))
        return collection->is_collated || !bson_empty(collection->indexes);
    MONGO_EACH (index, mongo_view(collection->indexes)) {
        if (is_partial(index.value))
            return true;
        MONGO_EACH (key, mongo_field(index.value, "key")) {
            const char *rest = NULL;
            struct span top = mongo_path_head(key.name, &rest);

            if (!mongo_identical(mongo_field_n(before, top), mongo_field_n(after, top)))
                return true;
        }
    }
    return false;
}

const char *mongo_declared_type(const struct mongo_collection *collection, const char *field)
{
    bson_value_t validator = mongo_at(mongo_view(collection->description), "options.validator");
    bson_value_t property = mongo_field(mongo_at(validator, "$jsonSchema.properties"), field);

    if (mongo_exists(mongo_field(property, "bsonType")))
        return mongo_text(mongo_field(property, "bsonType"));
    if (mongo_exists(property))
        return mongo_text(mongo_field(property, "type"));
    return mongo_text(mongo_field(mongo_field(validator, field), "$type"));
}

int mongo_statement(struct mongo *mongo, const struct statement_config *config,
                    const struct mongo_template **template, struct error *error)
{
    struct mongo_statement *statement = mongo->statements;

    while (statement != NULL && statement->config != config)
        statement = statement->next;
    if (statement == NULL) {
        struct mongo_template parsed;
        int status =
            config->mongodb[0] == '\0'
                ? error_set(error, EINVAL, "MongoDB takes \"mongodb\" instead of \"sql\"")
                : mongo_template_parse((struct span){config->mongodb, strlen(config->mongodb)},
                                       &parsed, error);

        if (status != 0)
            return status;
        statement = bson_malloc(sizeof(*statement));
        *statement = (struct mongo_statement){mongo->statements, config, parsed};
        mongo->statements = statement;
    }
    *template = &statement->template;
    return 0;
}

void mongo_forget_schema(struct mongo *mongo)
{
    while (mongo->collections != NULL) {
        struct mongo_collection *collection = mongo->collections;

        mongo->collections = collection->next;
        bson_free(collection->name);
        bson_destroy(collection->description);
        bson_destroy(collection->indexes);
        bson_free(collection);
    }
    while (mongo->statements != NULL) {
        struct mongo_statement *statement = mongo->statements;

        mongo->statements = statement->next;
        mongo_template_free(&statement->template);
        bson_free(statement);
    }
}

int mongo_create_index(struct mongo *mongo, const char *collection, const bson_t *key,
                       bool is_unique, struct error *error)
{
    char *name = mongoc_collection_keys_to_index_string(key);
    MONGO_LOCAL(index);
    MONGO_LOCAL(command);
    MONGO_LOCAL(reply);

    BCON_APPEND(&index, "key", BCON_DOCUMENT(key), "name", BCON_UTF8(name));
    bson_free(name);
    if (is_unique)
        BSON_APPEND_BOOL(&index, "unique", true);
    BCON_APPEND(&command, "createIndexes", BCON_UTF8(collection), "indexes", "[",
                BCON_DOCUMENT(&index), "]");
    return mongo_command(mongo, mongo->database, &command, &reply, error);
}
