/* Answers questions about the drain. Changes nothing in it. */
#include "drain/drain_private.h"

#include "admin/json.h"

#define LISTED_WRITES_MAX 1000

bool drain_list_write(void *context, const struct db_set_aside *write)
{
    struct turn *turn = context;
    char key[2 * sizeof(struct escaped)];

    snprintf(key, sizeof(key), "%s%s", write->prefix, log_escape(write->key).text);
    json_array_append_new(turn->listed, json_pack("{s:o, s:o, s:o, s:s, s:I, s:o}", "database",
                                                  json_text(turn->drainer.database->name), "table",
                                                  json_text(write->table), "key", json_text(key),
                                                  "write", write->row.found ? "set" : "delete",
                                                  "bytes", (json_int_t)write->row.value.length,
                                                  "message", json_text(write->message)));
    return json_array_size(turn->listed) < LISTED_WRITES_MAX;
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
        if (drain->outlets[i].is_busy && drain->outlets[i].turn.errand != ERRAND_SURVEY)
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

json_t *drain_describe_set_aside(const struct drain *drain)
{
    json_t *writes = json_array();

    for (size_t i = 0; i < drain->outlet_count; i++)
        json_array_extend(writes, drain->outlets[i].listed);
    return writes;
}
