/* Sending a plan's steps as bulk writes. */
#include "db/mongo/intent.h"

/* A condition leaves out the fields that would make it longer than this. */
#define CONDITION_BYTES_MAX (8 * KIB)

static const char *verb_of(const struct mongo_step *step)
{
    return !mongo_exists(step->after) ? "delete" : mongo_exists(step->before) ? "update" : "insert";
}

static void add_condition(bson_t *filter, const char *name, bson_value_t seen)
{
    MONGO_LOCAL(condition);

    if (name[0] == '\0' || name[0] == '$' || strchr(name, '.') != NULL ||
        seen.value_type == BSON_TYPE_UNDEFINED || bson_has_field(filter, name))
        return;
    if (mongo_exists(seen))
        mongo_put(&condition, "$eq", seen);
    else
        BSON_APPEND_BOOL(&condition, "$exists", false);
    if (filter->len + condition.len + strlen(name) <= CONDITION_BYTES_MAX)
        mongo_put(filter, name, mongo_view(&condition));
}

static void append_filter(const struct mongo_step *step, bson_t *item)
{
    MONGO_LOCAL(filter);

    mongo_put(&filter, "_id", step->id);
    if (mongo_exists(step->seen)) {
        MONGO_EACH (field, step->after)
            add_condition(&filter, field.name, mongo_field(step->seen, field.name));
        MONGO_EACH (field, step->before)
            add_condition(&filter, field.name, mongo_field(step->seen, field.name));
    }
    mongo_put(item, "q", mongo_view(&filter));
}

static void append_change(const struct mongo_step *step, bson_t *item)
{
    struct mongo_member first = mongo_members(step->after);
    MONGO_LOCAL(gone);
    MONGO_LOCAL(change);

    MONGO_EACH (field, step->before) {
        if (!mongo_exists(mongo_field(step->after, field.name)))
            BSON_APPEND_UTF8(&gone, field.name, "");
    }
    if (mongo_next(&first))
        mongo_put(&change, "$set", step->after);
    if (!bson_empty(&gone))
        mongo_put(&change, "$unset", mongo_view(&gone));
    mongo_put(item, "u", mongo_view(&change));
}

/* `item` holds the result, unless the step does. */
static bson_value_t make_item(const struct mongo_step *step, bson_t *item)
{
    if (!mongo_exists(step->before))
        return step->after;
    append_filter(step, item);
    if (!mongo_exists(step->after))
        BSON_APPEND_INT32(item, "limit", 1);
    else if (step->is_whole)
        mongo_put(item, "u", step->after);
    else
        append_change(step, item);
    return mongo_view(item);
}

/* Takes as many steps as go in one command, and at least one. */
static uint32_t gather(const struct mongo_step *steps, size_t count, bson_t *items)
{
    uint32_t taken = 0;

    while (taken < min_u64(count, MONGO_BATCH_COUNT) &&
           strcmp(steps[taken].collection, steps->collection) == 0 &&
           strcmp(verb_of(&steps[taken]), verb_of(steps)) == 0) {
        MONGO_LOCAL(holder);
        bson_value_t item = make_item(&steps[taken], &holder);

        if (taken > 0 && items->len + item.value.v_doc.data_len > MONGO_BATCH_BYTES)
            break;
        mongo_push(items, &taken, item);
    }
    return taken;
}

int mongo_send(struct mongo *mongo, const struct mongo_step *steps, size_t count,
               bool skips_validation, struct mongo_outcome *outcome, struct error *error)
{
    *outcome = (struct mongo_outcome){0};
    for (size_t at = 0; at < count;) {
        MONGO_LOCAL(items);
        uint32_t taken = gather(steps + at, count - at, &items);
        struct mongo_write write = {
            .verb = verb_of(&steps[at]),
            .collection = steps[at].collection,
            .items = mongo_from_array(&items),
            .skips_validation = skips_validation,
        };
        int status = mongo_intent_hold(mongo, error);

        if (status == 0)
            status = mongo_write(mongo, &write, error);
        if (status != 0) {
            outcome->refused_at = steps[at + min_u64(write.refused_at, taken - 1)].number;
            return status;
        }
        outcome->has_missed |= write.matched != taken;
        at += taken;
    }
    return 0;
}

int mongo_flush(struct mongo *mongo, struct error *error)
{
    struct mongo_outcome outcome;
    size_t count = 0;
    MONGO_LOCAL(plan);

    mongo_make_plan(mongo->workspace, &plan);
    mongo_workspace_free(&mongo->workspace);
    mongo->workspace = mongo_workspace_new(mongo);

    struct mongo_step *steps = mongo_read_plan(mongo_view(&plan), &count);
    int status = mongo_send(mongo, steps, count, false, &outcome, error);

    bson_free(steps);
    if (status == 0 && outcome.has_missed)
        return error_set(error, -DB_BUSY, "a document went away during the transaction");
    return status;
}
