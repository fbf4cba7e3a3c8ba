/* Answers questions about the drain. Changes nothing in it. */
#include "drain/drain_private.h"

#include "admin/json.h"

#define LISTED_WRITES_MAX 1000
#define LISTED_ARGUMENT_BYTES_MAX 200

static json_t *describe_row(const struct db_entry *entry, const struct keyspace_config *keyspace)
{
    static const char *const verbs[] = {
        [CHANGE_PUT] = "set",
        [CHANGE_DELETE] = "delete",
        [CHANGE_APPEND] = "append",
        [CHANGE_PREPEND] = "prepend",
    };

    return json_pack("{s:o, s:o, s:s}", "table", json_text(keyspace->table), "key",
                     json_string(escape_key(entry->key).text), "write", verbs[entry->kind]);
}

static json_t *describe_statement(const struct db_entry *entry,
                                  const struct statement_config *statement)
{
    char arguments[LISTED_ARGUMENT_BYTES_MAX + sizeof("...")];

    escape_text(arguments, sizeof(arguments), entry->value);
    return json_pack("{s:o, s:o}", "statement", json_text(statement->name), "arguments",
                     json_string(arguments));
}

void drain_list_entry(void *context, const struct aside_entry *meant)
{
    struct turn *turn = context;
    const struct db_entry *entry = meant->entry;
    json_t *list = meant->keyspace != NULL ? turn->listed.rows : turn->listed.statements;
    bool is_refused = entry->message.length > 0;

    if (entry->kind == CHANGE_GUARD || json_array_size(list) == LISTED_WRITES_MAX)
        return;

    json_t *fields =
        json_pack("{s:o, s:I, s:s}", "database", json_text(turn->drainer.database->name), "commit",
                  (json_int_t)entry->commit, "state", is_refused ? "refused" : "waiting");

    json_object_update_new(fields, meant->keyspace != NULL
                                       ? describe_row(entry, meant->keyspace)
                                       : describe_statement(entry, meant->statement));
    json_object_set_new(fields, "message",
                        is_refused ? json_quotation(entry->message) : json_null());
    json_array_append_new(list, fields);
}

bool drain_has_discarded(const struct drain *drain, const char *database, uint64_t commit)
{
    const struct database_config *found = config_database(drain->config, database);

    return drain->outlets[found - drain->config->databases].discarded_commit == commit;
}

bool drain_has_set_aside(const struct drain *drain, const char *database)
{
    const struct database_config *found = config_database(drain->config, database);

    return found != NULL && drain->outlets[found - drain->config->databases].set_aside_count > 0;
}

uint32_t drain_loadable(const struct drain *drain)
{
    uint32_t bits = 0;

    for (size_t i = 0; i < drain->outlet_count; i++)
        bits |= (uint32_t)drain->outlets[i].may_load << i;
    return bits;
}

bool drain_has_surveyed(const struct drain *drain, uint64_t ticket)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].ticket < ticket)
            return false;
    }
    return true;
}

const char *drain_survey_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (!drain->outlets[i].has_surveyed)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

bool drain_is_writing(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        const struct outlet *outlet = &drain->outlets[i];
        enum errand errand = outlet->turn.errand;

        if (outlet->is_walking ||
            (outlet->is_busy && errand != ERRAND_SURVEY && errand != ERRAND_THROUGH))
            return true;
    }
    return false;
}

uint64_t drain_set_aside_count(const struct drain *drain)
{
    uint64_t count = 0;

    for (size_t i = 0; i < drain->outlet_count; i++)
        count += drain->outlets[i].set_aside_count;
    return count;
}

const char *drain_fatal_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].status == DB_DEPOSED)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

const char *drain_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].status != 0)
            return drain->outlets[i].error.text;
    }
    return NULL;
}

json_t *drain_describe_age(const struct drain *drain, uint64_t lsn)
{
    return json_real((double)ages_find_ms(&drain->ages, lsn, uv_now(drain->timer.loop)) / 1e3);
}

json_t *drain_describe(const struct drain *drain)
{
    uint64_t safe_lsn = atomic_load(&drain->channel->memory->safe_lsn);
    json_t *databases = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++) {
        const struct outlet *outlet = &drain->outlets[i];
        struct span error = {outlet->error.text, strlen(outlet->error.text)};
        json_t *fields = json_pack("{s:o}", "name", json_text(outlet->database->name));

        json_set_number(fields, "backlog_bytes", safe_lsn - outlet->totals.lsn);
        json_object_set_new(fields, "backlog_age_s", drain_describe_age(drain, outlet->totals.lsn));
        json_set_number(fields, "changes", outlet->totals.changes);
        json_set_number(fields, "rows", outlet->totals.rows);
        json_set_number(fields, "commits", outlet->totals.commits);
        json_set_number(fields, "failures", outlet->failures);
        json_set_number(fields, "set_aside", outlet->set_aside_count);
        json_object_set_new(fields, "error",
                            outlet->status != 0 ? json_quotation(error) : json_null());
        json_array_append_new(databases, fields);
    }
    return databases;
}

json_t *drain_describe_set_aside(const struct drain *drain, bool statements)
{
    json_t *writes = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++)
        json_array_extend(writes, statements ? drain->outlets[i].listed.statements
                                             : drain->outlets[i].listed.rows);
    return writes;
}
