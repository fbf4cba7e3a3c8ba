/* Writing rows: one UPDATE for many, and then one INSERT for those that it did not find. */
#include "db/mariadb/mariadb.h"

/* A compound statement spells each value twice, which is not worth it for long ones. */
#define COMPOUND_BYTES_MAX (4 * KIB)

struct presence {
    const struct sql_table *table;
    const struct sql_value *rows;
    size_t count;
    uint64_t found;
    bool is_there[MARIADB_ROWS_MAX];
};

/* The first comparison can use the index. */
void mariadb_write_match(struct sql_table *table)
{
    sql_add_name(&table->match, SYNTAX_MARIADB, table->columns[0].name);
    text_add(&table->match, " IN (?1)");
    if (!table->has_exact_keys) {
        text_add(&table->match, " AND CAST(CONVERT(");
        sql_add_name(&table->match, SYNTAX_MARIADB, table->columns[0].name);
        text_add(&table->match, " USING utf8mb4) AS BINARY) IN (?1)");
    }
}

void mariadb_write_changes(const struct sql_db *sql, struct sql_table *table)
{
    sql_write_plain_changes(sql, table);
    text_print(&table->put_one, "BEGIN NOT ATOMIC %s; IF ROW_COUNT() = 0 THEN %s; END IF; END",
               text_span(&table->update).bytes, text_span(&table->insert).bytes);
}

static int put_one(struct mariadb_db *mariadb, const struct sql_table *table,
                   const struct sql_value *row)
{
    struct sql_call call = {table->put_one.bytes, row, table->width, BLAME_ROW, .may_wait = true};
    size_t bytes = 0;

    for (size_t i = 0; i < table->width; i++)
        bytes += row[i].type != SQL_INTEGER ? row[i].bytes.length : 0;
    if (mariadb->is_mysql || bytes > COMPOUND_BYTES_MAX)
        return sql_put_plainly(&mariadb->sql, table, row);
    return mariadb_run(&mariadb->sql, &call);
}

/* The flags of all rows are often the same. */
static bool is_one_integer(struct sql_value column)
{
    const struct sql_value *first = column.list.first;

    for (size_t i = 0; i < column.list.count; i++) {
        const struct sql_value *value = first + i * column.list.stride;

        if (value->type != SQL_INTEGER || value->integer != first->integer)
            return false;
    }
    return true;
}

static void add_assignment(struct mariadb_db *mariadb, const struct presence *presence,
                           size_t index)
{
    const struct sql_table *table = presence->table;
    struct text *text = &mariadb->statement;

    sql_add_name(text, SYNTAX_MARIADB, table->columns[index].name);
    text_add(text, " = ");
    if (is_one_integer(sql_list(presence->rows + index, presence->count, table->width))) {
        mariadb_add_value(mariadb, presence->rows + index);
        return;
    }
    text_add(text, "CASE ");
    sql_add_name(text, SYNTAX_MARIADB, table->columns[0].name);
    for (size_t i = 0; i < presence->count; i++) {
        text_add(text, " WHEN ");
        mariadb_add_value(mariadb, presence->rows + i * table->width);
        text_add(text, " THEN ");
        mariadb_add_value(mariadb, presence->rows + i * table->width + index);
    }
    text_add(text, " END");
}

static void add_where(struct mariadb_db *mariadb, const struct presence *presence)
{
    struct sql_value keys = sql_list(presence->rows, presence->count, presence->table->width);

    text_add(&mariadb->statement, " WHERE ");
    mariadb_add_text(mariadb, presence->table->match.bytes, &keys);
}

static int update_rows(struct mariadb_db *mariadb, const struct presence *presence,
                       uint64_t *matched)
{
    text_print(&mariadb->statement, "UPDATE %s", presence->table->quoted.bytes);
    for (size_t i = 1; i < presence->table->width; i++) {
        text_add(&mariadb->statement, i == 1 ? " SET " : ", ");
        add_assignment(mariadb, presence, i);
    }
    add_where(mariadb, presence);
    return mariadb_submit(mariadb, &(struct sql_call){.blame = BLAME_ROW, .matched = matched});
}

static void note_key(void *context, const struct sql_value *cells)
{
    struct presence *presence = context;

    for (size_t i = 0; i < presence->count; i++) {
        struct span key = presence->rows[i * presence->table->width].bytes;

        if (key.length == cells->bytes.length &&
            memcmp(key.bytes, cells->bytes.bytes, key.length) == 0) {
            presence->is_there[i] = true;
            presence->found++;
            return;
        }
    }
}

static int find_rows(struct mariadb_db *mariadb, struct presence *presence)
{
    const struct sql_column *key = presence->table->columns;

    text_add(&mariadb->statement, "SELECT ");
    sql_add_name(&mariadb->statement, SYNTAX_MARIADB, key->name);
    text_print(&mariadb->statement, "%s FROM %s", key->read_suffix != NULL ? key->read_suffix : "",
               presence->table->quoted.bytes);
    add_where(mariadb, presence);
    return mariadb_submit(mariadb, &(struct sql_call){.visit = note_key, .context = presence});
}

static int insert_rows(struct mariadb_db *mariadb, const struct presence *presence)
{
    const struct sql_table *table = presence->table;
    const char *opening = " VALUES (";

    text_print(&mariadb->statement, "INSERT INTO %s", table->quoted.bytes);
    sql_add_columns(&mariadb->statement, SYNTAX_MARIADB, table);
    for (size_t i = 0; i < presence->count; i++) {
        struct sql_value row = sql_list(presence->rows + i * table->width, table->width, 1);

        if (presence->is_there[i])
            continue;
        text_add(&mariadb->statement, opening);
        mariadb_add_value(mariadb, &row);
        opening = "),(";
    }
    text_add(&mariadb->statement, ")");
    return mariadb_submit(mariadb, &(struct sql_call){.blame = BLAME_ROW, .may_wait = true});
}

int mariadb_put(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
                size_t count)
{
    struct mariadb_db *mariadb = mariadb_of(sql);
    struct presence presence = {.table = table, .rows = rows, .count = count};
    uint64_t matched = 0;

    if (count == 1)
        return put_one(mariadb, table, rows);

    int status = update_rows(mariadb, &presence, &matched);

    if (status != 0 || matched == count)
        return status;
    if (matched > 0)
        status = find_rows(mariadb, &presence);
    if (status == 0 && presence.found != matched)
        return error_set(sql->error, -DB_BUSY, "somebody else has just added a row to table \"%s\"",
                         table->keyspace->table);
    return status == 0 ? insert_rows(mariadb, &presence) : status;
}

int mariadb_erase(struct sql_db *sql, const struct sql_table *table, struct sql_value keys)
{
    return mariadb_run(
        sql, &(struct sql_call){table->delete.bytes, &keys, 1, BLAME_ROW, .may_wait = true});
}
