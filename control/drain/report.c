/* Answers questions about the drain. Changes nothing in it. */
#include "drain/drain_private.h"

#include "admin/json.h"

#define LISTED_WRITES_MAX 1000
#define LISTED_ARGUMENT_BYTES_MAX 200

static json_t *describe_row(const struct db_set_aside *write)
{
    char key[2 * sizeof(struct escaped)];

    snprintf(key, sizeof(key), "%s%s", write->prefix, log_escape(write->key).text);
    return json_pack("{s:o, s:o, s:s, s:I}", "table", json_text(write->table), "key",
                     json_text(key), "write", write->kind == DB_PUT ? "set" : "delete", "bytes",
                     (json_int_t)write->value.length);
}

static json_t *describe_statement(const struct db_set_aside *write)
{
    struct escaped arguments;

    snprintf(arguments.text, sizeof(arguments.text), "%.*s%s",
             (int)min_u64(write->value.length, LISTED_ARGUMENT_BYTES_MAX), write->value.bytes,
             write->value.length > LISTED_ARGUMENT_BYTES_MAX ? "..." : "");
    return json_pack("{s:I, s:o, s:o}", "id", (json_int_t)write->id, "statement",
                     json_text(write->name), "arguments", json_text(arguments.text));
}

bool drain_list_write(void *context, const struct db_set_aside *write)
{
    struct turn *turn = context;
    bool is_row = write->kind != DB_RUN;
    json_t *list = is_row ? turn->listed.rows : turn->listed.statements;
    json_t *fields = json_pack("{s:o, s:I}", "database", json_text(turn->drainer.database->name),
                               "commit", (json_int_t)write->commit);

    json_object_update_new(fields, is_row ? describe_row(write) : describe_statement(write));
    json_object_set_new(fields, "message", json_text(write->message));
    json_array_append_new(list, fields);
    return json_array_size(list) < LISTED_WRITES_MAX;
}

bool drain_has_discarded(const struct drain *drain, const char *database, uint64_t id)
{
    const struct database_config *found = config_database(drain->config, database);

    return drain->outlets[found - drain->config->databases].discarded_id == id;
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

        if (outlet->is_retrying ||
            (outlet->is_busy && errand != ERRAND_SURVEY && errand != ERRAND_THROUGH))
            return true;
    }
    return false;
}

uint64_t drain_set_aside_count(const struct drain *drain)
{
    uint64_t count = 0;

    for (size_t i = 0; i < drain->outlet_count; i++)
        count += drain->outlets[i].totals.set_aside;
    return count;
}

const char *drain_fatal_trouble(const struct drain *drain)
{
    for (size_t i = 0; i < drain->outlet_count; i++) {
        if (drain->outlets[i].status == DRAINER_DEPOSED)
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

json_t *drain_describe(const struct drain *drain)
{
    uint64_t safe_lsn = atomic_load(&drain->channel->memory->safe_lsn);
    json_t *databases = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++) {
        const struct outlet *outlet = &drain->outlets[i];
        json_t *fields = json_pack("{s:o}", "name", json_text(outlet->name));

        json_set_number(fields, "backlog_bytes", safe_lsn - outlet->totals.lsn);
        json_set_number(fields, "changes", outlet->totals.changes);
        json_set_number(fields, "rows", outlet->totals.rows);
        json_set_number(fields, "commits", outlet->totals.commits);
        json_set_number(fields, "failures", outlet->failures);
        json_set_number(fields, "set_aside", outlet->totals.set_aside);
        json_object_set_new(fields, "error",
                            outlet->status != 0 ? json_text(outlet->error.text) : json_null());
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
