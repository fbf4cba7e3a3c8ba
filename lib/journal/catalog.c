#include "journal/catalog.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

/* The configured keyspaces, and those of earlier configurations that pending writes still use. */
#define DEFINITIONS_MAX (4 * (size_t)CONFIG_KEYSPACES_MAX)

struct definition {
    uint16_t number;
    bool in_use;
    json_t *fields; /* owns the strings in `keyspace` */
    struct keyspace_config keyspace;
};

struct catalog {
    uint16_t last_number;
    size_t count;
    struct definition definitions[DEFINITIONS_MAX];
};

static json_t *fields_of(const struct keyspace_config *keyspace)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s}", "prefix", keyspace->prefix, "mode",
                     "write-back", "database", keyspace->database, "table", keyspace->table,
                     "key_column", keyspace->key_column, "key_type",
                     keyspace->key_type == KEY_TYPE_INTEGER ? "integer" : "text", "value_column",
                     keyspace->value_column, "flags_column", keyspace->flags_column);
}

static bool add_definition(struct catalog *catalog, uint16_t number, json_t *fields)
{
    struct keyspace_config keyspace = {.mode = KEYSPACE_WRITE_BACK};
    const char *mode = NULL;
    const char *key_type = NULL;

    /* The "!" refuses a field that this release does not know. */
    if (catalog->count == DEFINITIONS_MAX ||
        json_unpack(fields, "{s:s, s:s, s:s, s:s, s:s, s:s, s:s, s:s !}", "prefix",
                    &keyspace.prefix, "mode", &mode, "database", &keyspace.database, "table",
                    &keyspace.table, "key_column", &keyspace.key_column, "key_type", &key_type,
                    "value_column", &keyspace.value_column, "flags_column",
                    &keyspace.flags_column) != 0 ||
        strcmp(mode, "write-back") != 0)
        return false;
    if (strcmp(key_type, "integer") == 0)
        keyspace.key_type = KEY_TYPE_INTEGER;
    else if (strcmp(key_type, "text") == 0)
        keyspace.key_type = KEY_TYPE_TEXT;
    else
        return false;
    catalog->definitions[catalog->count++] =
        (struct definition){.number = number, .fields = json_incref(fields), .keyspace = keyspace};
    return true;
}

static bool add_all(struct catalog *catalog, json_t *root)
{
    json_t *list = NULL;
    int last_number = 0;

    if (json_unpack(root, "{s:i, s:o !}", "last_number", &last_number, "keyspaces", &list) != 0 ||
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
    for (size_t i = 0; catalog != NULL && i < catalog->count; i++)
        json_decref(catalog->definitions[i].fields);
    free(catalog);
}

const struct keyspace_config *catalog_find(const struct catalog *catalog, uint16_t definition)
{
    for (size_t i = 0; i < catalog->count; i++) {
        if (catalog->definitions[i].number == definition)
            return &catalog->definitions[i].keyspace;
    }
    return NULL;
}

void catalog_keep(struct catalog *catalog, uint16_t definition)
{
    for (size_t i = 0; i < catalog->count; i++) {
        if (catalog->definitions[i].number == definition)
            catalog->definitions[i].in_use = true;
    }
}

static uint16_t unused_number(struct catalog *catalog)
{
    do
        catalog->last_number++;
    while (catalog->last_number == 0 || catalog_find(catalog, catalog->last_number) != NULL);
    return catalog->last_number;
}

int catalog_define(struct catalog *catalog, const struct keyspace_config *keyspace,
                   struct error *error)
{
    json_t *fields = fields_of(keyspace);
    size_t at = 0;

    if (fields == NULL)
        return error_set(error, EINVAL, "keyspace \"%s\": its names are not valid UTF-8",
                         keyspace->prefix);
    while (at < catalog->count && !json_equal(catalog->definitions[at].fields, fields))
        at++;

    bool defined = at < catalog->count || add_definition(catalog, unused_number(catalog), fields);

    json_decref(fields);
    if (!defined)
        return error_set(error, ENOSPC,
                         "pending writes use %zu keyspace definitions, which is the limit; let "
                         "them drain before changing the keyspaces again",
                         DEFINITIONS_MAX);
    catalog->definitions[at].in_use = true;
    return catalog->definitions[at].number;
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

    json_t *root = json_pack("{s:i, s:o}", "last_number", catalog->last_number, "keyspaces", list);
    char *text = failures == 0 ? json_dumps(root, JSON_COMPACT) : NULL;

    json_decref(root);
    return text;
}
