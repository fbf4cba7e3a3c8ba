#include "preflight.h"

#include "drain/drainer.h"
#include "recall.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_MS 5000

/* If a table is expected to be there already, a missing file is a mistake in its name. */
static bool may_be_missing(const struct config *config, const struct database_config *database)
{
    bool creates_table = false;

    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (!keyspace_lives_in(&config->keyspaces[i], database))
            continue;
        if (!config->keyspaces[i].create_table)
            return false;
        creates_table = true;
    }
    for (size_t i = 0; i < config->statement_count; i++) {
        if (strcmp(config->statements[i].database, database->name) == 0)
            return creates_table;
    }
    return true;
}

static int check_tables(struct config *config, const struct database_config *database,
                        struct db *db, struct error *error)
{
    for (size_t i = 0; i < config->keyspace_count; i++) {
        struct keyspace_config *keyspace = &config->keyspaces[i];
        int status = keyspace_lives_in(keyspace, database)
                         ? db->operations->check_table(db, keyspace, error)
                         : 0;

        if (status != 0) {
            error_prefix(error, "keyspace \"%s\"", keyspace->prefix);
            config_blame(config, &keyspace->table, error);
            return status;
        }
    }
    return 0;
}

static int check_statement(struct statement_config *statement, struct db *db, struct error *error)
{
    uint32_t count = 0;
    int status = db->operations->check_statement(db, statement, &count, error);

    if (status == 0 && statement->arguments != 0 && statement->arguments != count)
        return error_set(error, EINVAL, "it has %u parameters, but arguments is %u", count,
                         statement->arguments);
    statement->arguments = count;
    return status;
}

static int check_statements(struct config *config, const struct database_config *database,
                            struct db *db, struct error *error)
{
    for (size_t i = 0; i < config->statement_count; i++) {
        struct statement_config *statement = &config->statements[i];
        int status = strcmp(statement->database, database->name) == 0
                         ? check_statement(statement, db, error)
                         : 0;

        if (status != 0) {
            error_prefix(error, "statement \"%s\"", statement->name);
            config_blame(config, statement->sql[0] != '\0' ? &statement->sql : &statement->mongodb,
                         error);
            return status;
        }
    }
    return 0;
}

/* Two drainers on one database could reorder the writes to a table that changes hands. */
static int check_distinct(const struct config *config, struct db *const *opened, size_t index,
                          struct error *error)
{
    for (size_t i = 0; i < config->database_count; i++) {
        if (i != index && opened[i] != NULL &&
            strcmp(opened[i]->location, opened[index]->location) == 0)
            return error_set(error, EINVAL, "it is the same as database \"%s\"; keep one of them",
                             config->databases[i].name);
    }
    return 0;
}

static int check_sizes(const struct config *config, const struct db *db, struct error *error)
{
    if (config->node_item_max <= db->value_bytes_max)
        return 0;
    return error_set(error, EINVAL,
                     "it takes values of up to %" PRIu64 " bytes; lower node.item_max, or raise "
                     "its own limit",
                     db->value_bytes_max);
}

static int open_database(const struct config *config, size_t index, bool may_create, struct db **db,
                         struct error *error)
{
    const struct database_config *database = &config->databases[index];
    bool is_optional = may_be_missing(config, database);
    struct db_request request = {
        .config = database,
        .access = !may_create   ? DB_READ
                  : is_optional ? DB_CREATE
                                : DB_WRITE,
        .patience_ms = PATIENCE_MS,
    };
    int status = db_open(&request, db, error);

    if (status != -ENOENT || (is_optional && may_create))
        return status;
    if (is_optional)
        return 0;

    struct error cause = *error;

    return error_set(error, ENOENT, "%s; create it or set create_table = yes", cause.text);
}

static int check_database(struct config *config, struct db **opened, size_t index, bool may_create,
                          struct error *error)
{
    const struct database_config *database = &config->databases[index];
    int status = open_database(config, index, may_create, &opened[index], error);

    if (status == 0 && opened[index] == NULL)
        return 0;
    if (status == 0)
        status = check_distinct(config, opened, index, error);
    if (status == 0)
        status = check_sizes(config, opened[index], error);
    if (status == 0) {
        status = check_tables(config, database, opened[index], error);
        return status == 0 ? check_statements(config, database, opened[index], error) : status;
    }
    error_prefix(error, "database \"%s\"", database->name);
    config_blame(config, &database->url, error);
    return status;
}

int preflight_databases(struct config *config, bool may_create, struct error *error)
{
    struct db *opened[CONFIG_DATABASES_MAX] = {0};
    int status = 0;

    for (size_t i = 0; status == 0 && i < config->database_count; i++) {
        status = check_database(config, opened, i, may_create, error);
        if (status == DB_AWAY && may_create && recall_database(config, &config->databases[i])) {
            log_warning("%s; going on with what the journal knows of it", error->text);
            status = 0;
        }
    }
    for (size_t i = 0; i < config->database_count; i++)
        db_close(&opened[i]);
    return status;
}

/* Those that are only opened are there to be told apart from the others. */
int preflight_some(struct config *config, uint32_t chosen, bool opens_all, bool may_create,
                   struct error *error)
{
    struct db *opened[CONFIG_DATABASES_MAX] = {0};
    int status = 0;

    for (size_t i = 0; opens_all && i < config->database_count; i++) {
        if (!(chosen >> i & 1))
            open_database(config, i, false, &opened[i], error);
    }
    for (size_t i = 0; status == 0 && i < config->database_count; i++) {
        if (chosen >> i & 1)
            status = check_database(config, opened, i, may_create, error);
    }
    for (size_t i = 0; i < config->database_count; i++)
        db_close(&opened[i]);
    return status;
}

/* Leaves `*lsn` at the journal's end. */
static int check_pending(const struct config *config, struct journal_reader *reader, uint64_t *lsn,
                         struct error *error)
{
    const struct catalog *catalog = journal_reader_catalog(reader);
    const struct record *record = NULL;

    while ((record = journal_reader_next(reader, lsn)) != NULL) {
        struct change_cursor cursor = record_changes(record);
        struct change change;

        while (record_next_change(&cursor, &change)) {
            const char *database = catalog_database(catalog, change.definition);

            if (database != NULL && config_database(config, database) == NULL)
                return error_set(error, ENOENT,
                                 "journal %s has pending writes for database "
                                 "\"%s\"; put [database %s] back, and run weirctl drain wait "
                                 "before you remove it",
                                 config->journal_path, database, database);
        }
    }
    return 0;
}

int preflight_progress(const struct config *config, const struct database_config *database,
                       uint64_t journal_id, uint64_t end_lsn, uint64_t *stored_lsn,
                       struct error *error)
{
    struct db_request request = {.config = database,
                                 .journal_id = journal_id,
                                 .access = DB_READ,
                                 .patience_ms = PATIENCE_MS};
    struct stored_progress stored = {0};
    struct db *db = NULL;
    bool asked = db_open(&request, &db, error) == 0 && progress_read(db, &stored, error) == 0;
    int status =
        asked ? drainer_check_not_behind(stored.end_lsn, end_lsn, config->journal_path, error) : 0;

    *stored_lsn = asked ? stored.end_lsn : 0;
    free(stored.ahead);
    db_close(&db);
    if (status != 0)
        error_prefix(error, "database \"%s\"", database->name);
    return status;
}

int preflight_pending(const struct config *config, struct error *error)
{
    struct journal_reader *reader = journal_reader_open(config->journal_path, error);

    if (reader == NULL)
        return 0;

    int status =
        check_pending(config, reader, &(uint64_t){journal_reader_drained_lsn(reader)}, error);

    journal_reader_close(reader);
    return status;
}

int preflight_journal(const struct config *config, struct error *error)
{
    struct journal_reader *reader = journal_reader_open(config->journal_path, error);

    if (reader == NULL)
        return 0;

    uint64_t lsn = journal_reader_drained_lsn(reader);
    int status = check_pending(config, reader, &lsn, error);

    for (size_t i = 0; status == 0 && i < config->database_count; i++)
        status = preflight_progress(config, &config->databases[i], journal_reader_id(reader), lsn,
                                    &(uint64_t){0}, error);
    journal_reader_close(reader);
    return status;
}
