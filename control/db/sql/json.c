#include "db/sql/json.h"

#include "db/db.h"

#include <stdlib.h>

#define LOAD_FLAGS (JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL)

/* One JSON value, which jansson has checked. */
struct piece {
    json_type type;
    struct span spelling;
    struct span string; /* decoded, if it is one */
};

/* Walks the outermost object or array. Once it has failed, it finds nothing. */
struct walk {
    struct span rest;
    struct sql_strings *strings;
    int status;
};

void sql_strings_free(struct sql_strings *strings)
{
    json_decref(strings->array);
    strings->array = NULL;
}

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\n' || byte == '\r';
}

static void advance(struct walk *walk, size_t length)
{
    while (length < walk->rest.length && is_blank(walk->rest.bytes[length]))
        length++;
    walk->rest = (struct span){walk->rest.bytes + length, walk->rest.length - length};
}

static bool take_symbol(struct walk *walk, char symbol)
{
    bool is_there = walk->status == 0 && walk->rest.length > 0 && walk->rest.bytes[0] == symbol;

    if (is_there)
        advance(walk, 1);
    return is_there;
}

static void expect(struct walk *walk, bool condition)
{
    if (walk->status == 0 && !condition)
        walk->status = DB_REFUSED;
}

static struct walk open_walk(struct span json, char opening, struct sql_strings *strings)
{
    struct walk walk = {.rest = sql_bytes(SQL_TEXT, json).bytes, .strings = strings};

    advance(&walk, 0);
    expect(&walk, take_symbol(&walk, opening));
    return walk;
}

/* Steps to the element of this index. Returns false after the last. */
static bool has_element(struct walk *walk, size_t index, char closing)
{
    if (take_symbol(walk, closing)) {
        expect(walk, walk->rest.length == 0);
        return false;
    }
    expect(walk, index == 0 || take_symbol(walk, ','));
    return walk->status == 0;
}

static struct piece take_piece(struct walk *walk)
{
    struct piece piece = {.type = JSON_NULL, .spelling = SPAN(""), .string = SPAN("")};
    json_error_t report;
    json_t *json = json_loadb(walk->rest.bytes, walk->rest.length,
                              LOAD_FLAGS | JSON_DISABLE_EOF_CHECK, &report);

    if (json == NULL) {
        walk->status = json_error_code(&report) == json_error_out_of_memory ? -ENOMEM : DB_REFUSED;
        return piece;
    }
    piece.type = json_typeof(json);
    piece.spelling = (struct span){walk->rest.bytes, (size_t)report.position};
    expect(walk, piece.type != JSON_REAL || sql_is_number(piece.spelling));
    advance(walk, piece.spelling.length);
    if (piece.type != JSON_STRING) {
        json_decref(json);
        return piece;
    }
    if (walk->strings->array == NULL)
        walk->strings->array = json_array();
    if (json_array_append_new(walk->strings->array, json) == 0)
        piece.string = (struct span){json_string_value(json), json_string_length(json)};
    else
        walk->status = -ENOMEM;
    return piece;
}

int sql_refuse_column(const struct sql_column *column, const char *what, const char *fault,
                      struct error *error)
{
    return error_set(error, -DB_REFUSED, "column \"%s\" cannot hold the %s: %s", column->name, what,
                     fault);
}

static bool holds_numbers(const struct sql_column *column)
{
    return column->kind == COLUMN_INTEGER || column->kind == COLUMN_DECIMAL ||
           column->kind == COLUMN_REAL;
}

/* A member must be of the type that a load would give it. */
static const char *fit_member(const struct sql_column *column, sql_fitter *fit, struct piece piece,
                              struct sql_value *value)
{
    bool is_truth = piece.type == JSON_TRUE || piece.type == JSON_FALSE;
    int64_t integer = 0;

    *value = sql_bytes(SQL_NULL, SPAN(""));
    if (piece.type == JSON_NULL)
        return NULL;
    if (column->kind == COLUMN_JSON)
        return fit(column, piece.spelling, value);
    if (column->kind == COLUMN_BOOLEAN && is_truth)
        return fit(column, piece.type == JSON_TRUE ? SPAN("1") : SPAN("0"), value);
    if (column->kind == COLUMN_BOOLEAN)
        return sql_is_integer(piece.spelling, &integer) ? fit(column, piece.spelling, value)
                                                        : "it takes true or false";
    if (piece.type == JSON_STRING && !holds_numbers(column))
        return fit(column, piece.string, value);
    if (piece.type != JSON_REAL || (!holds_numbers(column) && column->kind != COLUMN_ANY))
        return holds_numbers(column) ? "it takes a number" : "it takes a string";
    if (fit == sql_fit_typed)
        return fit(column, piece.spelling, value);
    /* Where a cell has a type of its own, a number must be stored as one, however it is spelled. */
    *value = sql_bytes(SQL_NUMBER, piece.spelling);
    if (sql_is_integer(piece.spelling, &integer) || piece.spelling.length < 19 ||
        memchr(piece.spelling.bytes, '.', piece.spelling.length) != NULL)
        return NULL;
    return "it would be rounded";
}

int sql_split_object(struct span object, struct sql_columns columns, struct sql_value *values,
                     struct sql_strings *strings, struct error *error)
{
    struct walk walk = open_walk(object, '{', strings);

    for (size_t i = 0; i < columns.count; i++)
        values[i] = sql_bytes(SQL_NULL, SPAN(""));
    for (size_t index = 0; has_element(&walk, index, '}'); index++) {
        struct piece name = take_piece(&walk);

        expect(&walk, name.type == JSON_STRING && take_symbol(&walk, ':'));

        struct piece member = take_piece(&walk);
        size_t i = 0;

        if (walk.status != 0)
            break;
        while (i < columns.count && !sql_equals(name.string, columns.columns[i].member))
            i++;
        if (i == columns.count)
            return error_set(error, -DB_REFUSED, "member \"%s\" is not among value_columns",
                             log_escape(name.string).text);

        const char *fault = fit_member(&columns.columns[i], columns.fit, member, &values[i]);

        if (fault != NULL)
            return sql_refuse_column(&columns.columns[i], "member", fault, error);
    }
    if (walk.status != 0)
        error_format(error,
                     walk.status == -ENOMEM ? "out of memory" : "the value is not a JSON object");
    return walk.status;
}

int sql_split_arguments(struct span array, struct sql_value *values, size_t count,
                        struct sql_strings *strings, struct error *error)
{
    struct walk walk = open_walk(array, '[', strings);
    size_t index = 0;

    for (; has_element(&walk, index, ']'); index++) {
        struct piece piece = take_piece(&walk);

        expect(&walk, index < count && piece.type != JSON_OBJECT && piece.type != JSON_ARRAY);
        if (walk.status != 0)
            break;
        if (piece.type == JSON_TRUE || piece.type == JSON_FALSE)
            values[index] = sql_integer(piece.type == JSON_TRUE);
        else if (piece.type == JSON_STRING)
            values[index] = sql_bytes(SQL_TEXT, piece.string);
        else
            values[index] =
                sql_bytes(piece.type == JSON_NULL ? SQL_NULL : SQL_NUMBER, piece.spelling);
    }
    expect(&walk, index == count);
    if (walk.status == -ENOMEM)
        error_format(error, "out of memory");
    else if (walk.status != 0)
        error_format(error, "the arguments are not a JSON array of %zu scalars", count);
    return walk.status;
}

/* Returns false if it is not UTF-8. */
static bool add_string(struct text *text, struct span bytes)
{
    json_t *string = json_stringn(bytes.bytes, bytes.length);
    char *spelling = json_dumps(string, JSON_ENCODE_ANY);
    bool is_spelled = spelling != NULL;

    if (is_spelled)
        text_add(text, spelling);
    free(spelling);
    json_decref(string);
    return is_spelled;
}

/* Returns false, and adds nothing, if it is not JSON. */
static bool add_compactly(struct text *text, struct span json)
{
    json_t *checked = json_loadb(json.bytes, json.length, LOAD_FLAGS, NULL);
    bool is_json = checked != NULL && sql_text_length(json) == json.length;
    bool is_in_string = false;

    json_decref(checked);
    for (size_t i = 0, step = 1; is_json && i < json.length; i += step) {
        step = json.bytes[i] == '\\' ? 2 : 1;
        is_in_string ^= json.bytes[i] == '"';
        if (is_in_string || !is_blank(json.bytes[i]))
            text_add_span(text, (struct span){json.bytes + i, step});
    }
    return is_json;
}

static bool add_cell(struct text *text, const struct sql_column *column, struct sql_value cell)
{
    bool is_boolean = column->kind == COLUMN_BOOLEAN;
    bool is_numeric = cell.type == SQL_NUMBER || is_boolean || holds_numbers(column);

    if (is_boolean && (sql_equals(cell.bytes, "1") || sql_equals(cell.bytes, "true")))
        text_add(text, "true");
    else if (is_boolean && (sql_equals(cell.bytes, "0") || sql_equals(cell.bytes, "false")))
        text_add(text, "false");
    else if (is_numeric && sql_is_number(cell.bytes))
        text_add_span(text, cell.bytes);
    else if (column->kind != COLUMN_JSON || !add_compactly(text, cell.bytes))
        return add_string(text, cell.bytes);
    return true;
}

const char *sql_join_object(struct sql_columns columns, const struct sql_value *cells,
                            struct text *object)
{
    const char *separator = "";

    text_add(object, "{");
    for (size_t i = 0; i < columns.count; i++) {
        if (cells[i].type == SQL_NULL)
            continue;
        text_add(object, separator);
        separator = ",";
        add_string(object, sql_string(columns.columns[i].member).bytes);
        text_add(object, ":");
        if (!add_cell(object, &columns.columns[i], cells[i]))
            return "one of its columns is not UTF-8, so it has no JSON form";
    }
    text_add(object, "}");
    return NULL;
}
