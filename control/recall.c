#include "recall.h"

#include "journal/reader.h"

static bool recall_keyspace(const struct catalog *catalog, struct keyspace_config *keyspace)
{
    uint16_t number = 0;

    for (size_t i = 0; (number = catalog_number_at(catalog, i)) != 0; i++) {
        const struct keyspace_config *known = catalog_find(catalog, number);
        struct keyspace_config settled = *keyspace;

        if (known == NULL)
            continue;
        if (settled.key_type == KEY_TYPE_AUTO)
            settled.key_type = known->key_type;
        if (catalog_equals(catalog, number, &settled)) {
            *keyspace = settled;
            return true;
        }
    }
    return false;
}

static bool recall_statement(const struct catalog *catalog, struct statement_config *statement)
{
    uint16_t number = 0;

    for (size_t i = 0; (number = catalog_number_at(catalog, i)) != 0; i++) {
        const struct statement_config *known = catalog_find_statement(catalog, number);

        if (known != NULL && strcmp(known->database, statement->database) == 0 &&
            strcmp(statement_text(known), statement_text(statement)) == 0 &&
            (statement->arguments == 0 || statement->arguments == known->arguments)) {
            statement->arguments = known->arguments;
            return true;
        }
    }
    return false;
}

bool recall_database(struct config *config, const struct database_config *database)
{
    struct error ignored;
    struct journal_reader *reader = journal_reader_open(config->journal_path, &ignored);

    if (reader == NULL)
        return false;

    const struct catalog *catalog = journal_reader_catalog(reader);
    bool knows_all = true;

    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (keyspace_lives_in(&config->keyspaces[i], database))
            knows_all &= recall_keyspace(catalog, &config->keyspaces[i]);
    }
    for (size_t i = 0; i < config->statement_count; i++) {
        if (strcmp(config->statements[i].database, database->name) == 0)
            knows_all &= recall_statement(catalog, &config->statements[i]);
    }
    journal_reader_close(reader);
    return knows_all;
}
