#include "db/mongo/value.h"

#include <math.h>
#include <xxhash.h>

struct mongo_member mongo_members(bson_value_t container)
{
    static const uint8_t empty[] = {5, 0, 0, 0, 0};
    struct mongo_member member = {.name = ""};

    if ((!mongo_is_document(container) && !mongo_is_array(container)) ||
        !bson_iter_init_from_data(&member.place, container.value.v_doc.data,
                                  container.value.v_doc.data_len))
        ASSERT(bson_iter_init_from_data(&member.place, empty, sizeof(empty)));
    return member;
}

bool mongo_next(struct mongo_member *member)
{
    if (!bson_iter_next(&member->place))
        return false;
    member->name = bson_iter_key(&member->place);
    member->value = *bson_iter_value(&member->place);
    return true;
}

bson_value_t mongo_view(const bson_t *document)
{
    if (document == NULL)
        return MONGO_MISSING;
    return (bson_value_t){
        .value_type = BSON_TYPE_DOCUMENT,
        .value.v_doc = {.data = (uint8_t *)bson_get_data(document), .data_len = document->len},
    };
}

bson_t *mongo_copy(bson_value_t document)
{
    return bson_new_from_data(document.value.v_doc.data, document.value.v_doc.data_len);
}

bson_value_t mongo_field_n(bson_value_t container, struct span name)
{
    bson_iter_t place = mongo_members(container).place;

    return bson_iter_find_w_len(&place, name.bytes, (int)name.length) ? *bson_iter_value(&place)
                                                                      : MONGO_MISSING;
}

bson_value_t mongo_field(bson_value_t container, const char *name)
{
    return mongo_field_n(container, (struct span){name, strlen(name)});
}

struct span mongo_path_head(const char *path, const char **rest)
{
    size_t length = strcspn(path, ".");

    *rest = path[length] == '.' ? path + length + 1 : NULL;
    return (struct span){path, length};
}

bson_value_t mongo_at(bson_value_t container, const char *path)
{
    while (path != NULL)
        container = mongo_field_n(container, mongo_path_head(path, &path));
    return container;
}

void mongo_put(bson_t *document, const char *name, bson_value_t value)
{
    if (mongo_exists(value))
        ASSERT(bson_append_value(document, name, -1, &value));
}

void mongo_push(bson_t *array, uint32_t *count, bson_value_t value)
{
    char digits[16];
    const char *name = NULL;

    bson_uint32_to_string((*count)++, &name, digits, sizeof(digits));
    mongo_put(array, name, value);
}

bool mongo_is_true(bson_value_t value)
{
    return value.value_type == BSON_TYPE_BOOL ? value.value.v_bool : mongo_integer(value) != 0;
}

bool mongo_is_text(struct span bytes)
{
    return bytes.length == 0 || bson_utf8_validate(bytes.bytes, bytes.length, false);
}

const char *mongo_text(bson_value_t value)
{
    return value.value_type == BSON_TYPE_UTF8 ? value.value.v_utf8.str : "";
}

struct span mongo_bytes(bson_value_t value)
{
    if (value.value_type == BSON_TYPE_UTF8)
        return (struct span){value.value.v_utf8.str, value.value.v_utf8.len};
    if (value.value_type == BSON_TYPE_BINARY && value.value.v_binary.data_len > 0)
        return (struct span){(char *)value.value.v_binary.data, value.value.v_binary.data_len};
    return SPAN("");
}

bson_value_t mongo_from_text(struct span text)
{
    return (bson_value_t){
        .value_type = BSON_TYPE_UTF8,
        .value.v_utf8 = {.str = (char *)(text.length > 0 ? text.bytes : ""),
                         .len = (uint32_t)text.length},
    };
}

bson_value_t mongo_from_bytes(struct span bytes)
{
    return (bson_value_t){
        .value_type = BSON_TYPE_BINARY,
        .value.v_binary = {.data = (uint8_t *)(bytes.length > 0 ? bytes.bytes : ""),
                           .data_len = (uint32_t)bytes.length},
    };
}

bson_value_t mongo_from_array(const bson_t *array)
{
    bson_value_t value = mongo_view(array);

    value.value_type = BSON_TYPE_ARRAY;
    return value;
}

static int compare_bytes(struct span a, struct span b)
{
    int order = memcmp(a.bytes, b.bytes, min_u64(a.length, b.length));

    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

bool mongo_identical(bson_value_t a, bson_value_t b)
{
    if (a.value_type != b.value_type)
        return false;

    MONGO_LOCAL(first);
    MONGO_LOCAL(second);

    mongo_put(&first, "", a);
    mongo_put(&second, "", b);
    return bson_equal(&first, &second);
}

static bool members_are_equal(bson_value_t a, bson_value_t b)
{
    struct mongo_member other = mongo_members(b);

    MONGO_EACH (member, a) {
        if (!mongo_next(&other) || strcmp(member.name, other.name) != 0 ||
            !mongo_equal(member.value, other.value))
            return false;
    }
    return !mongo_next(&other);
}

bool mongo_equal(bson_value_t a, bson_value_t b)
{
    int order = 0;

    if (mongo_order(a, b, &order))
        return order == 0;
    if (a.value_type == b.value_type && (mongo_is_document(a) || mongo_is_array(a)))
        return members_are_equal(a, b);
    return mongo_identical(a, b);
}

bool mongo_order(bson_value_t a, bson_value_t b, int *order)
{
    if (mongo_is_number(a) && mongo_is_number(b))
        return mongo_order_numbers(a, b, order);
    if (a.value_type != b.value_type)
        return false;
    switch (a.value_type) {
    case BSON_TYPE_UTF8:
        *order = compare_bytes(mongo_bytes(a), mongo_bytes(b));
        return true;
    case BSON_TYPE_OID:
        *order = bson_oid_compare(&a.value.v_oid, &b.value.v_oid);
        return true;
    case BSON_TYPE_DATE_TIME:
        *order =
            (a.value.v_datetime > b.value.v_datetime) - (a.value.v_datetime < b.value.v_datetime);
        return true;
    case BSON_TYPE_BOOL:
        *order = a.value.v_bool - b.value.v_bool;
        return true;
    default:
        return false;
    }
}

uint64_t mongo_hash(bson_value_t value, uint64_t seed)
{
    if (mongo_is_number(value)) {
        /* Adding zero takes the sign off a zero. */
        double real = (double)mongo_real(value) + 0.0;

        return isnan(real) ? seed : XXH3_64bits_withSeed(&real, sizeof(real), seed);
    }
    if (value.value_type == BSON_TYPE_OID)
        return XXH3_64bits_withSeed(&value.value.v_oid, sizeof(bson_oid_t), seed);
    if (value.value_type == BSON_TYPE_DATE_TIME)
        return XXH3_64bits_withSeed(&value.value.v_datetime, sizeof(int64_t), seed);
    MONGO_EACH (member, value)
        seed = mongo_hash(member.value, seed);

    struct span bytes = mongo_bytes(value);

    return XXH3_64bits_withSeed(bytes.bytes, bytes.length, seed);
}
