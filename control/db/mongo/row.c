#include "db/mongo/row.h"

#include "db/mongo/json.h"

static bool is_column(const struct keyspace_config *keyspace, const char *name)
{
    const char *list = keyspace->value_columns;
    struct span column;

    if (name[0] == '\0')
        return mongo_is_whole_document(keyspace);
    if (mongo_is_whole_document(keyspace))
        return strcmp(name, keyspace->key_column) != 0 && strcmp(name, keyspace->flags_column) != 0;
    while (config_next_column(&list, &column)) {
        if (strlen(name) == column.length && memcmp(name, column.bytes, column.length) == 0)
            return true;
    }
    return strcmp(name, keyspace->value_column) == 0;
}

/* `type` is a name that a validator would use. */
static bson_value_t integer_as(const char *type, int64_t integer)
{
    if (strcmp(type, "long") == 0)
        return (bson_value_t){BSON_TYPE_INT64, .value.v_int64 = integer};
    if (strcmp(type, "double") == 0 && (long double)(double)integer == integer)
        return (bson_value_t){BSON_TYPE_DOUBLE, .value.v_double = (double)integer};
    return mongo_from_integer(integer);
}

/* A field keeps its type where that can hold the new value. */
static const char *type_for(const struct mongo_collection *collection, const char *field,
                            bson_value_t old)
{
    const char *declared = mongo_declared_type(collection, field);

    if (declared[0] != '\0')
        return declared;
    switch (old.value_type) {
    case BSON_TYPE_INT32:
        return "int";
    case BSON_TYPE_INT64:
        return "long";
    case BSON_TYPE_DOUBLE:
        return "double";
    case BSON_TYPE_BOOL:
        return "bool";
    case BSON_TYPE_BINARY:
        return "binData";
    default:
        return "";
    }
}

bson_value_t mongo_row_key(const struct mongo_collection *collection,
                           const struct keyspace_config *keyspace, struct span key)
{
    bson_value_t id = {.value_type = BSON_TYPE_OID};
    int64_t integer = 0;
    char digits[25];

    switch (keyspace->key_type) {
    case KEY_TYPE_INTEGER:
        if (!mongo_parse_integer(key, &integer))
            return MONGO_MISSING;
        return integer_as(mongo_declared_type(collection, keyspace->key_column), integer);
    case KEY_TYPE_OBJECT_ID:
        if (key.length != 24)
            return MONGO_MISSING;
        *(char *)mempcpy(digits, key.bytes, key.length) = '\0';
        if (strspn(digits, "0123456789abcdef") != key.length)
            return MONGO_MISSING;
        bson_oid_init_from_string(&id.value.v_oid, digits);
        return id;
    default:
        return mongo_is_text(key) ? mongo_from_text(key) : MONGO_MISSING;
    }
}

/* How a double is spelled as a whole value. One that is whole looks like an integer, for incr. */
static struct span spell(double real, char text[MONGO_REAL_BYTES])
{
    mongo_spell_real(real, text);

    size_t length = strlen(text);

    return (struct span){text, strcmp(text + length - 2, ".0") == 0 ? length - 2 : length};
}

static bool is_same(struct span a, struct span b)
{
    return a.length == b.length && memcmp(a.bytes, b.bytes, a.length) == 0;
}

/* Only in the spelling that it would be read back in. */
static bool parse_real(struct span bytes, double *real)
{
    char text[MONGO_REAL_BYTES];

    if (bytes.length == 0 || bytes.length >= sizeof(text))
        return false;
    *(char *)mempcpy(text, bytes.bytes, bytes.length) = '\0';
    *real = strtod(text, NULL);
    return is_same(spell(*real, text), bytes);
}

/* A value of the wanted type if that reads back as the same bytes, or else a string or binary. */
static bson_value_t from_bytes(const char *type, struct span bytes)
{
    bool is_real = strcmp(type, "double") == 0 || strcmp(type, "number") == 0;
    bool is_integer = strcmp(type, "int") == 0 || strcmp(type, "long") == 0 || is_real;
    int64_t integer = 0;
    double real = 0;

    if (strcmp(type, "double") == 0 && parse_real(bytes, &real))
        return (bson_value_t){BSON_TYPE_DOUBLE, .value.v_double = real};
    if (is_integer && mongo_parse_integer(bytes, &integer))
        return integer_as(strcmp(type, "long") == 0 ? type : "int", integer);
    if (is_real && parse_real(bytes, &real))
        return (bson_value_t){BSON_TYPE_DOUBLE, .value.v_double = real};
    if (strcmp(type, "bool") == 0 &&
        (is_same(bytes, SPAN("true")) || is_same(bytes, SPAN("false"))))
        return (bson_value_t){BSON_TYPE_BOOL, .value.v_bool = bytes.bytes[0] == 't'};
    return strcmp(type, "binData") != 0 && mongo_is_text(bytes) ? mongo_from_text(bytes)
                                                                : mongo_from_bytes(bytes);
}

/* JSON does not say how wide an integer is, or that a whole number is a double. */
static bson_value_t retype(const char *type, bson_value_t value)
{
    return value.value_type == BSON_TYPE_INT32 ? integer_as(type, value.value.v_int32) : value;
}

static int parse_members(const struct mongo_collection *collection, const struct db_write *write,
                         bson_value_t before, bson_t *fields, struct error *error)
{
    MONGO_LOCAL(given);
    int status = mongo_parse_object(write->value, &given, error);

    MONGO_EACH (member, mongo_view(&given)) {
        const char *name = member.name;

        if (name[0] == '$' || !is_column(write->keyspace, name))
            return error_set(error, -DB_REFUSED, "the value cannot have a member \"%s\"",
                             log_escape((struct span){name, strlen(name)}).text);
        mongo_put(fields, name,
                  retype(type_for(collection, name, mongo_field(before, name)), member.value));
    }
    return status;
}

/* The fields that the write gives a value. */
static int make_fields(const struct mongo_collection *collection, const struct db_write *write,
                       bson_value_t before, bson_t *fields, struct error *error)
{
    const char *value = write->keyspace->value_column;
    const char *flags = write->keyspace->flags_column;
    int status = 0;

    if (value[0] == '\0')
        status = parse_members(collection, write, before, fields, error);
    else if (write->value.length > MONGO_DOCUMENT_BYTES_MAX)
        status = error_set(error, -DB_REFUSED, "the value is larger than a document can be");
    else
        mongo_put(
            fields, value,
            from_bytes(type_for(collection, value, mongo_field(before, value)), write->value));
    if (flags[0] != '\0')
        mongo_put(
            fields, flags,
            integer_as(type_for(collection, flags, mongo_field(before, flags)), write->flags));
    return status;
}

int mongo_row_put(const struct mongo_collection *collection, const struct db_write *write,
                  bson_value_t before, bson_t *after, struct error *error)
{
    const struct keyspace_config *keyspace = write->keyspace;
    MONGO_LOCAL(fields);
    int status = make_fields(collection, write, before, &fields, error);

    if (!mongo_exists(before))
        mongo_put(after, keyspace->key_column, mongo_row_key(collection, keyspace, write->key));
    MONGO_EACH (old, before) {
        bson_value_t given = mongo_field(mongo_view(&fields), old.name);

        if (!mongo_exists(given)) {
            if (strcmp(old.name, "_id") == 0 || !is_column(keyspace, old.name))
                mongo_put(after, old.name, old.value);
        } else if (!mongo_is_whole_document(keyspace)) {
            mongo_put(after, old.name, given);
        }
    }
    MONGO_EACH (field, mongo_view(&fields)) {
        if (mongo_is_whole_document(keyspace) || !mongo_exists(mongo_field(before, field.name)))
            mongo_put(after, field.name, field.value);
    }
    return status;
}

static void gather_columns(const struct keyspace_config *keyspace, bson_value_t document,
                           bson_t *object)
{
    const char *list = keyspace->value_columns;
    struct span column;

    if (mongo_is_whole_document(keyspace)) {
        MONGO_EACH (field, document) {
            if (is_column(keyspace, field.name))
                mongo_put(object, field.name, field.value);
        }
        return;
    }
    while (config_next_column(&list, &column)) {
        bson_value_t value = mongo_field_n(document, column);

        if (!mongo_is_null(value))
            bson_append_value(object, column.bytes, (int)column.length, &value);
    }
}

/* Returns the text that the row borrows, if any. The caller frees it. */
static char *print_value(bson_value_t value, struct db_row *row)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    bool is_printed = out != NULL && mongo_print(out, value);

    if (out == NULL || fclose(out) != 0 || !is_printed)
        row->fault = "it cannot be written as JSON";
    else
        row->value = (struct span){text, length};
    return text;
}

void mongo_row_visit(const struct keyspace_config *keyspace, bson_value_t document, size_t index,
                     db_row_visitor *visit, void *context)
{
    bson_value_t flags = keyspace->flags_column[0] != '\0'
                             ? mongo_field(document, keyspace->flags_column)
                             : MONGO_MISSING;
    bson_value_t value = mongo_field(document, keyspace->value_column);
    struct db_row row = {.value = SPAN("")};
    char number[MONGO_REAL_BYTES];
    char *text = NULL;
    int64_t integer = 0;
    MONGO_LOCAL(object);

    if (keyspace->value_column[0] == '\0') {
        gather_columns(keyspace, document, &object);
        value = mongo_view(&object);
    }
    if (mongo_is_null(value))
        return;
    if (value.value_type == BSON_TYPE_UTF8 || value.value_type == BSON_TYPE_BINARY)
        row.value = mongo_bytes(value);
    else if (value.value_type == BSON_TYPE_DOUBLE)
        row.value = spell(value.value.v_double, number);
    else
        text = print_value(value, &row);
    if (!mongo_is_null(flags) &&
        (!mongo_is_integer(flags, &integer) || integer < 0 || integer > UINT32_MAX))
        row.fault = "its flags are not a number from 0 to 4294967295";
    row.flags = (uint32_t)integer;
    visit(context, index, &row);
    free(text);
}
