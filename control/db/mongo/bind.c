#include "db/mongo/bind.h"

#include "db/mongo/json.h"
#include "db/mongo/operator.h"

#define refuse(binding, ...) (error_format((binding)->error, __VA_ARGS__), false)

static bool is_among(const char *name, const char *const *names)
{
    while (*names != NULL && strcmp(*names, name) != 0)
        names++;
    return *names != NULL;
}

#define IS_AMONG(name, ...) is_among(name, (const char *const[]){__VA_ARGS__, NULL})

static const char *first_name(json_t *object)
{
    return json_object_size(object) > 0 ? json_object_iter_key(json_object_iter(object)) : "";
}

/* Extended JSON for a type that JSON lacks. */
static bool is_typed(json_t *value)
{
    return json_object_size(value) == 1 &&
           IS_AMONG(first_name(value), "$oid", "$date", "$numberLong", "$numberDecimal");
}

static bool has_operators(json_t *value)
{
    return first_name(value)[0] == '$' && !is_typed(value);
}

static bool is_parameter(const char *text, size_t length)
{
    return length > 1 && text[0] == '?' && strspn(text + 1, "0123456789") == length - 1;
}

/* Replaces a parameter with its argument, or with NULL while there are none. */
static bool substitute(struct mongo_binding *binding, json_t **value)
{
    const char *text = json_string_value(*value);

    if (text == NULL || !is_parameter(text, json_string_length(*value)))
        return true;

    unsigned long long number = strtoull(text + 1, NULL, 10);

    if (number < 1 || number > MONGO_PARAMETERS_MAX)
        return refuse(binding, "parameters go from \"?1\" to \"?%d\"", MONGO_PARAMETERS_MAX);
    binding->parameter_max = (uint32_t)max_u64(binding->parameter_max, number);
    *value = json_array_get(binding->arguments, number - 1);
    return true;
}

static bool bind_scalar(struct mongo_binding *binding, json_t *value, const char *type, bson_t *out,
                        const char *name)
{
    bson_value_t scalar = mongo_from_integer(0);

    if (!substitute(binding, &value))
        return false;
    if (value != NULL && !mongo_from_json_scalar(value, type, &scalar))
        return type != NULL ? refuse(binding, "the value for \"%s\" is not a valid %s", name, type)
                            : refuse(binding, "an argument is an array or an object");
    binding->bytes += mongo_bytes(scalar).length;
    if (binding->bytes > MONGO_DOCUMENT_BYTES_MAX)
        return refuse(binding, "its values are larger than a document can be");
    mongo_put(out, name, scalar);
    return true;
}

static bool bind_value(struct mongo_binding *binding, json_t *value, bson_t *out, const char *name)
{
    if (is_typed(value))
        return bind_scalar(binding, json_object_get(value, first_name(value)), first_name(value),
                           out, name);
    if (!json_is_object(value) && !json_is_array(value))
        return bind_scalar(binding, value, NULL, out, name);

    MONGO_LOCAL(inner);
    bool is_bound = json_is_array(value) || mongo_bind_document(binding, value, &inner);

    for (size_t i = 0; is_bound && i < json_array_size(value); i++) {
        char index[24];

        snprintf(index, sizeof(index), "%zu", i);
        is_bound = bind_value(binding, json_array_get(value, i), &inner, index);
    }
    mongo_put(out, name, json_is_array(value) ? mongo_from_array(&inner) : mongo_view(&inner));
    return is_bound;
}

static bool check_path(struct mongo_binding *binding, const char *path)
{
    unsigned count = 0;

    for (const char *rest = path; rest != NULL;) {
        struct span part = mongo_path_head(rest, &rest);

        if (part.length == 0 || ++count > MONGO_PATH_PARTS_MAX)
            return refuse(binding, "\"%s\" is not a path of 1 to %d names", path,
                          MONGO_PATH_PARTS_MAX);
        if (part.bytes[0] == '$')
            return refuse(binding, "\"%s\" is not supported where a field's name goes", path);
        if (is_parameter(part.bytes, part.length))
            return refuse(binding, "\"%s\": a parameter cannot be a field's name", path);
    }
    return true;
}

bool mongo_bind_document(struct mongo_binding *binding, json_t *document, bson_t *out)
{
    const char *name = NULL;
    json_t *value = NULL;

    json_object_foreach (document, name, value) {
        if (!check_path(binding, name))
            return false;
        if (strchr(name, '.') != NULL)
            return refuse(binding, "\"%s\": a name in a document cannot have a dot", name);
        if (!bind_value(binding, value, out, name))
            return false;
    }
    return true;
}

static bool bind_condition(struct mongo_binding *binding, const char *name, json_t *operand,
                           bson_t *out)
{
    bool is_range = IS_AMONG(name, "$gt", "$gte", "$lt", "$lte");
    int order = 0;

    if (!is_range && !IS_AMONG(name, "$eq", "$ne", "$in", "$nin", "$exists"))
        return refuse(binding,
                      "\"%s\" is not supported in a filter; use $eq, $ne, $gt, $gte, $lt, $lte, "
                      "$in, $nin or $exists",
                      name);
    if (IS_AMONG(name, "$in", "$nin") && !json_is_array(operand))
        return refuse(binding, "%s needs an array, such as [\"?1\", \"?2\"]", name);
    if (IS_AMONG(name, "$exists") && !json_is_boolean(operand))
        return refuse(binding, "$exists needs true or false");
    if (!bind_value(binding, operand, out, name))
        return false;

    bson_value_t bound = mongo_field(mongo_view(out), name);

    return !is_range || mongo_order(bound, bound, &order) ||
           refuse(binding, "%s needs a number, a string, a date, an ObjectId or a boolean", name);
}

static bool bind_conditions(struct mongo_binding *binding, json_t *conditions, bson_t *out)
{
    const char *name = NULL;
    json_t *operand = NULL;

    if (!has_operators(conditions))
        return bind_value(binding, conditions, out, "$eq");
    json_object_foreach (conditions, name, operand) {
        if (!bind_condition(binding, name, operand, out))
            return false;
    }
    return true;
}

bool mongo_bind_filter(struct mongo_binding *binding, json_t *filter, bson_t *out)
{
    const char *path = NULL;
    json_t *conditions = NULL;

    if (json_object_size(filter) > MONGO_CHANGE_PATHS_MAX)
        return refuse(binding, "a filter can have up to %d fields", MONGO_CHANGE_PATHS_MAX);
    json_object_foreach (filter, path, conditions) {
        MONGO_LOCAL(bound);

        if (!check_path(binding, path) || !bind_conditions(binding, conditions, &bound))
            return false;
        mongo_put(out, path, mongo_view(&bound));
    }
    return true;
}

static bool bind_additions(struct mongo_binding *binding, json_t *operand, bson_t *out)
{
    MONGO_LOCAL(one);

    if (has_operators(operand)) {
        json_t *each = json_object_get(operand, "$each");

        if (json_object_size(operand) != 1 || !json_is_array(each))
            return refuse(binding, "$push and $addToSet take a value, or $each with an array; "
                                   "$slice, $sort and $position are not supported");
        return bind_value(binding, each, out, "$each");
    }
    if (!bind_value(binding, operand, &one, "0"))
        return false;
    mongo_put(out, "$each", mongo_from_array(&one));
    return true;
}

static bool bind_edit(struct mongo_binding *binding, const char *name, const char *path,
                      json_t *operand, bson_t *out)
{
    MONGO_LOCAL(inner);
    bool is_bound = false;

    if (IS_AMONG(name, "$push", "$addToSet"))
        is_bound = bind_additions(binding, operand, &inner);
    else if (IS_AMONG(name, "$pull") && has_operators(operand))
        is_bound = bind_conditions(binding, operand, &inner);
    else if (IS_AMONG(name, "$pull") && json_is_object(operand) && !is_typed(operand))
        is_bound = mongo_bind_filter(binding, operand, &inner);
    else
        return bind_value(binding, operand, out, path) &&
               (!IS_AMONG(name, "$inc") || mongo_is_number(mongo_field(mongo_view(out), path)) ||
                refuse(binding, "$inc of \"%s\" needs a number", path));
    mongo_put(out, path, mongo_view(&inner));
    return is_bound;
}

bool mongo_paths_overlap(const char *a, const char *b)
{
    while (*a != '\0' && *a == *b)
        a++, b++;
    return (*a == '\0' && (*b == '\0' || *b == '.')) || (*b == '\0' && *a == '.');
}

bool mongo_bind_change(struct mongo_binding *binding, json_t *change, bson_t *out)
{
    const char *name = NULL;
    json_t *edits = NULL;

    json_object_foreach (change, name, edits) {
        MONGO_LOCAL(bound);
        const char *path = NULL;
        json_t *operand = NULL;

        if (!IS_AMONG(name, "$set", "$setOnInsert", "$unset", "$inc", "$addToSet", "$push",
                      "$pull"))
            return refuse(binding,
                          "\"%s\" is not supported in a change; use $set, $setOnInsert, $unset, "
                          "$inc, $addToSet, $push or $pull",
                          name);
        if (json_object_size(edits) == 0)
            return refuse(binding, "%s needs an object with at least one field", name);
        json_object_foreach (edits, path, operand) {
            if (!check_path(binding, path) || !bind_edit(binding, name, path, operand, &bound))
                return false;
        }
        mongo_put(out, name, mongo_view(&bound));
    }
    return true;
}
