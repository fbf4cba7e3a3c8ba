/* The query operators. */
#include "db/mongo/operator.h"

struct test {
    const char *name;
    bson_value_t operand;
};

static bool is_equal(bson_value_t value, bson_value_t operand)
{
    return mongo_is_null(operand) ? mongo_is_null(value) : mongo_equal(value, operand);
}

static bool passes(bson_value_t value, const struct test *test)
{
    int order = 0;

    if (strcmp(test->name, "$eq") == 0)
        return is_equal(value, test->operand);
    if (strcmp(test->name, "$exists") == 0)
        return mongo_exists(value);
    if (strcmp(test->name, "$in") == 0) {
        MONGO_EACH (choice, test->operand) {
            if (is_equal(value, choice.value))
                return true;
        }
        return false;
    }
    if (!mongo_order(value, test->operand, &order))
        return false;
    if (order == 0)
        return strcmp(test->name, "$gte") == 0 || strcmp(test->name, "$lte") == 0;
    return strncmp(test->name, order > 0 ? "$gt" : "$lt", 3) == 0;
}

/* An array stands for itself and for each of its elements. */
static bool end_passes(bson_value_t value, const struct test *test)
{
    if (mongo_is_array(value)) {
        MONGO_EACH (element, value) {
            if (passes(element.value, test))
                return true;
        }
    }
    return passes(value, test);
}

/* Whether anything that the path leads to passes. It is NULL at its end. */
static bool any_passes(bson_value_t value, const char *path, const struct test *test)
{
    if (path == NULL)
        return end_passes(value, test);

    const char *rest = NULL;
    bson_value_t named = mongo_field_n(value, mongo_path_head(path, &rest));

    if (!mongo_is_array(value))
        return any_passes(named, rest, test);
    MONGO_EACH (element, value) {
        if (mongo_is_document(element.value) && any_passes(element.value, path, test))
            return true;
    }
    if (rest == NULL)
        return mongo_exists(named) && passes(named, test);
    return (mongo_is_document(named) || mongo_is_array(named)) && any_passes(named, rest, test);
}

static bool meets(bson_value_t value, const char *path, bson_value_t conditions)
{
    MONGO_EACH (condition, conditions) {
        struct test test = {condition.name, condition.value};
        bool is_wanted = true;

        if (strcmp(test.name, "$ne") == 0 || strcmp(test.name, "$nin") == 0) {
            test.name = strcmp(test.name, "$ne") == 0 ? "$eq" : "$in";
            is_wanted = false;
        } else if (strcmp(test.name, "$exists") == 0) {
            is_wanted = mongo_is_true(test.operand);
        }
        if (any_passes(value, path, &test) != is_wanted)
            return false;
    }
    return true;
}

bool mongo_matches(bson_value_t document, bson_value_t filter)
{
    MONGO_EACH (term, filter) {
        if (!meets(document, term.name, term.value))
            return false;
    }
    return true;
}

bool mongo_is_pulled(bson_value_t element, bson_value_t operand)
{
    struct mongo_member first = mongo_members(operand);

    if (!mongo_is_document(operand))
        return mongo_equal(element, operand);
    if (mongo_next(&first) && first.name[0] == '$')
        return meets(element, NULL, operand);
    return mongo_is_document(element) && mongo_matches(element, operand);
}
