#include "preflight.h"

#include "drain/drainer.h"

#include <errno.h>
#include <string.h>

#define PATIENCE_MS 5000

static bool lives_in(const struct keyspace_config *keyspace, const struct database_config *database)
{
    return keyspace_mode_has_table(keyspace->mode) &&
           strcmp(keyspace->database, database->name) == 0;
}

/* If a table is expected to be there already, a missing file is a mistake in its name. */
static bool may_be_missing(const struct config *config, const struct database_config *database)
{
    bool creates_table = false;

    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (!lives_in(&config->keyspaces[i], database))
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
        int status =
            lives_in(keyspace, database) ? db->operations->check_table(db, keyspace, error) : 0;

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

static int check_statements(struct config *config, struct db *db, struct error *error)
{
    for (size_t i = 0; i < config->statement_count; i++) {
        struct statement_config *statement = &config->statements[i];
        int status =
            strcmp(statement->database, db->name) == 0 ? check_statement(statement, db, error) : 0;

        if (status != 0) {
            error_prefix(error, "statement \"%s\"", statement->name);
            config_blame(config, &statement->sql, error);
            return status;
        }
    }
    return 0;
}

/* Two drainers on one database could reorder the writes to a table that changes hands. */
static int check_distinct(struct db *const *opened, size_t index, struct error *error)
{
    for (size_t i = 0; i < index; i++) {
        if (opened[i] != NULL && strcmp(opened[i]->location, opened[index]->location) == 0)
            return error_set(error, EINVAL, "it is the same as database \"%s\"; keep one of them",
                             opened[i]->name);
    }
    return 0;
}

static int check_format(struct db *db, struct error *error)
{
    struct db_progress progress;
    int status = db->operations->begin(db, (struct db_cursor){0}, false, &progress, error);

    db->operations->rollback(db);
    return status == -EPROTO ? status : 0;
}

static int check_database(struct config *config, struct db **opened, size_t index, bool may_create,
                          struct error *error)
{
    const struct database_config *database = &config->databases[index];
    bool is_optional = may_be_missing(config, database);
    enum db_access access = !may_create ? DB_READ : is_optional ? DB_CREATE : DB_WRITE;
    int status = db_open(database, access, PATIENCE_MS, &opened[index], error);

    if (status == -ENOENT && is_optional && !may_create)
        return 0;
    if (status == -ENOENT && !is_optional) {
        struct error cause = *error;

        error_format(error, "%s; create it or set create_table = yes", cause.text);
    }
    if (status == 0)
        status = check_distinct(opened, index, error);
    if (status == 0)
        status = check_format(opened[index], error);
    if (status == 0) {
        status = check_tables(config, database, opened[index], error);
        return status == 0 ? check_statements(config, opened[index], error) : status;
    }
    error_prefix(error, "database \"%s\"", database->name);
    config_blame(config, &database->url, error);
    return status;
}

int preflight_databases(struct config *config, bool may_create, struct error *error)
{
    struct db *opened[CONFIG_DATABASES_MAX] = {0};
    int status = 0;

    for (size_t i = 0; status == 0 && i < config->database_count; i++)
        status = check_database(config, opened, i, may_create, error);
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

/* A database that cannot be asked now is checked by its drainer, when it can be. */
static int check_not_ahead(const struct config *config, const struct database_config *database,
                           struct db_cursor cursor, uint64_t end_lsn, struct error *error)
{
    struct db_progress stored = {0};
    struct db *db = NULL;
    bool asked = db_open(database, DB_READ, PATIENCE_MS, &db, error) == 0 &&
                 db->operations->begin(db, cursor, false, &stored, error) == 0;
    int status =
        asked ? drainer_check_not_behind(stored.lsn, end_lsn, config->journal_path, error) : 0;

    db_close(&db);
    if (status != 0)
        error_prefix(error, "database \"%s\"", database->name);
    return status;
}

int preflight_journal(const struct config *config, struct error *error)
{
    struct journal_reader *reader = journal_reader_open(config->journal_path, error);

    if (reader == NULL)
        return 0;

    struct db_cursor cursor = {.journal_id = journal_reader_id(reader), .lane = 0};
    uint64_t lsn = journal_reader_drained_lsn(reader);
    int status = check_pending(config, reader, &lsn, error);

    for (size_t i = 0; status == 0 && i < config->database_count; i++)
        status = check_not_ahead(config, &config->databases[i], cursor, lsn, error);
    journal_reader_close(reader);
    return status;
}
