/* Applying writes: neighbours that are loose go to the driver together. */
#include "db/sql/private.h"

#include <stdlib.h>

/* Rows of one table and one kind, as values. */
struct bundle {
    const struct sql_table *table;
    struct sql_value *values;
    size_t capacity;
    struct sql_strings strings;
};

static bool is_loose_beside(const struct db_write *a, const struct db_write *b)
{
    return a->is_loose && b->is_loose && a->keyspace == b->keyspace && a->kind == b->kind;
}

/* How many of these writes go into one statement. */
static size_t count_bundle(const struct sql_db *sql, const struct sql_table *table,
                           const struct db_write *writes, size_t available)
{
    size_t rows_max = table->has_exact_keys ? min_u64(available, sql->driver->rows_max) : 1;
    size_t bytes = 0;
    size_t count = 0;

    do {
        /* A statement may spell the key, and a few words, for each column. */
        bytes += writes[count].value.length + (writes[count].key.length + 32) * table->width;
    } while ((count == 0 || bytes <= sql->driver->bytes_max) && ++count < rows_max &&
             is_loose_beside(writes, &writes[count]));
    return count;
}

static int fit_row(struct sql_db *sql, struct bundle *bundle, const struct db_write *write,
                   struct sql_value *row)
{
    const struct sql_table *table = bundle->table;
    int status = sql_fit_key(sql, table, write->key, &row[0]);

    if (status != 0)
        return status;
    if (sql_has_flags(table))
        row[table->width - 1] = sql_integer(write->flags);
    if (table->keyspace->value_column[0] == '\0')
        return sql_split_object(write->value, sql_value_columns(sql, table), row + 1,
                                &bundle->strings, sql->error);

    const char *fault = sql->driver->fit(&table->columns[1], write->value, &row[1]);

    return fault != NULL ? sql_refuse_column(&table->columns[1], "value", fault, sql->error) : 0;
}

static int put_rows(struct sql_db *sql, struct bundle *bundle, const struct db_write *writes,
                    size_t count)
{
    int status = 0;

    for (size_t i = 0; status == 0 && i < count; i++)
        status = fit_row(sql, bundle, &writes[i], bundle->values + i * bundle->table->width);
    if (status == 0)
        status = sql->driver->put(sql, bundle->table, bundle->values, count);
    sql_strings_free(&bundle->strings);
    return status;
}

/* No row has a key that the column cannot hold. */
static int erase_rows(struct sql_db *sql, struct bundle *bundle, const struct db_write *writes,
                      size_t count)
{
    size_t held = 0;

    for (size_t i = 0; i < count; i++) {
        int status = sql_fit_key(sql, bundle->table, writes[i].key, &bundle->values[held]);

        if (status != 0 && status != DB_REFUSED)
            return status;
        held += status == 0;
    }
    return held > 0 ? sql->driver->erase(sql, bundle->table, sql_list(bundle->values, held, 1)) : 0;
}

/* Applies the first write, and perhaps more. `*count` is how many there are, and then were done. */
static int apply_some(struct sql_db *sql, struct bundle *bundle, const struct db_write *writes,
                      size_t *count)
{
    if (writes->kind == DB_RUN) {
        *count = 1;
        return sql_run_declared(sql, writes);
    }

    int status = sql_table(sql, writes->keyspace, &bundle->table);

    if (status == 0)
        status = sql_guard_table(sql, bundle->table);
    if (status != 0)
        return status;
    *count = count_bundle(sql, bundle->table, writes, *count);
    if (bundle->values == NULL || bundle->capacity < *count * bundle->table->width) {
        free(bundle->values);
        bundle->capacity = *count * bundle->table->width;
        bundle->values = reallocarray(NULL, bundle->capacity, sizeof(*bundle->values));
        if (bundle->values == NULL)
            return sql_fail_memory(sql);
    }
    return writes->kind == DB_PUT ? put_rows(sql, bundle, writes, *count)
                                  : erase_rows(sql, bundle, writes, *count);
}

int sql_apply(struct db *db, const struct db_write *writes, size_t count, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct bundle bundle = {0};
    int status = 0;

    for (size_t done = 0, step = 0; status == 0 && done < count; done += step) {
        step = count - done;
        status = apply_some(sql, &bundle, writes + done, &step);
    }
    free(bundle.values);
    if (status == 0)
        status = sql->driver->flush(sql);
    /* Somebody may be about to change the schema, so that the write will be taken. */
    if (status == DB_REFUSED && sql->driver->read_schema_version == NULL)
        sql_forget_tables(sql);
    return status;
}
