/* Checking a keyspace's table at the start, creating it, and finding what it is linked to. */
#include "db/sql/private.h"

#include <stdlib.h>

/* A table that has been checked on this connection. */
struct checked_table {
    struct checked_table *next;
    const struct keyspace_config *keyspace;
    char quoted[];
};

static void add_table_name(const struct sql_db *sql, struct text *text, const char *name)
{
    const char *dot = sql->db.is_embedded ? NULL : strchr(name, '.');
    char schema[SQL_NAME_BYTES];

    if (dot != NULL) {
        sql_cell_copy(sql_bytes(SQL_TEXT, (struct span){name, (size_t)(dot - name)}), schema);
        sql_add_name(text, sql->driver->syntax, schema);
        text_add(text, ".");
    }
    sql_add_name(text, sql->driver->syntax, dot != NULL ? dot + 1 : name);
}

/* Where nothing may change, a temporary table stands in, for statements to be checked against. */
static int create_table(struct sql_db *sql, const struct keyspace_config *keyspace)
{
    const struct sql_types *types = sql->driver->types;
    struct sql_table *table = sql_new_table(keyspace);
    struct text text = {0};

    if (table == NULL)
        return sql_fail_memory(sql);
    text_print(&text, "CREATE %sTABLE IF NOT EXISTS ",
               sql->request.access == DB_READ ? "TEMPORARY " : "");
    add_table_name(sql, &text, keyspace->table);
    for (size_t i = 0; i < table->width; i++) {
        text_add(&text, i == 0 ? " (" : ", ");
        sql_add_name(&text, sql->driver->syntax, table->columns[i].name);
        if (i == 0)
            text_print(&text, " %s PRIMARY KEY NOT NULL",
                       keyspace->key_type == KEY_TYPE_INTEGER ? types->integer : types->text_key);
        else if (i > table->value_count)
            text_print(&text, " %s NOT NULL DEFAULT 0", types->integer);
        else if (keyspace->value_column[0] != '\0')
            text_print(&text, " %s NOT NULL", types->bytes);
        else
            text_print(&text, " %s", types->json);
    }
    text_print(&text, ")%s", types->table_options);
    free(table);

    int status = sql_run_text(sql, &text, (struct sql_call){0});

    if (status != 0)
        error_prefix(sql->error, "cannot create table \"%s\"", keyspace->table);
    return status;
}

/* The configuration's own check cannot know that "t" and "public.t" are one table. */
static int check_unshared(struct sql_db *sql, const struct sql_table *table)
{
    const struct keyspace_config *keyspace = table->keyspace;

    for (struct checked_table *other = sql->checked; other != NULL; other = other->next) {
        if (strcmp(other->quoted, table->quoted.bytes) != 0)
            continue;
        if (strcasecmp(other->keyspace->table, keyspace->table) == 0 ||
            strcmp(other->keyspace->prefix, keyspace->prefix) == 0)
            return 0;
        return error_set(sql->error, EINVAL,
                         "table \"%s\" belongs to keyspace \"%s\"; two keys would name one row, so "
                         "give each keyspace its own table",
                         keyspace->table, other->keyspace->prefix);
    }

    struct checked_table *checked = malloc(sizeof(*checked) + table->quoted.length + 1);

    if (checked == NULL)
        return sql_fail_memory(sql);
    *checked = (struct checked_table){.next = sql->checked, .keyspace = keyspace};
    memcpy(checked->quoted, table->quoted.bytes, table->quoted.length + 1);
    sql->checked = checked;
    return 0;
}

void sql_forget_checked(struct sql_db *sql)
{
    while (sql->checked != NULL) {
        struct checked_table *checked = sql->checked;

        sql->checked = checked->next;
        free(checked);
    }
}

static int check_unowned(struct sql_db *sql, const char *name)
{
    if (strcasecmp(name, "weir_progress") == 0 || strcasecmp(name, "weir_set_aside") == 0)
        return error_set(sql->error, EINVAL, "table \"%s\" is Weir's own; choose another", name);
    return 0;
}

int sql_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    const char *dot = strrchr(keyspace->table, '.');
    const struct sql_table *table = NULL;
    int status = check_unowned(sql, dot != NULL ? dot + 1 : keyspace->table);

    if (status == 0 && strcmp(keyspace->value_columns, "*") == 0)
        return error_set(error, EINVAL, "value_columns = * is for MongoDB; name the columns");
    sql_forget_tables(sql);
    if (status == 0)
        status = sql_table(sql, keyspace, &table);
    if (status == -ENOENT && keyspace->create_table) {
        sql->lacks_table = sql->request.access == DB_READ && !db->is_embedded;
        status = sql->lacks_table ? 0 : create_table(sql, keyspace);
    } else if (status == 0) {
        status = check_unshared(sql, table);
    }
    if (status == 0 && keyspace->key_type == KEY_TYPE_AUTO)
        keyspace->key_type =
            table != NULL && table->has_integer_keys ? KEY_TYPE_INTEGER : KEY_TYPE_TEXT;
    return status;
}

int sql_is_linked(struct db *db, const struct keyspace_config *keyspace, bool *is_linked,
                  struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    const struct sql_table *table = NULL;
    int64_t links = 0;

    sql_forget_tables(sql);

    int status = sql_table(sql, keyspace, &table);

    *is_linked = true;
    /* A table that is missing or unfit fails its own writes, and need hold up no others. */
    if (status != 0 || !table->has_exact_keys)
        return status == -ENOENT || status == -EINVAL ? 0 : status;

    struct sql_call call = {.text = sql->driver->catalog->links,
                            SQL_VALUES(sql_string(table->schema), sql_string(table->name),
                                       sql_string(table->columns[0].name))};

    status = sql_select_integer(sql, call, &links);
    *is_linked = status != 0 || links != 0;
    return status;
}
