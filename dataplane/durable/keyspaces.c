#include "durable/keyspaces.h"

#include "journal/record.h"

#include <stdlib.h>
#include <string.h>

#define OBJECT_ID_DIGITS 24

static int compare_prefix_lengths(const void *a, const void *b)
{
    return (int)((const struct keyspace *)a)->prefix.length -
           (int)((const struct keyspace *)b)->prefix.length;
}

static int define(struct keyspace *keyspace, const struct keyspace_config *config,
                  struct catalog *catalog, struct error *error)
{
    int definition = catalog != NULL && keyspace_mode_has_table(config->mode)
                         ? catalog_define(catalog, config, error)
                         : DEFINITION_PINNED;

    if (definition < 0)
        return definition;
    *keyspace = (struct keyspace){
        .config = config,
        .prefix = {config->prefix, strlen(config->prefix)},
        .mode = config->mode,
        .definition = (uint16_t)definition,
        .holds_objects = keyspace_mode_has_table(config->mode) && config->value_columns[0] != '\0',
    };
    return 0;
}

int keyspaces_init(struct keyspaces *keyspaces, const struct config *config,
                   struct catalog *catalog, struct error *error)
{
    *keyspaces = (struct keyspaces){.rest = {.prefix = SPAN(""), .mode = KEYSPACE_CACHE}};
    for (size_t i = 0; i < config->keyspace_count; i++) {
        struct keyspace *keyspace = config->keyspaces[i].prefix[0] == '\0'
                                        ? &keyspaces->rest
                                        : &keyspaces->prefixed[keyspaces->count++];
        int status = define(keyspace, &config->keyspaces[i], catalog, error);

        if (status != 0)
            return status;
    }

    /* Shortest first, so that each list ends up longest first. */
    qsort(keyspaces->prefixed, keyspaces->count, sizeof(struct keyspace), compare_prefix_lengths);
    for (size_t i = 0; i < keyspaces->count; i++) {
        struct keyspace *keyspace = &keyspaces->prefixed[i];
        const struct keyspace **list = &keyspaces->by_first_byte[(uint8_t)*keyspace->prefix.bytes];

        keyspace->next = *list;
        *list = keyspace;
    }
    return 0;
}

const struct keyspace *keyspaces_find(const struct keyspaces *keyspaces, struct span key)
{
    for (const struct keyspace *keyspace = keyspaces->by_first_byte[(uint8_t)key.bytes[0]];
         keyspace != NULL; keyspace = keyspace->next) {
        if (keyspace->prefix.length <= key.length &&
            memcmp(keyspace->prefix.bytes, key.bytes, keyspace->prefix.length) == 0)
            return keyspace;
    }
    return &keyspaces->rest;
}

bool database_joins(const char *name, const char **database)
{
    if (*database == NULL)
        *database = name;
    return strcmp(*database, name) == 0;
}

bool keyspace_joins_database(const struct keyspace *keyspace, const char **database)
{
    return !keyspace_has_table(keyspace) || database_joins(keyspace->config->database, database);
}

const char *keyspace_flags_fault(const struct keyspace *keyspace, uint32_t flags)
{
    if (flags != 0 && keyspace_has_table(keyspace) && keyspace->config->flags_column[0] == '\0')
        return "flags must be 0, since this keyspace has no flags_column";
    return NULL;
}

/* A signed 64-bit number, written in the only way that it prints. */
static bool is_canonical_integer(struct span text)
{
    bool is_negative = text.bytes[0] == '-';
    struct span digits = {text.bytes + is_negative, text.length - is_negative};
    struct span most = is_negative ? SPAN("9223372036854775808") : SPAN("9223372036854775807");

    if (digits.length == 0 || digits.length > most.length ||
        (digits.bytes[0] == '0' && text.length > 1))
        return false;
    for (size_t i = 0; i < digits.length; i++) {
        if (digits.bytes[i] < '0' || digits.bytes[i] > '9')
            return false;
    }
    return digits.length < most.length || memcmp(digits.bytes, most.bytes, most.length) <= 0;
}

static bool is_object_id(struct span text)
{
    for (const char *digit = text.bytes; digit < text.bytes + text.length; digit++) {
        if ((*digit < '0' || *digit > '9') && (*digit < 'a' || *digit > 'f'))
            return false;
    }
    return text.length == OBJECT_ID_DIGITS;
}

const char *keyspace_key_fault(const struct keyspace *keyspace, struct span key)
{
    struct span row = {key.bytes + keyspace->prefix.length, key.length - keyspace->prefix.length};

    if (row.length == 0)
        return "key has nothing after its keyspace's prefix";
    if (keyspace->config->key_type == KEY_TYPE_INTEGER && !is_canonical_integer(row))
        return "this keyspace's keys must end in a plain integer";
    if (keyspace->config->key_type == KEY_TYPE_OBJECT_ID && !is_object_id(row))
        return "this keyspace's keys must end in 24 lower-case hex digits";
    return NULL;
}
