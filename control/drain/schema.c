#include "drain/schema.h"

#include <ctype.h>
#include <string.h>

enum { IS_OWN = 1, KEEPS_ORDER = 2 };

void schema_init(struct schema *schema, const struct catalog *catalog, const char *database)
{
    uint16_t number = 0;

    *schema = (struct schema){.catalog = catalog, .database = database};
    for (size_t i = 0; (number = catalog_number_at(catalog, i)) != 0; i++) {
        const struct statement_config *statement = catalog_find_statement(catalog, number);
        bool overtakes = statement != NULL && statement->order == ORDER_KEYS;

        if (strcmp(catalog_database(catalog, number), database) == 0)
            schema->traits[number] = IS_OWN | (overtakes ? 0 : KEEPS_ORDER);
    }
}

static bool is_in_word(char letter)
{
    return isalnum((unsigned char)letter) || letter == '_';
}

static bool has_word(const char *text, const char *word)
{
    for (const char *at = text; *at != '\0' && (at = strcasestr(at, word)) != NULL; at++) {
        if ((at == text || !is_in_word(at[-1])) && !is_in_word(at[strlen(word)]))
            return true;
    }
    return false;
}

/* Without its schema, or quotes. */
static void bare_name(const char *table, char *name, size_t name_bytes)
{
    const char *dot = strrchr(table, '.');
    const char *start = dot != NULL ? dot + 1 : table;

    start += strspn(start, "\"`");
    snprintf(name, name_bytes, "%.*s", (int)strcspn(start, "\"`"), start);
}

/* Whether an ordered statement mentions the table, or an earlier keyspace has it too. */
static void find_sharers(const struct schema *schema, uint16_t definition, bool *by_statement,
                         bool *by_keyspace)
{
    const char *table = catalog_find(schema->catalog, definition)->table;
    char name[KEY_BYTES_MAX];
    uint16_t other = 0;

    bare_name(table, name, sizeof(name));
    for (size_t i = 0; (other = catalog_number_at(schema->catalog, i)) != 0; i++) {
        const struct statement_config *statement = catalog_find_statement(schema->catalog, other);

        if (other == definition || schema->traits[other] == 0)
            continue;
        if (statement == NULL)
            *by_keyspace |= strcasecmp(catalog_find(schema->catalog, other)->table, table) == 0;
        else if (statement->order != ORDER_KEYS)
            *by_statement |= has_word(statement_text(statement), name);
    }
}

static bool is_configured(const struct schema *schema, const struct config *config,
                          uint16_t definition)
{
    const char *prefix = catalog_find(schema->catalog, definition)->prefix;

    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (strcmp(config->keyspaces[i].prefix, prefix) == 0)
            return catalog_equals(schema->catalog, definition, &config->keyspaces[i]);
    }
    return false;
}

/* Two keyspaces on one table have different keys for a row, so only the journal orders them. */
static int ask_about(struct schema *schema, const struct config *config, struct db *db,
                     uint16_t definition, struct error *error)
{
    const struct keyspace_config *keyspace = catalog_find(schema->catalog, definition);
    bool keeps_order =
        keyspace->order == ORDER_JOURNAL || !is_configured(schema, config, definition);
    bool is_mentioned = false;
    int status = 0;

    find_sharers(schema, definition, &is_mentioned, &keeps_order);
    keeps_order |= is_mentioned && keyspace->order == ORDER_AUTO;
    if (!keeps_order && keyspace->order == ORDER_AUTO)
        status = db->operations->is_linked(db, keyspace, &keeps_order, error);
    if (status == 0)
        schema->traits[definition] = IS_OWN | (keeps_order ? KEEPS_ORDER : 0);
    return status;
}

int schema_ask(struct schema *schema, const struct config *config, struct db *db,
               struct error *error)
{
    uint16_t number = 0;
    int status = 0;

    for (size_t i = 0; status == 0 && (number = catalog_number_at(schema->catalog, i)) != 0; i++) {
        if (schema->traits[number] != 0 && catalog_find(schema->catalog, number) != NULL)
            status = ask_about(schema, config, db, number, error);
    }
    return status;
}

bool schema_keeps_order(const struct schema *schema, uint16_t definition)
{
    return schema->traits[definition] & KEEPS_ORDER;
}

bool change_fits(const struct catalog *catalog, const struct change *change)
{
    const struct keyspace_config *keyspace = catalog_find(catalog, change->definition);

    if (change->kind == CHANGE_STATEMENT)
        return catalog_find_statement(catalog, change->definition) != NULL;
    return keyspace != NULL && change_is_to_row(change->kind) &&
           strlen(keyspace->prefix) <= change->key.length;
}

int schema_owns(const struct schema *schema, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    bool is_own = false;

    for (struct change change; record_next_change(&cursor, &change);) {
        if (change.definition != DEFINITION_PINNED && !change_fits(schema->catalog, &change))
            return -EBADMSG;
        is_own |= schema->traits[change.definition] != 0;
    }
    return is_own;
}

bool schema_next_change(const struct schema *schema, struct change_cursor *cursor,
                        struct change *change)
{
    while (record_next_change(cursor, change)) {
        if (change->kind == CHANGE_GUARD || schema->traits[change->definition] != 0)
            return true;
    }
    return false;
}
