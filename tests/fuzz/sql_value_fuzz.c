/* Any bytes, as a value, an object, a list of arguments and a cell. jansson is the referee. */
#include "db/db.h"
#include "db/sql/json.h"
#include "db/sqlite/sqlite.h"

#define LOAD_FLAGS (JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL)
#define COLUMN_COUNT (COLUMN_REAL + 1)
#define ARGUMENTS_MAX 8

static json_t *load(struct span text)
{
    /* jansson takes a NUL after a number or a word for the end of that. */
    bool has_nul = memchr(text.bytes, '\0', text.length) != NULL;

    return has_nul ? NULL : json_loadb(text.bytes, text.length, LOAD_FLAGS, NULL);
}

static void check_scalars(struct span bytes, const json_t *json)
{
    json_t *string = json_stringn(bytes.bytes, bytes.length);
    char digits[SQL_INTEGER_BYTES];
    int64_t integer = 0;

    ASSERT((sql_text_length(bytes) == bytes.length) ==
           (string != NULL && strlen(json_string_value(string)) == bytes.length));
    json_decref(string);
    if (sql_is_integer(bytes, &integer))
        ASSERT(json_is_real(json) && sql_equals(bytes, sql_spell_integer(integer, digits).bytes));
}

static void check_arguments(struct span bytes, const json_t *json)
{
    size_t count = min_u64(json_array_size(json), ARGUMENTS_MAX);
    bool is_fit = json_is_array(json) && count == json_array_size(json);
    struct sql_value values[ARGUMENTS_MAX];
    struct sql_strings strings = {0};
    struct error error;

    for (size_t i = 0; i < count; i++) {
        const json_t *element = json_array_get(json, i);

        is_fit &= !json_is_array(element) && !json_is_object(element);
    }
    ASSERT(sql_split_arguments(bytes, values, count, &strings, &error) ==
           (is_fit ? 0 : DB_REFUSED));
    /* MariaDB's driver puts numbers into SQL as they are spelled. */
    for (size_t i = 0; is_fit && i < count; i++)
        ASSERT(values[i].type != SQL_NUMBER || sql_is_number(values[i].bytes));
    sql_strings_free(&strings);
}

static void check_row(struct sql_columns columns, const struct sql_value *cells)
{
    struct text object = {0};

    for (size_t i = 0; i < columns.count; i++)
        ASSERT(cells[i].type != SQL_NUMBER || sql_is_number(cells[i].bytes));
    if (sql_join_object(columns, cells, &object) == NULL) {
        json_error_t report;
        json_t *json = json_loadb(object.bytes, object.length, LOAD_FLAGS, &report);

        /* These are limits of jansson's, and not of JSON's. */
        ASSERT(json != NULL || json_error_code(&report) == json_error_numeric_overflow ||
               json_error_code(&report) == json_error_stack_overflow);
        json_decref(json);
    }
    text_free(&object);
}

/* Member "a" is of the first kind of column, "b" of the second, and so on. */
static void check_columns(struct span bytes, const json_t *json, sql_fitter *fit)
{
    static struct sql_column all[COLUMN_COUNT];
    struct sql_columns columns = {all, COLUMN_COUNT, fit};
    struct sql_value cells[COLUMN_COUNT];
    struct sql_strings strings = {0};
    struct error error;

    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        all[i] = (struct sql_column){.member = {(char)('a' + i)},
                                     .type = "some",
                                     .kind = (enum column_kind)i,
                                     .length_max = 8,
                                     .scale = 2};
        if (fit(&all[i], bytes, &cells[i]) != NULL)
            cells[i] = sql_bytes(SQL_BLOB, bytes);
        check_row((struct sql_columns){&all[i], 1, fit}, &cells[i]);
    }
    if (sql_split_object(bytes, columns, cells, &strings, &error) == 0) {
        ASSERT(json_is_object(json));
        check_row(columns, cells);
    }
    sql_strings_free(&strings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span bytes = sql_bytes(SQL_BLOB, (struct span){(const char *)data, size}).bytes;
    json_t *json = load(bytes);

    check_scalars(bytes, json);
    check_arguments(bytes, json);
    check_columns(bytes, json, sql_fit_typed);
    check_columns(bytes, json, sqlite_fit);
    json_decref(json);
    return 0;
}
