/* Writing rows: one statement updates those that exist, and adds the others. */
#include "db/postgres/postgres.h"

#include <stdlib.h>

/* What a value travels as, before it is cast to its column's type. */
static const char *carrier_of(const struct sql_column *column)
{
    return column->kind == COLUMN_BYTES ? "bytea" : "text";
}

static void add_key(struct text *text, const struct sql_table *table)
{
    sql_add_name(text, SYNTAX_POSTGRES, table->columns[0].name);
}

/* The first comparison can use the index. */
void postgres_write_match(struct sql_table *table)
{
    const struct sql_column *key = table->columns;

    add_key(&table->match, table);
    text_print(&table->match, " = ANY (?1::%s[]::%s[])", carrier_of(key), key->type);
    if (!table->has_exact_keys) {
        text_add(&table->match, " AND ");
        add_key(&table->match, table);
        text_add(&table->match, "::text COLLATE \"C\" = ANY (?1::text[])");
    }
}

/* The casts have no lengths, since a cast cuts a value short where an assignment refuses it. */
static void write_given(struct text *text, const struct sql_table *table, bool takes_lists)
{
    text_add(text, "WITH weir_given AS (SELECT ");
    for (size_t i = 0; i < table->width; i++) {
        const struct sql_column *column = &table->columns[i];

        text_add(text, i > 0 ? ", " : "");
        if (takes_lists)
            text_print(text, "unnest(?%zu::%s[])", i + 1, carrier_of(column));
        else
            text_print(text, "?%zu::%s", i + 1, carrier_of(column));
        text_print(text, "::%s AS weir_%zu", column->type, i);
    }
    text_add(text, ")");
}

/* ON CONFLICT would fail on a NOT NULL column of the user's, even if the row is there. */
static void write_put(struct text *text, const struct sql_table *table, bool takes_lists)
{
    write_given(text, table, takes_lists);
    text_print(text, ", weir_updated AS (UPDATE %s", table->quoted.bytes);
    for (size_t i = 1; i < table->width; i++) {
        text_add(text, i == 1 ? " SET " : ", ");
        sql_add_name(text, SYNTAX_POSTGRES, table->columns[i].name);
        text_print(text, " = weir_%zu", i);
    }
    text_add(text, " FROM weir_given WHERE ");
    add_key(text, table);
    text_add(text, " = weir_0");
    if (!table->has_exact_keys) {
        text_add(text, " AND ");
        add_key(text, table);
        text_add(text, "::text COLLATE \"C\" = weir_0::text");
    }
    text_print(text, " RETURNING weir_0), weir_added AS (INSERT INTO %s", table->quoted.bytes);
    sql_add_columns(text, SYNTAX_POSTGRES, table);
    text_add(text, " OVERRIDING SYSTEM VALUE SELECT * FROM weir_given "
                   "WHERE weir_0 NOT IN (TABLE weir_updated) RETURNING 1) "
                   "SELECT WHERE (SELECT count(*) FROM weir_given) <= "
                   "(SELECT count(*) FROM weir_updated) + (SELECT count(*) FROM weir_added)");
}

void postgres_write_changes(const struct sql_db *sql, struct sql_table *table)
{
    struct text delete = table->delete;

    (void)sql;
    write_put(&table->put_one, table, false);
    write_put(&table->put_many, table, true);
    /* The outer query sees the table as it was. */
    table->delete = (struct text){0};
    text_print(&table->delete,
               "WITH weir_deleted AS (%s RETURNING 1) SELECT FROM %s WHERE %s "
               "HAVING count(*) = (SELECT count(*) FROM weir_deleted)",
               delete.bytes, table->quoted.bytes, table->match.bytes);
    text_free(&delete);
}

int postgres_put(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
                 size_t count)
{
    struct sql_call call = {table->put_one.bytes, rows, table->width, BLAME_ROW, .may_wait = true,
                            .must_yield = true};

    if (count == 1)
        return postgres_run(sql, &call);

    struct sql_value *lists = calloc(table->width, sizeof(*lists));

    if (lists == NULL)
        return sql_fail_memory(sql);
    for (size_t i = 0; i < table->width; i++)
        lists[i] = sql_list(rows + i, count, table->width);
    call.text = table->put_many.bytes;
    call.values = lists;

    int status = postgres_run(sql, &call);

    free(lists);
    return status;
}

int postgres_erase(struct sql_db *sql, const struct sql_table *table, struct sql_value keys)
{
    struct sql_call call = {table->delete.bytes, &keys, 1, BLAME_ROW, .may_wait = true,
                            .must_yield = true};

    return postgres_run(sql, &call);
}
