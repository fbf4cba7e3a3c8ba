#include "journal/catalog.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

/* Those that are configured, and those of earlier configurations that pending writes still use. */
#define DEFINITIONS_MAX (4 * (size_t)(CONFIG_KEYSPACES_MAX + CONFIG_STATEMENTS_MAX))

struct definition {
    uint16_t number;
    bool in_use;
    bool is_statement;
    char *description;
    json_t *fields; /* owns the strings below */
    union {
        struct keyspace_config keyspace;
        struct statement_config statement;
    };
};

struct catalog {
    uint16_t last_number;
    size_t count;
    struct definition definitions[DEFINITIONS_MAX];
    uint16_t places[UINT16_MAX + 1]; /* by number: 1 + its index, or 0 */
};

static json_t *fields_of(const struct keyspace_config *keyspace)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s}", "prefix",
                     keyspace->prefix, "mode", keyspace_mode_name(keyspace->mode), "database",
                     keyspace->database, "table", keyspace->table, "key_column",
                     keyspace->key_column, "key_type", key_type_name(keyspace->key_type),
                     "value_column", keyspace->value_column, "value_columns",
                     keyspace->value_columns, "flags_column", keyspace->flags_column, "order",
                     order_name(keyspace->order));
}

static json_t *fields_of_statement(const struct statement_config *statement)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:i}", "statement", statement->name, "database",
                     statement->database, "sql", statement->sql, "mongodb", statement->mongodb,
                     "order", order_name(statement->order), "arguments", (int)statement->arguments);
}

static bool unpack_key_type(const char *name, enum key_type *type)
{
    for (*type = KEY_TYPE_AUTO; *type <= KEY_TYPE_OBJECT_ID; (*type)++) {
        if (strcmp(key_type_name(*type), name) == 0)
            return true;
    }
    return false;
}

static bool unpack_order(const char *name, enum order *order)
{
    for (*order = ORDER_AUTO; *order <= ORDER_KEYS; (*order)++) {
        if (strcmp(order_name(*order), name) == 0)
            return true;
    }
    return false;
}

static bool unpack_mode(const char *name, enum keyspace_mode *mode)
{
    for (*mode = KEYSPACE_WRITE_BACK; *mode <= KEYSPACE_WRITE_AROUND; (*mode)++) {
        if (strcmp(keyspace_mode_name(*mode), name) == 0)
            return true;
    }
    return false;
}

/* Here and below, the "!" refuses a field that this release does not know. */
static bool unpack_keyspace(json_t *fields, struct keyspace_config *keyspace)
{
    const char *mode = NULL;
    const char *key_type = NULL;
    const char *order = NULL;

    if (json_unpack(fields, "{s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s !}", "prefix",
                    &keyspace->prefix, "mode", &mode, "database", &keyspace->database, "table",
                    &keyspace->table, "key_column", &keyspace->key_column, "key_type", &key_type,
                    "value_column", &keyspace->value_column, "value_columns",
                    &keyspace->value_columns, "flags_column", &keyspace->flags_column, "order",
                    &order) != 0)
        return false;
    return unpack_mode(mode, &keyspace->mode) && unpack_key_type(key_type, &keyspace->key_type) &&
           unpack_order(order, &keyspace->order);
}

static bool unpack_statement(json_t *fields, struct statement_config *statement)
{
    const char *order = NULL;
    int arguments = -1;

    if (json_unpack(fields, "{s:s, s:s, s:s, s:s, s:s, s:i !}", "statement", &statement->name,
                    "database", &statement->database, "sql", &statement->sql, "mongodb",
                    &statement->mongodb, "order", &order, "arguments", &arguments) != 0)
        return false;
    statement->arguments = (uint32_t)arguments;
    return arguments >= 0 && unpack_order(order, &statement->order);
}

static bool add_definition(struct catalog *catalog, uint16_t number, json_t *fields)
{
    struct definition added = {
        .number = number,
        .is_statement = json_object_get(fields, "statement") != NULL,
    };

    if (catalog->count == DEFINITIONS_MAX ||
        !(added.is_statement ? unpack_statement(fields, &added.statement)
                             : unpack_keyspace(fields, &added.keyspace)))
        return false;
    added.description = json_dumps(fields, JSON_COMPACT);
    if (added.description == NULL)
        return false;
    added.fields = json_incref(fields);
    catalog->definitions[catalog->count++] = added;
    catalog->places[number] = (uint16_t)catalog->count;
    return true;
}

static bool add_all(struct catalog *catalog, json_t *root)
{
    json_t *list = NULL;
    int last_number = 0;

    if (json_unpack(root, "{s:i, s:o !}", "last_number", &last_number, "definitions", &list) != 0 ||
        !json_is_array(list))
        return false;
    catalog->last_number = (uint16_t)last_number;
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *fields = NULL;
        int number = 0;

        if (json_unpack(json_array_get(list, i), "[i, o !]", &number, &fields) != 0 ||
            number <= 0 || number > UINT16_MAX ||
            !add_definition(catalog, (uint16_t)number, fields))
            return false;
    }
    return true;
}

struct catalog *catalog_parse(struct span text, struct error *error)
{
    struct catalog *catalog = calloc(1, sizeof(*catalog));

    if (catalog == NULL) {
        error_from_errno(error, "cannot read its catalog");
        return NULL;
    }
    if (text.length == 0)
        return catalog;

    json_t *root = json_loadb(text.bytes, text.length, 0, NULL);
    bool understood = add_all(catalog, root);

    json_decref(root);
    if (understood)
        return catalog;
    catalog_free(catalog);
    error_format(error, "its catalog has an unknown format; use the release that wrote it");
    return NULL;
}

void catalog_free(struct catalog *catalog)
{
    for (size_t i = 0; catalog != NULL && i < catalog->count; i++) {
        json_decref(catalog->definitions[i].fields);
        free(catalog->definitions[i].description);
    }
    free(catalog);
}

static const struct definition *find(const struct catalog *catalog, uint16_t number)
{
    return catalog->places[number] != 0 ? &catalog->definitions[catalog->places[number] - 1] : NULL;
}

const struct keyspace_config *catalog_find(const struct catalog *catalog, uint16_t definition)
{
    const struct definition *found = find(catalog, definition);

    return found != NULL && !found->is_statement ? &found->keyspace : NULL;
}

const struct statement_config *catalog_find_statement(const struct catalog *catalog,
                                                      uint16_t definition)
{
    const struct definition *found = find(catalog, definition);

    return found != NULL && found->is_statement ? &found->statement : NULL;
}

const char *catalog_database(const struct catalog *catalog, uint16_t definition)
{
    const struct definition *found = find(catalog, definition);

    if (found == NULL)
        return NULL;
    return found->is_statement ? found->statement.database : found->keyspace.database;
}

uint16_t catalog_number_at(const struct catalog *catalog, size_t index)
{
    return index < catalog->count ? catalog->definitions[index].number : 0;
}

bool catalog_equals(const struct catalog *catalog, uint16_t definition,
                    const struct keyspace_config *keyspace)
{
    json_t *fields = fields_of(keyspace);
    bool is_equal = json_equal(find(catalog, definition)->fields, fields);

    json_decref(fields);
    return is_equal;
}

struct span catalog_describe(const struct catalog *catalog, uint16_t definition)
{
    const struct definition *found = find(catalog, definition);

    return found != NULL ? (struct span){found->description, strlen(found->description)} : SPAN("");
}

void catalog_keep(struct catalog *catalog, uint16_t definition)
{
    if (catalog->places[definition] != 0)
        catalog->definitions[catalog->places[definition] - 1].in_use = true;
}

struct catalog *catalog_select(const struct catalog *catalog, const bool *is_wanted,
                               struct error *error)
{
    struct catalog *selection = catalog_parse(SPAN(""), error);

    if (selection == NULL)
        return NULL;
    selection->last_number = catalog->last_number;
    for (size_t i = 0; i < catalog->count; i++) {
        const struct definition *definition = &catalog->definitions[i];

        if (!is_wanted[definition->number])
            continue;
        if (!add_definition(selection, definition->number, definition->fields)) {
            catalog_free(selection);
            error_format(error, "out of memory for its catalog");
            return NULL;
        }
        catalog_keep(selection, definition->number);
    }
    return selection;
}

static uint16_t unused_number(struct catalog *catalog)
{
    do
        catalog->last_number++;
    while (catalog->last_number == 0 || find(catalog, catalog->last_number) != NULL);
    return catalog->last_number;
}

/* Takes the caller's reference to `fields`. */
static int define(struct catalog *catalog, json_t *fields, struct error *error)
{
    size_t at = 0;

    while (at < catalog->count && !json_equal(catalog->definitions[at].fields, fields))
        at++;

    bool defined = at < catalog->count || add_definition(catalog, unused_number(catalog), fields);

    json_decref(fields);
    if (!defined)
        return error_set(error, ENOSPC,
                         "pending writes use %zu keyspaces and statements, which is the limit; let "
                         "them drain before changing the configuration again",
                         DEFINITIONS_MAX);
    catalog->definitions[at].in_use = true;
    return catalog->definitions[at].number;
}

int catalog_define(struct catalog *catalog, const struct keyspace_config *keyspace,
                   struct error *error)
{
    json_t *fields = fields_of(keyspace);

    if (fields == NULL)
        return error_set(error, EINVAL, "keyspace \"%s\": its names are not valid UTF-8",
                         keyspace->prefix);
    return define(catalog, fields, error);
}

int catalog_define_statement(struct catalog *catalog, const struct statement_config *statement,
                             struct error *error)
{
    json_t *fields = fields_of_statement(statement);

    if (fields == NULL)
        return error_set(error, EINVAL, "statement \"%s\" is not valid UTF-8", statement->name);
    return define(catalog, fields, error);
}

int catalog_adopt(struct catalog *catalog, struct span description, struct error *error)
{
    json_t *fields = json_loadb(description.bytes, description.length, 0, NULL);
    struct definition unpacked;

    if (unpack_statement(fields, &unpacked.statement) ||
        unpack_keyspace(fields, &unpacked.keyspace))
        return define(catalog, fields, error);
    json_decref(fields);
    return error_set(error, EPROTO, "a definition has an unknown format");
}

char *catalog_render(const struct catalog *catalog)
{
    json_t *list = json_array();
    int failures = 0;

    for (size_t i = 0; i < catalog->count; i++) {
        const struct definition *definition = &catalog->definitions[i];

        if (definition->in_use)
            failures += json_array_append_new(
                list, json_pack("[i, O]", definition->number, definition->fields));
    }

    json_t *root =
        json_pack("{s:i, s:o}", "last_number", catalog->last_number, "definitions", list);
    char *text = failures == 0 ? json_dumps(root, JSON_COMPACT) : NULL;

    json_decref(root);
    return text;
}
