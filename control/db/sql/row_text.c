/* The statements on a keyspace's rows, as far as all databases spell them alike. */
#include "db/sql/private.h"

/* SQLite would read an unknown name in double quotes as a string. */
void sql_add_name(struct text *text, enum sql_syntax syntax, const char *name)
{
    text_add_quoted(text, name, syntax == SYNTAX_POSTGRES ? '"' : '`');
}

void sql_add_columns(struct text *text, enum sql_syntax syntax, const struct sql_table *table)
{
    for (size_t i = 0; i < table->width; i++) {
        text_add(text, i == 0 ? " (" : ", ");
        sql_add_name(text, syntax, table->columns[i].name);
    }
    text_add(text, ")");
}

/* OR ABORT keeps a table's own ON CONFLICT rule from dropping a write, or a row, in silence. */
void sql_write_plain_changes(const struct sql_db *sql, struct sql_table *table)
{
    enum sql_syntax syntax = sql->driver->syntax;
    const char *rule = syntax == SYNTAX_SQLITE ? " OR ABORT" : "";

    text_print(&table->update, "UPDATE%s %s", rule, table->quoted.bytes);
    text_print(&table->insert, "INSERT%s INTO %s", rule, table->quoted.bytes);
    sql_add_columns(&table->insert, syntax, table);
    text_add(&table->insert, " VALUES (?1");
    for (size_t i = 1; i < table->width; i++) {
        text_add(&table->update, i == 1 ? " SET " : ", ");
        sql_add_name(&table->update, syntax, table->columns[i].name);
        text_print(&table->update, " = ?%zu", i + 1);
        text_print(&table->insert, ", ?%zu", i + 1);
    }
    text_print(&table->update, " WHERE %s", table->match.bytes);
    text_add(&table->insert, ")");
}

/*
 * An upsert would not do. It fails on a NOT NULL column of the user's even if the row is there,
 * fires triggers for an insert that does not happen, and in MariaDB may land on another row.
 */
int sql_put_plainly(struct sql_db *sql, const struct sql_table *table, const struct sql_value *row)
{
    uint64_t matched = 0;
    struct sql_call call = {table->update.bytes, row, table->width, BLAME_ROW, .matched = &matched};
    int status = sql->driver->run(sql, &call);

    if (status != 0 || matched > 0)
        return status;
    call.text = table->insert.bytes;
    status = sql->driver->run(sql, &call);
    return status == 0 && matched == 0 ? sql_fail_ignored(sql) : status;
}

static void add_table(struct text *text, enum sql_syntax syntax, const struct sql_table *table)
{
    sql_add_name(text, syntax, table->schema);
    text_add(text, ".");
    sql_add_name(text, syntax, table->name);
}

void sql_write_guard(struct text *text, enum sql_syntax syntax, const struct sql_table *table)
{
    for (size_t i = 0; i < table->width; i++) {
        text_add(text, i == 0 ? "SELECT " : ", ");
        sql_add_name(text, syntax, table->columns[i].name);
    }
    text_add(text, " FROM ");
    add_table(text, syntax, table);
    text_add(text, " LIMIT ?1");
}

int sql_write_statements(struct sql_db *sql, struct sql_table *table)
{
    enum sql_syntax syntax = sql->driver->syntax;

    add_table(&table->quoted, syntax, table);
    sql->driver->write_match(table);
    if (table->quoted.has_failed || table->match.has_failed)
        return sql_fail_memory(sql);
    for (size_t i = 0; i < table->width; i++) {
        const struct sql_column *column = &table->columns[i];

        text_add(&table->select, i == 0 ? "SELECT " : ", ");
        sql_add_name(&table->select, syntax, column->name);
        text_add(&table->select, column->read_suffix != NULL ? column->read_suffix : "");
    }
    text_print(&table->select, " FROM %s WHERE %s", table->quoted.bytes, table->match.bytes);
    text_print(&table->delete, "DELETE FROM %s WHERE %s", table->quoted.bytes, table->match.bytes);
    if (!table->delete.has_failed)
        sql->driver->write_changes(sql, table);
    if (table->select.has_failed || table->delete.has_failed || table->update.has_failed ||
        table->insert.has_failed || table->put_one.has_failed || table->put_many.has_failed)
        return sql_fail_memory(sql);
    return 0;
}
