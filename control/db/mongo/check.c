/* Whether keyspaces and statements suit their collections. */
#include "db/mongo/row.h"

static bool exists(const struct mongo_collection *collection)
{
    return !bson_empty(collection->description);
}

static int check_collection_name(const char *name, struct error *error)
{
    if (strcmp(name, MONGO_PROGRESS) == 0 || strcmp(name, MONGO_SET_ASIDE) == 0 ||
        strcmp(name, MONGO_INTENTS) == 0)
        return error_set(error, EINVAL, "collection \"%s\" is Weir's own", name);
    if (name[0] == '\0' || strchr(name, '$') != NULL || strncmp(name, "system.", 7) == 0 ||
        !mongo_is_text((struct span){name, strlen(name)}))
        return error_set(error, EINVAL, "\"%s\" cannot be the name of a collection", name);
    return 0;
}

static int check_kind(const struct mongo_collection *collection, struct error *error)
{
    bson_value_t description = mongo_view(collection->description);
    const char *kind = mongo_is_true(mongo_at(description, "options.capped"))
                           ? "capped collection"
                           : mongo_text(mongo_field(description, "type"));

    if (strcmp(kind, "collection") != 0)
        return error_set(error, EINVAL, "\"%s\" is a %s; only plain collections are supported",
                         collection->name, kind);
    return 0;
}

static int check_field(struct span name, bool is_key, struct error *error)
{
    if (name.length == 0)
        return 0;
    if (name.bytes[0] == '$' || memchr(name.bytes, '.', name.length) != NULL ||
        !mongo_is_text(name))
        return error_set(error, EINVAL, "\"%.*s\" is not the name of a top-level field",
                         (int)name.length, name.bytes);
    if (!is_key && name.length == 3 && memcmp(name.bytes, "_id", 3) == 0)
        return error_set(error, EINVAL, "_id cannot change, so it can only be the key_column");
    return 0;
}

static int check_fields(const struct keyspace_config *keyspace, struct error *error)
{
    const char *singles[] = {keyspace->key_column, keyspace->value_column, keyspace->flags_column};
    const char *list = keyspace->value_columns;
    struct span name;
    int status = 0;

    for (size_t i = 0; status == 0 && i < ARRAY_LENGTH(singles); i++)
        status = check_field((struct span){singles[i], strlen(singles[i])}, i == 0, error);
    while (status == 0 && config_next_column(&list, &name))
        status = check_field(name, false, error);
    return status;
}

static bool is_keyed_by_id(const struct keyspace_config *keyspace)
{
    return strcmp(keyspace->key_column, "_id") == 0;
}

static enum key_type type_named(const char *name)
{
    if (strcmp(name, "string") == 0)
        return KEY_TYPE_TEXT;
    if (strcmp(name, "objectId") == 0)
        return KEY_TYPE_OBJECT_ID;
    if (strcmp(name, "int") == 0 || strcmp(name, "long") == 0 || strcmp(name, "number") == 0 ||
        strcmp(name, "double") == 0)
        return KEY_TYPE_INTEGER;
    return KEY_TYPE_AUTO;
}

static enum key_type type_of(bson_value_t key)
{
    if (mongo_is_number(key))
        return KEY_TYPE_INTEGER;
    return key.value_type == BSON_TYPE_UTF8  ? KEY_TYPE_TEXT
           : key.value_type == BSON_TYPE_OID ? KEY_TYPE_OBJECT_ID
                                             : KEY_TYPE_AUTO;
}

/* An index sorts by type first, so if its two ends have one type then all between them has it. */
static int read_end(struct mongo *mongo, const struct mongo_collection *collection,
                    const char *field, int direction, bson_t *end, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(options);

    BCON_APPEND(&filter, field, "{", "$ne", BCON_NULL, "}");
    BCON_APPEND(&options, "sort", "{", field, BCON_INT32(direction), "}", "projection", "{", field,
                BCON_INT32(1), "}");
    mongo_search_options(collection, field, &options);
    return mongo_find_one(mongo, collection->name, &filter, &options, end, error);
}

static int settle_key_type(struct mongo *mongo, const struct mongo_collection *collection,
                           struct keyspace_config *keyspace, struct error *error)
{
    const char *field = keyspace->key_column;
    enum key_type held = type_named(mongo_declared_type(collection, field));
    MONGO_LOCAL(low);
    MONGO_LOCAL(high);

    if (held == KEY_TYPE_AUTO) {
        int status = read_end(mongo, collection, field, 1, &low, error);

        if (status == 0)
            status = read_end(mongo, collection, field, -1, &high, error);
        if (status != 0)
            return status;
        held = type_of(mongo_field(mongo_view(&low), field));
        if (held != type_of(mongo_field(mongo_view(&high), field)))
            held = KEY_TYPE_AUTO;
    }
    if (keyspace->key_type == KEY_TYPE_AUTO) {
        if (held == KEY_TYPE_AUTO && !bson_empty(&low))
            return error_set(error, EINVAL,
                             "field \"%s\" of collection \"%s\" does not hold only strings, only "
                             "numbers or only ObjectIds; set key_type",
                             field, collection->name);
        keyspace->key_type = held != KEY_TYPE_AUTO ? held : KEY_TYPE_TEXT;
    } else if (held != KEY_TYPE_AUTO && held != keyspace->key_type) {
        return error_set(
            error, EINVAL, "key_type is %s, but field \"%s\" of collection \"%s\" holds %s keys",
            key_type_name(keyspace->key_type), field, collection->name, key_type_name(held));
    }
    return 0;
}

static int create_collection(struct mongo *mongo, const struct keyspace_config *keyspace,
                             struct error *error)
{
    struct mongo_collection *collection = NULL;
    MONGO_LOCAL(key);

    BSON_APPEND_INT32(&key, keyspace->key_column, 1);

    int status = mongo_create_index(mongo, keyspace->table, &key, !is_keyed_by_id(keyspace), error);

    return status != 0 ? status : mongo_collection_now(mongo, keyspace->table, &collection, error);
}

int mongo_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    struct mongo_collection *collection = NULL;
    int status = check_collection_name(keyspace->table, error);

    if (status == 0)
        status = check_fields(keyspace, error);
    if (status == 0)
        status = mongo_collection_now(mongo, keyspace->table, &collection, error);
    if (status != 0)
        return status;
    if (!exists(collection)) {
        if (!keyspace->create_table)
            return error_set(error, ENOENT,
                             "collection \"%s\" not found in database \"%s\"; create it or set "
                             "create_table = yes",
                             keyspace->table, mongo->request.config->name);
        if (keyspace->key_type == KEY_TYPE_AUTO)
            keyspace->key_type = KEY_TYPE_TEXT;
        return mongo->request.access == DB_READ ? 0 : create_collection(mongo, keyspace, error);
    }
    status = check_kind(collection, error);
    if (status != 0)
        return status;
    if (!is_keyed_by_id(keyspace) &&
        !mongo_exists(mongo_unique_index(collection, keyspace->key_column)))
        return error_set(error, EINVAL,
                         "field \"%s\" of collection \"%s\" is not unique; give it a unique index "
                         "of its own that is not partial, or use _id",
                         keyspace->key_column, keyspace->table);
    return settle_key_type(mongo, collection, keyspace, error);
}

int mongo_check_statement(struct db *db, const struct statement_config *statement,
                          uint32_t *arguments, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    const struct mongo_template *template = NULL;
    struct mongo_collection *collection = NULL;
    int status = mongo_statement(mongo, statement, &template, error);

    if (status == 0)
        status = check_collection_name(template->collection, error);
    if (status == 0)
        status = mongo_collection_now(mongo, template->collection, &collection, error);
    if (status != 0)
        return status;
    if (!exists(collection))
        return error_set(error, ENOENT, "collection \"%s\" not found in database \"%s\"; create it",
                         collection->name, mongo->request.config->name);
    *arguments = template->arguments;
    return check_kind(collection, error);
}

int mongo_is_linked(struct db *db, const struct keyspace_config *keyspace, bool *is_linked,
                    struct error *error)
{
    struct mongo_collection *collection = NULL;
    int status = mongo_collection_now(mongo_of(db), keyspace->table, &collection, error);

    if (status != 0)
        return status;

    bool is_collated = collection->is_collated;
    uint32_t others = bson_count_keys(collection->indexes);

    if (!is_keyed_by_id(keyspace)) {
        bson_value_t index = mongo_unique_index(collection, keyspace->key_column);

        is_collated = mongo_exists(mongo_field(index, "collation"));
        others -= mongo_exists(index);
        /* Its values can then name an _id. */
        others += mongo_is_whole_document(keyspace);
    }
    *is_linked = !exists(collection) || others > 0 ||
                 (is_collated && keyspace->key_type != KEY_TYPE_INTEGER &&
                  keyspace->key_type != KEY_TYPE_OBJECT_ID);
    return 0;
}
