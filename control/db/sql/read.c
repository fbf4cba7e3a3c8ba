/* Reading rows by their keys. */
#include "db/sql/private.h"

#include <float.h>
#include <stdlib.h>

#define SINGLE_BYTES 64 /* of a float, as a server prints it as a double */
#define READ_KEYS_MAX 1024

struct wanted {
    struct span key;
    size_t index;
};

struct row_reader {
    struct sql_db *sql;
    const struct sql_table *table;
    struct wanted *wanted; /* what the current statement asks for */
    struct sql_value *keys;
    size_t count;
    struct text object;
    struct sql_value *respelled; /* a row's cells, and then room for the digits of each */
    bool lacks_memory;
    db_row_visitor *visit;
    void *context;
};

static bool is_ascii(struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        if ((uint8_t)text.bytes[i] >= 0x80)
            return false;
    }
    return true;
}

int sql_fit_key(struct sql_db *sql, const struct sql_table *table, struct span key,
                struct sql_value *value)
{
    const struct sql_column *column = &table->columns[0];
    const char *fault = sql->driver->fit(column, key, value);
    int64_t integer = 0;
    bool is_integer = table->has_integer_keys && sql_is_integer(key, &integer);

    /* Otherwise SQLite might store it as text, and MySQL would compare it as a real. */
    if (fault == NULL && (column->kind == COLUMN_DECIMAL ||
                          (is_integer && sql->db.is_embedded && column->kind != COLUMN_TEXT)))
        value->type = SQL_NUMBER;
    /* PostgreSQL would fail the whole statement. */
    if (fault == NULL && !is_integer && column->kind == COLUMN_INTEGER &&
        sql->driver->syntax == SYNTAX_POSTGRES)
        fault = "it is out of range";
    if (fault == NULL && column->charset[0] != '\0' && !is_ascii(key)) {
        int status = sql->driver->can_encode(sql, column, key);

        if (status < 0)
            return status;
        fault = status == 0 ? "its character set lacks one of the characters" : NULL;
    }
    return fault != NULL ? sql_refuse_column(column, "key", fault, sql->error) : 0;
}

static int compare_keys(const void *a, const void *b)
{
    struct span left = ((const struct wanted *)a)->key;
    struct span right = ((const struct wanted *)b)->key;

    if (left.length != right.length)
        return left.length < right.length ? -1 : 1;
    return memcmp(left.bytes, right.bytes, left.length);
}

/* A decimal or a real column prints them with a point and zeros. */
static bool read_flags(struct sql_value cell, uint32_t *flags)
{
    struct span digits = cell.bytes;
    const char *point = memchr(digits.bytes, '.', digits.length);
    int64_t number = 0;

    while (point != NULL && digits.bytes[digits.length - 1] == '0')
        digits.length--;
    if (point != NULL && digits.bytes + digits.length - 1 == point)
        digits.length--;
    if (cell.type != SQL_NULL && !sql_is_integer(digits, &number))
        return false;
    *flags = (uint32_t)number;
    return number == *flags;
}

/* Returns the fewest digits that tell this float from every other. */
static struct span respell_single(struct span digits, char text[SINGLE_BYTES])
{
    snprintf(text, SINGLE_BYTES, "%.*s", (int)digits.length, digits.bytes);

    float single = (float)strtod(text, NULL);

    for (int precision = FLT_DIG; precision <= FLT_DECIMAL_DIG; precision++) {
        snprintf(text, SINGLE_BYTES, "%.*g", precision, (double)single);
        if ((float)strtod(text, NULL) == single)
            break;
    }
    return (struct span){text, strlen(text)};
}

/* The result lasts until the next row. It is NULL for lack of memory. */
static const struct sql_value *respell_singles(struct row_reader *reader,
                                               const struct sql_value *cells)
{
    size_t width = reader->table->width;

    for (size_t i = 0; i < width; i++) {
        if (!reader->table->columns[i].is_single || cells[i].type == SQL_NULL)
            continue;
        if (reader->respelled == NULL)
            reader->respelled = calloc(width, sizeof(*cells) + SINGLE_BYTES);
        if (reader->respelled == NULL)
            return NULL;
        if (cells != reader->respelled)
            cells = memcpy(reader->respelled, cells, width * sizeof(*cells));
        reader->respelled[i].bytes =
            respell_single(cells[i].bytes, (char *)(reader->respelled + width) + i * SINGLE_BYTES);
    }
    return cells;
}

static void take_row(void *context, const struct sql_value *cells)
{
    struct row_reader *reader = context;

    cells = respell_singles(reader, cells);
    reader->lacks_memory |= cells == NULL;
    if (cells == NULL)
        return;

    const struct sql_table *table = reader->table;
    bool is_object = table->keyspace->value_column[0] == '\0';
    struct db_row row = {.value = cells[1].bytes};
    const struct wanted *wanted = bsearch(&(struct wanted){.key = cells[0].bytes}, reader->wanted,
                                          reader->count, sizeof(*wanted), compare_keys);

    if (wanted == NULL || (!is_object && cells[1].type == SQL_NULL))
        return;
    if (is_object) {
        text_clear(&reader->object);
        row.fault =
            sql_join_object(sql_value_columns(reader->sql, table), cells + 1, &reader->object);
        row.value = text_span(&reader->object);
        reader->lacks_memory |= reader->object.has_failed;
    }
    if (sql_has_flags(table) && !read_flags(cells[table->width - 1], &row.flags))
        row.fault = "its flags are not a number from 0 to 4294967295";
    if (!reader->lacks_memory)
        reader->visit(reader->context, wanted->index, &row);
}

static int read_some(struct row_reader *reader, const struct span *keys, size_t from, size_t to)
{
    struct sql_db *sql = reader->sql;

    reader->count = 0;
    for (size_t i = from; i < to; i++) {
        int status = sql_fit_key(sql, reader->table, keys[i], &reader->keys[reader->count]);

        if (status == 0)
            reader->wanted[reader->count++] =
                (struct wanted){sql_bytes(SQL_BLOB, keys[i]).bytes, i};
        else if (status != DB_REFUSED)
            return status;
    }
    if (reader->count == 0)
        return 0;
    qsort(reader->wanted, reader->count, sizeof(*reader->wanted), compare_keys);

    struct sql_call call = {.text = reader->table->select.bytes,
                            SQL_VALUES(sql_list(reader->keys, reader->count, 1)),
                            .visit = take_row,
                            .context = reader};
    int status = sql->driver->run(sql, &call);

    return status == 0 && reader->lacks_memory ? sql_fail_memory(sql) : status;
}

int sql_read(struct db *db, const struct keyspace_config *keyspace, const struct span *keys,
             size_t count, db_row_visitor *visit, void *context, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct wanted wanted[READ_KEYS_MAX];
    struct sql_value values[READ_KEYS_MAX];
    struct row_reader reader = {
        .sql = sql, .wanted = wanted, .keys = values, .visit = visit, .context = context};
    size_t step = min_u64(sql->driver->rows_max, READ_KEYS_MAX);
    int status = sql_refresh(sql);

    if (status == 0)
        status = sql_table(sql, keyspace, &reader.table);
    for (size_t from = 0; status == 0 && from < count; from += step)
        status = read_some(&reader, keys, from, min_u64(from + step, count));
    text_free(&reader.object);
    free(reader.respelled);
    return status;
}
