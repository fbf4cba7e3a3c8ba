/* The rules for [database], [keyspace] and [statement] sections. */
#include "base/config_private.h"
#include "base/suggest.h"

#include <errno.h>
#include <string.h>

const struct database_config *config_database(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->database_count; i++) {
        if (strcmp(config->databases[i].name, name) == 0)
            return &config->databases[i];
    }
    return NULL;
}

bool config_next_column(const char **list, struct span *column)
{
    *list += strspn(*list, ", \t");
    *column = (struct span){*list, strcspn(*list, ",")};
    *list += column->length;
    while (column->length > 0 && strchr(" \t", column->bytes[column->length - 1]) != NULL)
        column->length--;
    return column->length > 0;
}

static int check_database(const struct config *config, const struct database_config *database,
                          struct error *error)
{
    if (database->url[0] == '\0')
        return REFUSE(database->url, database->name,
                      "database \"%s\" needs a url, such as sqlite:FILE", database->name);
    if (database->password_file[0] != '\0' && database->password_env[0] != '\0')
        return REFUSE(database->password_env, database->name,
                      "database \"%s\" has both password_file and password_env; keep one",
                      database->name);
    return 0;
}

/* `owner` is the name of a section of this kind, and `database` is its key of that name. */
static int check_reference(const struct config *config, const char *kind, const char *const *owner,
                           const char *const *database, struct error *error)
{
    struct suggestion suggestion = {.typed = *database};

    if (config_database(config, *database) != NULL)
        return 0;
    for (size_t i = 0; i < config->database_count; i++)
        suggest(&suggestion, config->databases[i].name);
    if (suggestion.best != NULL)
        return REFUSE(*database, *owner,
                      "%s \"%s\": there is no [database %s]; did you mean \"%s\"?", kind, *owner,
                      *database, suggestion.best);
    return REFUSE(*database, *owner, "%s \"%s\": there is no [database %s]; add that section", kind,
                  *owner, *database);
}

static bool is_value_column(const struct keyspace_config *keyspace, const char *name)
{
    struct span column;

    for (const char *list = keyspace->value_columns; config_next_column(&list, &column);) {
        if (strlen(name) == column.length && strncasecmp(name, column.bytes, column.length) == 0)
            return true;
    }
    return name[0] != '\0' && strcasecmp(name, keyspace->value_column) == 0;
}

static bool shares_columns(const struct keyspace_config *keyspace)
{
    return is_value_column(keyspace, keyspace->key_column) ||
           is_value_column(keyspace, keyspace->flags_column) ||
           strcasecmp(keyspace->flags_column, keyspace->key_column) == 0;
}

static int check_names(const struct config *config, const struct keyspace_config *keyspace,
                       struct error *error)
{
    bool has_column = keyspace->value_column[0] != '\0';
    bool has_columns = keyspace->value_columns[0] != '\0';
    const char *missing = keyspace->database[0] == '\0'     ? "database"
                          : keyspace->table[0] == '\0'      ? "table"
                          : keyspace->key_column[0] == '\0' ? "key_column"
                          : !has_column && !has_columns     ? "value_column"
                                                            : NULL;

    if (missing != NULL)
        return REFUSE(keyspace->prefix, keyspace->mode, "keyspace \"%s\": %s needs a %s",
                      keyspace->prefix, keyspace_mode_name(keyspace->mode), missing);
    if (has_column && has_columns)
        return REFUSE(keyspace->value_columns, keyspace->prefix,
                      "keyspace \"%s\" has both value_column and value_columns; keep one",
                      keyspace->prefix);
    if (shares_columns(keyspace))
        return REFUSE(keyspace->prefix, keyspace->mode,
                      "keyspace \"%s\": the key, the value and the flags each need a column of "
                      "their own",
                      keyspace->prefix);
    return check_reference(config, "keyspace", &keyspace->prefix, &keyspace->database, error);
}

static int check_keyspace(const struct config *config, const struct keyspace_config *keyspace,
                          struct error *error)
{
    /* Otherwise a forgotten line would turn durable writes into cached ones, in silence. */
    if (config_origin(config, &keyspace->mode) == NULL &&
        (keyspace->database[0] != '\0' || keyspace->table[0] != '\0'))
        return REFUSE(keyspace->prefix, keyspace->table,
                      "keyspace \"%s\" names a database or a table but no mode; add "
                      "mode = write-back",
                      keyspace->prefix);
    if (!keyspace_mode_has_table(keyspace->mode))
        return 0;
    if (!config->node_evict)
        return REFUSE(config->node_evict, keyspace->mode,
                      "keyspace \"%s\" is %s, which needs evict = yes to make room for "
                      "rows",
                      keyspace->prefix, keyspace_mode_name(keyspace->mode));

    int status = check_names(config, keyspace, error);

    for (const struct keyspace_config *other = config->keyspaces; status == 0 && other < keyspace;
         other++) {
        if (keyspace_mode_has_table(other->mode) &&
            strcasecmp(other->table, keyspace->table) == 0 &&
            strcmp(config_database(config, other->database)->url,
                   config_database(config, keyspace->database)->url) == 0)
            return REFUSE(keyspace->table, keyspace->prefix,
                          "keyspace \"%s\": table \"%s\" belongs to keyspace \"%s\"; two keys "
                          "would name one row, so give each keyspace its own table",
                          keyspace->prefix, keyspace->table, other->prefix);
    }
    return status;
}

static int check_statement(const struct config *config, const struct statement_config *statement,
                           struct error *error)
{
    bool has_text = statement_text(statement)[0] != '\0';

    if (statement->name[0] == '\0')
        return REFUSE(statement->name, statement->name, "a [statement] needs a name");
    if (statement->database[0] == '\0' || !has_text)
        return REFUSE(statement->name, statement->name, "statement \"%s\" needs %s",
                      statement->name, has_text ? "a database" : "sql or mongodb");
    if (statement->sql[0] != '\0' && statement->mongodb[0] != '\0')
        return REFUSE(statement->mongodb, statement->name,
                      "statement \"%s\" has both sql and mongodb; keep one", statement->name);
    return check_reference(config, "statement", &statement->name, &statement->database, error);
}

int config_check_named_sections(const struct config *config, struct error *error)
{
    int status = 0;

    for (size_t i = 0; status == 0 && i < config->database_count; i++)
        status = check_database(config, &config->databases[i], error);
    for (size_t i = 0; status == 0 && i < config->keyspace_count; i++)
        status = check_keyspace(config, &config->keyspaces[i], error);
    for (size_t i = 0; status == 0 && i < config->statement_count; i++)
        status = check_statement(config, &config->statements[i], error);
    return status;
}
