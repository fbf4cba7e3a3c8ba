#include "db/mongo/plan.h"

static const bson_t *content_before(const struct mongo_version *version)
{
    return version->previous != NULL ? version->previous->content : version->document->original;
}

/* Within a stage, steps that can go in any order are grouped by their command. */
static int group_of(const struct mongo_version *version)
{
    if (version->is_contested)
        return 0;
    return version->content == NULL ? 1 : content_before(version) == NULL ? 2 : 3;
}

static int compare_versions(const void *first, const void *second)
{
    const struct mongo_version *a = *(struct mongo_version *const *)first;
    const struct mongo_version *b = *(struct mongo_version *const *)second;

    if (a->stage != b->stage)
        return a->stage < b->stage ? -1 : 1;
    if (a->document->collection != b->document->collection)
        return strcmp(a->document->collection->name, b->document->collection->name);
    if (group_of(a) != group_of(b))
        return group_of(a) - group_of(b);
    return (a->number > b->number) - (a->number < b->number);
}

static void append_differing(bson_t *step, const char *name, bson_value_t from, bson_value_t other)
{
    MONGO_LOCAL(image);

    MONGO_EACH (field, from) {
        if (!mongo_identical(field.value, mongo_field(other, field.name)))
            mongo_put(&image, field.name, field.value);
    }
    mongo_put(step, name, mongo_view(&image));
}

/* Leaves `step` empty if the changes came to nothing. */
static void describe(const struct mongo_version *version, bson_t *step)
{
    bson_value_t before = mongo_view(content_before(version));
    bson_value_t after = mongo_view(version->content);
    bool is_whole = version->is_whole || !mongo_exists(before) || !mongo_exists(after);

    if (is_whole) {
        mongo_put(step, "before", before);
        mongo_put(step, "after", after);
    } else {
        append_differing(step, "before", before, after);
        append_differing(step, "after", after, before);
    }
    if (mongo_identical(mongo_field(mongo_view(step), "before"),
                        mongo_field(mongo_view(step), "after"))) {
        bson_reinit(step);
        return;
    }
    BSON_APPEND_UTF8(step, "collection", version->document->collection->name);
    mongo_put(step, "id", mongo_field(mongo_exists(before) ? before : after, "_id"));
    BSON_APPEND_INT64(step, "stage", version->stage);
    BSON_APPEND_BOOL(step, "whole", is_whole);
}

bool mongo_make_plan(const struct mongo_workspace *workspace, bson_t *plan)
{
    struct mongo_version **versions = bson_malloc((workspace->version_count + 1) * sizeof(void *));
    bool is_doubtful = false;
    uint32_t count = 0;

    for (struct mongo_version *each = workspace->versions; each != NULL; each = each->next)
        versions[each->number] = each;
    qsort(versions, workspace->version_count, sizeof(void *), compare_versions);
    for (uint32_t i = 0; i < workspace->version_count; i++) {
        MONGO_LOCAL(step);

        describe(versions[i], &step);
        if (!bson_empty(&step))
            mongo_push(plan, &count, mongo_view(&step));
        is_doubtful |=
            versions[i]->is_contested || versions[i]->document->collection->has_validator;
    }
    bson_free(versions);
    return is_doubtful;
}

struct mongo_step *mongo_read_plan(bson_value_t plan, size_t *count)
{
    *count = 0;
    MONGO_EACH (each, plan)
        ++*count;

    struct mongo_step *steps = bson_malloc((*count + 1) * sizeof(*steps));
    size_t number = 0;

    MONGO_EACH (each, plan) {
        steps[number] = (struct mongo_step){
            .collection = mongo_text(mongo_field(each.value, "collection")),
            .id = mongo_field(each.value, "id"),
            .before = mongo_field(each.value, "before"),
            .after = mongo_field(each.value, "after"),
            .number = number,
            .stage = (uint32_t)mongo_integer(mongo_field(each.value, "stage")),
            .is_whole = mongo_is_true(mongo_field(each.value, "whole")),
        };
        number++;
    }
    return steps;
}

bool mongo_step_is_taken(const struct mongo_step *step, bson_value_t document)
{
    if (!mongo_exists(step->after) || !mongo_exists(document))
        return mongo_exists(step->after) == mongo_exists(document);
    MONGO_EACH (field, step->after) {
        if (!mongo_identical(field.value, mongo_field(document, field.name)))
            return false;
    }
    MONGO_EACH (field, step->is_whole ? document : step->before) {
        if (!mongo_exists(mongo_field(step->after, field.name)) &&
            mongo_exists(mongo_field(document, field.name)))
            return false;
    }
    return true;
}
