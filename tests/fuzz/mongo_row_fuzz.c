/*
 * A byte that chooses a keyspace and a field's type, then a line with a key, and then a value. A
 * row that is taken reads back as it was written. The same bytes are also tried as a stored plan.
 */
#include "db/mongo/plan.h"
#include "db/mongo/row.h"

struct seen {
    bool is_visited;
    char *bytes;
    size_t length;
};

static void see(void *context, size_t index, const struct db_row *row)
{
    struct seen *seen = context;

    (void)index;
    seen->is_visited = row->fault == NULL;
    seen->length = row->value.length;
    seen->bytes = bson_malloc(seen->length + 1);
    memcpy(seen->bytes, row->value.bytes, seen->length);
}

static void check_key(const struct keyspace_config *keyspace, struct span key, bson_value_t stored)
{
    char text[32] = "";
    struct span spelled = mongo_bytes(stored);

    if (keyspace->key_type == KEY_TYPE_INTEGER)
        snprintf(text, sizeof(text), "%lld", (long long)mongo_integer(stored));
    else if (keyspace->key_type == KEY_TYPE_OBJECT_ID)
        bson_oid_to_string(&stored.value.v_oid, text);
    if (text[0] != '\0')
        spelled = (struct span){text, strlen(text)};
    ASSERT(spelled.length == key.length && memcmp(spelled.bytes, key.bytes, key.length) == 0);
}

static void put(const struct mongo_collection *collection, const struct db_write *write)
{
    struct error error = {{0}};
    struct seen seen = {0};
    MONGO_LOCAL(after);
    int status = mongo_row_put(collection, write, MONGO_MISSING, &after, &error);

    if (status != 0) {
        ASSERT(status == DB_REFUSED && error.text[0] != '\0');
        return;
    }
    ASSERT(bson_validate(&after, BSON_VALIDATE_NONE, NULL));
    check_key(write->keyspace, write->key, mongo_field(mongo_view(&after), "_id"));
    mongo_row_visit(write->keyspace, mongo_view(&after), 0, see, &seen);
    if (write->keyspace->value_column[0] != '\0')
        ASSERT(seen.is_visited && seen.length == write->value.length &&
               memcmp(seen.bytes, write->value.bytes, seen.length) == 0);
    bson_free(seen.bytes);
}

static void try_row(uint8_t choice, struct span key, struct span value)
{
    static const char *const types[] = {"", "int", "long", "double", "number", "bool", "binData"};
    static const char *const columns[][2] = {{"v", ""}, {"", "v, w"}, {"", "*"}};
    static const enum key_type keys[] = {KEY_TYPE_TEXT, KEY_TYPE_INTEGER, KEY_TYPE_OBJECT_ID};
    struct keyspace_config keyspace = {
        .key_column = "_id",
        .key_type = keys[choice % 3],
        .value_column = columns[choice / 3 % 3][0],
        .value_columns = columns[choice / 3 % 3][1],
        .flags_column = "",
    };
    MONGO_LOCAL(description);
    struct mongo_collection collection = {.description = &description};

    BCON_APPEND(&description, "options", "{", "validator", "{", "v", "{", "$type",
                BCON_UTF8(types[choice / 9 % ARRAY_LENGTH(types)]), "}", "}", "}");
    if (mongo_exists(mongo_row_key(&collection, &keyspace, key)))
        put(&collection, &(struct db_write){.keyspace = &keyspace, key, value});
}

/* mongo_intent_load passes on whatever is valid BSON. */
static void try_plan(struct span bytes)
{
    bson_t plan;
    size_t count = 0;

    if (!bson_init_static(&plan, (const uint8_t *)bytes.bytes, bytes.length) ||
        !bson_validate(&plan, BSON_VALIDATE_NONE, NULL))
        return;

    struct mongo_step *steps = mongo_read_plan(mongo_view(&plan), &count);

    for (size_t i = 0; i < count; i++) {
        ASSERT(steps[i].collection != NULL && steps[i].number == i);
        mongo_step_is_taken(&steps[i], steps[i].before);
    }
    bson_free(steps);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data;
    const char *end = size > 1 ? memchr(text + 1, '\n', size - 1) : NULL;

    if (end != NULL)
        try_row(data[0], (struct span){text + 1, (size_t)(end - text - 1)},
                (struct span){end + 1, size - (size_t)(end + 1 - text)});
    if (size > 0)
        try_plan((struct span){text, size});
    return 0;
}
