/* Asking the database's catalog about a keyspace's table. */
#include "db/sql/private.h"

#include <stdlib.h>

#define LISTED_BYTES_MAX 512

struct table_search {
    struct sql_table *table;
    char engine[SQL_NAME_BYTES];
    bool is_found;
};

struct column_search {
    const struct sql_catalog *catalog;
    struct sql_column *columns; /* as the database has them, in the order of the table's */
    const struct sql_table *table;
    struct text names;
};

static void take_table(void *context, const struct sql_value *cells)
{
    struct table_search *search = context;

    search->is_found = true;
    sql_cell_copy(cells[2], search->engine);
    if (search->table != NULL) {
        sql_cell_copy(cells[0], search->table->schema);
        sql_cell_copy(cells[1], search->table->name);
    }
}

static int look_for(struct sql_db *sql, struct span schema, const char *name,
                    struct table_search *search)
{
    struct sql_call call = {.text = sql->driver->catalog->table,
                            SQL_VALUES(sql_bytes(SQL_TEXT, schema), sql_string(name)),
                            .visit = take_table,
                            .context = search};

    return sql->driver->run(sql, &call);
}

int sql_refuse_engine(struct sql_db *sql, struct span table, const char *engine)
{
    if (sql->driver->syntax == SYNTAX_POSTGRES)
        return error_set(sql->error, EINVAL,
                         "table \"%.*s\" is %s, so a crash would empty it; make it LOGGED",
                         (int)table.length, table.bytes, engine);
    return error_set(
        sql->error, EINVAL,
        "table \"%.*s\" has engine %s, which has no transactions; convert it to InnoDB",
        (int)table.length, table.bytes, engine);
}

/* A dot sets a schema apart, unless a table has it in its name. */
int sql_find_table(struct sql_db *sql, const char *name, struct sql_table *found)
{
    struct table_search search = {.table = found};
    const char *dot = strchr(name, '.');
    int status = look_for(sql, SPAN(""), name, &search);

    if (status == 0 && !search.is_found && dot != NULL)
        status = look_for(sql, (struct span){name, (size_t)(dot - name)}, dot + 1, &search);
    if (status != 0)
        return status;
    if (!search.is_found)
        return error_set(sql->error, ENOENT,
                         "table \"%s\" not found in database \"%s\"; create it or set "
                         "create_table = yes",
                         name, sql->request.config->name);
    return search.engine[0] != '\0' ? sql_refuse_engine(sql, sql_string(name).bytes, search.engine)
                                    : 0;
}

/* A name in the very case that the configuration has wins over one in another. */
static void take_column(void *context, const struct sql_value *cells)
{
    struct column_search *search = context;
    struct sql_column column = {0};

    sql_cell_copy(cells[0], column.name);
    search->catalog->read_column(cells + 1, &column);
    if (search->names.length < LISTED_BYTES_MAX)
        text_print(&search->names, "%s%s", search->names.length > 0 ? ", " : "", column.name);
    for (size_t i = 0; i < search->table->width; i++) {
        const char *wanted = search->table->columns[i].name;

        if (strcmp(wanted, column.name) == 0 ||
            (strcasecmp(wanted, column.name) == 0 && search->columns[i].name[0] == '\0'))
            search->columns[i] = column;
    }
}

static int adopt_column(struct sql_db *sql, struct sql_table *table, size_t index,
                        const struct column_search *search)
{
    struct sql_column *column = &table->columns[index];
    struct sql_column found = search->columns[index];

    if (found.name[0] == '\0')
        return error_set(sql->error, EINVAL,
                         "table \"%s\" has no column \"%s\"; its columns are %s",
                         table->keyspace->table, column->name, text_span(&search->names).bytes);
    if (found.is_generated)
        return error_set(sql->error, EINVAL,
                         "column \"%s\" of table \"%s\" is generated; use one that can be written",
                         column->name, table->keyspace->table);
    memcpy(found.member, column->name, sizeof(found.member));
    *column = found;
    return 0;
}

static int find_columns(struct sql_db *sql, struct sql_table *table)
{
    struct column_search search = {.catalog = sql->driver->catalog, .table = table};
    struct sql_call call = {.text = search.catalog->columns,
                            SQL_VALUES(sql_string(table->schema), sql_string(table->name)),
                            .visit = take_column,
                            .context = &search};

    search.columns = calloc(table->width, sizeof(*search.columns));
    if (search.columns == NULL)
        return sql_fail_memory(sql);

    int status = sql->driver->run(sql, &call);

    for (size_t i = 0; status == 0 && i < table->width; i++)
        status = adopt_column(sql, table, i, &search);
    text_free(&search.names);
    free(search.columns);
    return status;
}

static int refuse_column(struct sql_db *sql, const struct sql_table *table, size_t index,
                         const char *complaint)
{
    return error_set(sql->error, EINVAL, "column \"%s\" of table \"%s\" %s",
                     table->columns[index].member, table->keyspace->table, complaint);
}

static void take_key(void *context, const struct sql_value *cells)
{
    struct table_search *search = context;

    search->is_found = true;
    search->table->has_exact_keys = sql_cell_integer(cells[0]) != 0;
    sql_cell_copy(cells[1], search->table->key_collation);
}

static int check_key(struct sql_db *sql, struct sql_table *table)
{
    const struct sql_column *key = &table->columns[0];
    enum key_type type = table->keyspace->key_type;
    struct table_search search = {.table = table};
    struct sql_call call = {
        .text = sql->driver->catalog->key,
        SQL_VALUES(sql_string(table->schema), sql_string(table->name), sql_string(key->name)),
        .visit = take_key,
        .context = &search,
    };
    bool holds_integers =
        key->kind == COLUMN_INTEGER || (key->kind == COLUMN_DECIMAL && key->scale == 0);
    bool holds_text = key->kind == COLUMN_TEXT || key->kind == COLUMN_BYTES ||
                      key->kind == COLUMN_UUID || sql->db.is_embedded;
    int status = sql->driver->run(sql, &call);

    if (status != 0)
        return status;
    table->has_integer_keys = type == KEY_TYPE_AUTO ? holds_integers : type == KEY_TYPE_INTEGER;
    table->has_exact_keys |= holds_integers;
    if (!search.is_found)
        return refuse_column(sql, table, 0,
                             "is not unique; make it the primary key or give it a unique index");
    if (key->kind == COLUMN_REAL)
        return refuse_column(
            sql, table, 0,
            "holds floating-point numbers; use a TEXT or INTEGER column for the key");
    if (holds_integers && !table->has_integer_keys)
        return refuse_column(sql, table, 0, "holds integers; set key_type = integer");
    if (!holds_integers && !holds_text)
        return refuse_column(sql, table, 0,
                             "has a type with several spellings of one value; use a text, binary, "
                             "integer or UUID column for the key");
    return 0;
}

static int check_flags(struct sql_db *sql, const struct sql_table *table)
{
    enum column_kind kind = table->columns[table->width - 1].kind;

    if (!sql_has_flags(table) || sql->db.is_embedded || kind == COLUMN_INTEGER ||
        kind == COLUMN_DECIMAL || kind == COLUMN_TEXT)
        return 0;
    return refuse_column(sql, table, table->width - 1, "cannot hold flags; use a BIGINT column");
}

struct sql_table *sql_new_table(const struct keyspace_config *keyspace)
{
    size_t count = keyspace->value_column[0] != '\0';
    struct span name;

    for (const char *list = keyspace->value_columns; config_next_column(&list, &name);)
        count++;

    struct sql_table *table = calloc(1, sizeof(*table) + (count + 2) * sizeof(table->columns[0]));

    if (table == NULL)
        return NULL;

    struct sql_column *column = table->columns;

    table->keyspace = keyspace;
    table->value_count = count;
    table->width = 1 + count + (keyspace->flags_column[0] != '\0');
    sql_cell_copy(sql_string(keyspace->key_column), column++->name);
    if (keyspace->value_column[0] != '\0')
        sql_cell_copy(sql_string(keyspace->value_column), column++->name);
    for (const char *list = keyspace->value_columns; config_next_column(&list, &name);)
        sql_cell_copy(sql_bytes(SQL_TEXT, name), column++->name);
    sql_cell_copy(sql_string(keyspace->flags_column), column->name);
    return table;
}

static void free_table(struct sql_table *table)
{
    text_free(&table->quoted);
    text_free(&table->match);
    text_free(&table->select);
    text_free(&table->delete);
    text_free(&table->guard);
    text_free(&table->update);
    text_free(&table->insert);
    text_free(&table->put_one);
    text_free(&table->put_many);
    free(table);
}

/* This comes before the types are asked for, so that no change can fall between the two. */
static int prepare_guard(struct sql_db *sql, struct sql_table *table)
{
    struct sql_table *names = sql_new_table(table->keyspace);
    const struct sql_prepared *prepared = NULL;

    if (names == NULL)
        return sql_fail_memory(sql);
    memcpy(names->schema, table->schema, sizeof(names->schema));
    memcpy(names->name, table->name, sizeof(names->name));

    int status = find_columns(sql, names);

    if (status == 0)
        sql_write_guard(&table->guard, sql->driver->syntax, names);
    free_table(names);
    if (status != 0)
        return status;
    return table->guard.has_failed ? sql_fail_memory(sql)
                                   : sql_prepare(sql, table->guard.bytes, BLAME_NOBODY, &prepared);
}

int sql_guard_table(struct sql_db *sql, const struct sql_table *table)
{
    if (!sql->driver->guards_types || table->guarded_in == sql->transaction_count)
        return 0;
    ((struct sql_table *)table)->guarded_in = sql->transaction_count;
    return sql->driver->run(sql, &(struct sql_call){.text = table->guard.bytes,
                                                    SQL_VALUES(sql_integer(0)),
                                                    .may_wait = true});
}

int sql_table(struct sql_db *sql, const struct keyspace_config *keyspace,
              const struct sql_table **table)
{
    for (*table = sql->tables; *table != NULL; *table = (*table)->next) {
        if ((*table)->keyspace == keyspace)
            return 0;
    }

    struct sql_table *added = sql_new_table(keyspace);

    if (added == NULL)
        return sql_fail_memory(sql);

    int status = sql_find_table(sql, keyspace->table, added);

    if (status == 0 && sql->driver->guards_types)
        status = prepare_guard(sql, added);
    if (status == 0)
        status = find_columns(sql, added);
    if (status == 0)
        status = check_key(sql, added);
    if (status == 0)
        status = check_flags(sql, added);
    if (status == 0)
        status = sql_write_statements(sql, added);
    if (status != 0) {
        free_table(added);
        return status;
    }
    added->next = sql->tables;
    *table = sql->tables = added;
    return 0;
}

void sql_forget_tables(struct sql_db *sql)
{
    while (sql->tables != NULL) {
        struct sql_table *table = sql->tables;

        sql->tables = table->next;
        free_table(table);
    }
}
