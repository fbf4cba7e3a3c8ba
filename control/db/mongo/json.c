#include "db/mongo/json.h"

#include "db/db.h"

#include <inttypes.h>
#include <math.h>
#include <time.h>

static bool is_within_depth(json_t *value, unsigned depth)
{
    const char *name = NULL;
    json_t *member = NULL;

    if (depth == 0)
        return false;
    json_object_foreach (value, name, member) {
        if (!is_within_depth(member, depth - 1))
            return false;
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        if (!is_within_depth(json_array_get(value, i), depth - 1))
            return false;
    }
    return true;
}

json_t *mongo_load_json(struct span text, size_t flags, struct error *error)
{
    json_error_t fault;
    json_t *value = json_loadb(text.bytes, text.length, flags | JSON_REJECT_DUPLICATES, &fault);

    if (value == NULL) {
        error_format(error, "not valid JSON at byte %d: %s", fault.position,
                     log_escape((struct span){fault.text, strlen(fault.text)}).text);
    } else if (!is_within_depth(value, MONGO_JSON_DEPTH_MAX)) {
        error_format(error, "JSON of more than %d levels", MONGO_JSON_DEPTH_MAX);
        json_decref(value);
        value = NULL;
    }
    return value;
}

bool mongo_parse_integer(struct span text, int64_t *integer)
{
    char digits[24];

    if (text.length == 0 || text.length >= sizeof(digits))
        return false;
    *(char *)mempcpy(digits, text.bytes, text.length) = '\0';
    *integer = strtoll(digits, NULL, 10);
    return (size_t)snprintf(digits, sizeof(digits), "%" PRId64, *integer) == text.length &&
           memcmp(digits, text.bytes, text.length) == 0;
}

void mongo_spell_real(double real, char text[MONGO_REAL_BYTES])
{
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, MONGO_REAL_BYTES, "%.*g", digits, real);
        if (strtod(text, NULL) == real)
            break;
    }
    if (strpbrk(text, ".e") == NULL)
        memcpy(text + strlen(text), ".0", 3);
}

/* libbson would take 31 February for a day in March. `date` has the form of one. */
static bool is_in_calendar(const char *date)
{
    char *end = NULL;
    struct tm day = {.tm_year = (int)strtol(date, &end, 10) - 1900};

    day.tm_mon = (int)strtol(end + 1, &end, 10) - 1;
    day.tm_mday = (int)strtol(end + 1, NULL, 10);

    int asked = day.tm_mday;

    timegm(&day);
    return day.tm_mday == asked;
}

static bool parse_date(struct span text, int64_t *ms)
{
    char json[96];
    bson_t parsed;

    if (text.length > 40 || strspn(text.bytes, "0123456789-+:.TZ") != text.length)
        return false;
    snprintf(json, sizeof(json), "{\"d\":{\"$date\":\"%s\"}}", text.bytes);
    if (!bson_init_from_json(&parsed, json, -1, NULL))
        return false;
    *ms = mongo_field(mongo_view(&parsed), "d").value.v_datetime;
    bson_destroy(&parsed);
    return is_in_calendar(text.bytes);
}

static bool from_typed(json_t *scalar, const char *type, bson_value_t *value)
{
    char number[MONGO_REAL_BYTES] = "";
    const char *start = json_is_string(scalar) ? json_string_value(scalar) : number;

    if (json_is_integer(scalar))
        snprintf(number, sizeof(number), "%lld", json_integer_value(scalar));
    else if (json_is_real(scalar))
        mongo_spell_real(json_real_value(scalar), number);

    struct span text = {start, strlen(start)};

    if (text.length == 0 || text.length < json_string_length(scalar))
        return false;
    if (strcmp(type, "$oid") == 0) {
        value->value_type = BSON_TYPE_OID;
        if (text.length != 24 || !bson_oid_is_valid(text.bytes, text.length))
            return false;
        bson_oid_init_from_string(&value->value.v_oid, text.bytes);
        return true;
    }
    if (strcmp(type, "$date") == 0) {
        value->value_type = BSON_TYPE_DATE_TIME;
        return mongo_parse_integer(text, &value->value.v_datetime) ||
               parse_date(text, &value->value.v_datetime);
    }
    if (strcmp(type, "$numberLong") == 0) {
        value->value_type = BSON_TYPE_INT64;
        return mongo_parse_integer(text, &value->value.v_int64);
    }
    value->value_type = BSON_TYPE_DECIMAL128;
    return text.length < BSON_DECIMAL128_STRING &&
           bson_decimal128_from_string(text.bytes, &value->value.v_decimal128);
}

bool mongo_from_json_scalar(json_t *scalar, const char *type, bson_value_t *value)
{
    if (type != NULL)
        return from_typed(scalar, type, value);
    if (json_is_string(scalar))
        *value =
            mongo_from_text((struct span){json_string_value(scalar), json_string_length(scalar)});
    else if (json_is_integer(scalar))
        *value = mongo_from_integer(json_integer_value(scalar));
    else if (json_is_real(scalar))
        *value = (bson_value_t){BSON_TYPE_DOUBLE, .value.v_double = json_real_value(scalar)};
    else if (json_is_boolean(scalar))
        *value = (bson_value_t){BSON_TYPE_BOOL, .value.v_bool = json_is_true(scalar)};
    else
        *value = (bson_value_t){.value_type = BSON_TYPE_NULL};
    return !json_is_array(scalar) && !json_is_object(scalar);
}

/* libbson makes damaged BSON of JavaScript in an array, and reads pointers by the same means. */
static bool has_code_or_pointer(json_t *value)
{
    const char *name = NULL;
    json_t *member = NULL;

    json_object_foreach (value, name, member) {
        if (strcmp(name, "$code") == 0 || strcmp(name, "$scope") == 0 ||
            strcmp(name, "$dbPointer") == 0 || has_code_or_pointer(member))
            return true;
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        if (has_code_or_pointer(json_array_get(value, i)))
            return true;
    }
    return false;
}

/* libbson would store a misspelled decimal as NaN, and an impossible date as another. */
static bool has_false_scalar(json_t *value)
{
    const char *name = NULL;
    json_t *member = NULL;

    json_object_foreach (value, name, member) {
        bool is_typed = strcmp(name, "$numberDecimal") == 0 || strcmp(name, "$date") == 0;

        if (is_typed && json_is_string(member) ? !from_typed(member, name, &(bson_value_t){0})
                                               : has_false_scalar(member))
            return true;
    }
    for (size_t i = 0; i < json_array_size(value); i++) {
        if (has_false_scalar(json_array_get(value, i)))
            return true;
    }
    return false;
}

int mongo_parse_object(struct span text, bson_t *document, struct error *error)
{
    /* libbson by itself would take an array, a repeated name or trailing text. */
    json_t *checked = mongo_load_json(text, JSON_ALLOW_NUL, error);
    bool is_object = json_is_object(checked);
    bool is_unsupported = has_code_or_pointer(checked);
    bool is_false = has_false_scalar(checked);
    bson_error_t fault;
    bson_t parsed;

    if (checked == NULL)
        return DB_REFUSED;
    json_decref(checked);
    if (!is_object)
        return error_set(error, -DB_REFUSED, "the value is not a JSON object");
    if (is_unsupported)
        return error_set(error, -DB_REFUSED, "$code, $scope and $dbPointer are not supported");
    if (is_false)
        return error_set(error, -DB_REFUSED, "a $numberDecimal or a $date in the value is not one");
    if (!bson_init_from_json(&parsed, text.bytes, (ssize_t)text.length, &fault))
        return error_set(error, -DB_REFUSED, "the value is not valid Extended JSON: %s",
                         log_escape((struct span){fault.message, strlen(fault.message)}).text);

    /* The server would fail the whole command, and the drain would never get past it. */
    bool is_sound = bson_validate(&parsed, BSON_VALIDATE_NONE, NULL);

    if (is_sound)
        bson_concat(document, &parsed);
    bson_destroy(&parsed);
    return is_sound ? 0 : error_set(error, -DB_REFUSED, "the value is not valid Extended JSON");
}

static bool print_string(FILE *out, struct span text)
{
    json_t *string = json_stringn(text.bytes, text.length);
    bool is_printed = string != NULL && json_dumpf(string, out, JSON_ENCODE_ANY) == 0;

    json_decref(string);
    return is_printed;
}

/* libbson knows how to spell each type, but only as a member, and with spaces. */
static bool print_by_libbson(FILE *out, bson_value_t value)
{
    MONGO_LOCAL(holder);

    mongo_put(&holder, "v", value);

    char *text = bson_as_relaxed_extended_json(&holder, NULL);
    json_t *object = text != NULL ? json_loads(text, JSON_ALLOW_NUL, NULL) : NULL;
    bool is_printed = object != NULL && json_dumpf(json_object_get(object, "v"), out,
                                                   JSON_ENCODE_ANY | JSON_COMPACT) == 0;

    json_decref(object);
    bson_free(text);
    return is_printed;
}

static bool print_members(FILE *out, bson_value_t container)
{
    bool is_array = mongo_is_array(container);
    const char *separator = "";

    fputc(is_array ? '[' : '{', out);
    MONGO_EACH (member, container) {
        fputs(separator, out);
        separator = ",";
        if (!is_array) {
            if (!print_string(out, (struct span){member.name, strlen(member.name)}))
                return false;
            fputc(':', out);
        }
        if (!mongo_print(out, member.value))
            return false;
    }
    fputc(is_array ? ']' : '}', out);
    return true;
}

bool mongo_print(FILE *out, bson_value_t value)
{
    char text[MONGO_REAL_BYTES];

    if (mongo_is_document(value) || mongo_is_array(value))
        return print_members(out, value);
    if (value.value_type == BSON_TYPE_UTF8)
        return print_string(out, mongo_bytes(value));
    if (value.value_type == BSON_TYPE_INT32 || value.value_type == BSON_TYPE_INT64)
        return fprintf(out, "%" PRId64, mongo_integer(value)) > 0;
    if (value.value_type != BSON_TYPE_DOUBLE || !isfinite(value.value.v_double))
        return print_by_libbson(out, value);
    mongo_spell_real(value.value.v_double, text);
    return fputs(text, out) >= 0;
}
