#include "change/vet.h"

#include "base/config_compare.h"
#include "credentials/credentials.h"
#include "preflight.h"

static const struct keyspace_config *find_keyspace(const struct config *config, const char *prefix)
{
    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (strcmp(config->keyspaces[i].prefix, prefix) == 0)
            return &config->keyspaces[i];
    }
    return NULL;
}

static const struct statement_config *find_statement(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->statement_count; i++) {
        if (strcmp(config->statements[i].name, name) == 0)
            return &config->statements[i];
    }
    return NULL;
}

static uint32_t bit_of(const struct config *config, const char *name)
{
    const struct database_config *database = config_database(config, name);

    return database != NULL ? UINT32_C(1) << (database - config->databases) : 0;
}

struct doubts {
    const struct config *after;
    uint32_t databases;
};

static bool is_any_of(const char *key, const char *const *keys)
{
    while (*keys != NULL && strcmp(*keys, key) != 0)
        keys++;
    return *keys != NULL;
}

static void note_doubt(void *context, const struct config_difference *difference)
{
    static const char *const harmless[] = {"connections", "rate_max", "timeout",
                                           "absent_time", "order",    NULL};
    struct doubts *doubts = context;
    const struct config *after = doubts->after;
    const char *key = difference->key;

    if (difference->after == NULL || (key != NULL && is_any_of(key, harmless)))
        return;
    /* These are what the database was asked for last time. */
    if (key != NULL && ((strcmp(key, "key_type") == 0 && strcmp(difference->after, "auto") == 0) ||
                        (strcmp(key, "arguments") == 0 && difference->after[0] == '\0')))
        return;
    if (strcmp(difference->kind, "database") == 0)
        doubts->databases |= bit_of(after, difference->name);
    else if (strcmp(difference->kind, "statement") == 0)
        doubts->databases |= bit_of(after, find_statement(after, difference->name)->database);
    else if (strcmp(difference->kind, "keyspace") == 0 &&
             keyspace_mode_has_table(find_keyspace(after, difference->name)->mode))
        doubts->databases |= bit_of(after, find_keyspace(after, difference->name)->database);
}

static void inherit_answers(const struct config *before, struct config *after, uint32_t doubted)
{
    for (size_t i = 0; i < after->keyspace_count; i++) {
        struct keyspace_config *keyspace = &after->keyspaces[i];

        if (keyspace_mode_has_table(keyspace->mode) &&
            !(bit_of(after, keyspace->database) & doubted))
            keyspace->key_type = find_keyspace(before, keyspace->prefix)->key_type;
    }
    for (size_t i = 0; i < after->statement_count; i++) {
        struct statement_config *statement = &after->statements[i];

        if (!(bit_of(after, statement->database) & doubted))
            statement->arguments = find_statement(before, statement->name)->arguments;
    }
}

static int ask_newcomers(struct vetting *vetting, uint32_t newcomers)
{
    const struct config *after = vetting->after;
    int status = 0;

    for (size_t i = 0; status == 0 && vetting->journal_id != 0 && i < after->database_count; i++) {
        uint64_t stored_lsn = 0;

        if (!(newcomers >> i & 1))
            continue;
        /* If it is the same data at another address, it is being drained to even now. */
        status = preflight_progress(after, &after->databases[i], vetting->journal_id, UINT64_MAX,
                                    &stored_lsn, &vetting->error);
        vetting->stored_lsn = max_u64(vetting->stored_lsn, stored_lsn);
        vetting->continued |= (uint32_t)(stored_lsn != 0) << i;
    }
    return status;
}

void vet(struct vetting *vetting)
{
    struct config *after = vetting->after;
    struct doubts doubts = {.after = after};
    uint32_t newcomers = 0;

    if (!config_compare(vetting->before, after, note_doubt, &doubts))
        doubts.databases = UINT32_MAX;
    for (size_t i = 0; i < after->database_count; i++)
        newcomers |= (uint32_t)!config_keeps_database(vetting->before, &after->databases[i]) << i;
    inherit_answers(vetting->before, after, doubts.databases);
    vetting->status = preflight_some(after, doubts.databases, newcomers != 0, vetting->may_create,
                                     &vetting->error);
    if (vetting->status == 0)
        vetting->status = ask_newcomers(vetting, newcomers);
    if (vetting->status == 0 && !vetting->may_create)
        vetting->status = credentials_check(after, &vetting->error);
}
