#include "db/mongo/template.h"

#include "db/db.h"
#include "db/mongo/bind.h"
#include "db/mongo/json.h"
#include "db/mongo/operator.h"

static const struct form {
    const char *verb;
    const char *objects[2]; /* must be there */
    const char *flags[2];   /* may be */
} forms[] = {
    [MONGO_INSERT] = {"insert", {"document"}, {NULL}},
    [MONGO_UPDATE] = {"update", {"filter", "change"}, {"multi", "upsert"}},
    [MONGO_DELETE] = {"delete", {"filter"}, {"multi"}},
};

static bool is_either(const char *name, const char *const names[2])
{
    return (names[0] != NULL && strcmp(name, names[0]) == 0) ||
           (names[1] != NULL && strcmp(name, names[1]) == 0);
}

static int check_form(json_t *source, const struct form *form, struct error *error)
{
    const char *name = NULL;
    json_t *value = NULL;

    json_object_foreach (source, name, value) {
        if (is_either(name, form->flags)) {
            if (!json_is_boolean(value))
                return error_set(error, EINVAL, "\"%s\" must be true or false", name);
        } else if (!is_either(name, form->objects) && strcmp(name, form->verb) != 0) {
            return error_set(error, EINVAL, "\"%s\" does not go with \"%s\"", name, form->verb);
        }
    }
    for (size_t i = 0; i < 2 && form->objects[i] != NULL; i++) {
        if (!json_is_object(json_object_get(source, form->objects[i])))
            return error_set(error, EINVAL, "\"%s\" needs an object as its \"%s\"", form->verb,
                             form->objects[i]);
    }
    return 0;
}

static int read_form(struct mongo_template *template, struct error *error)
{
    for (size_t verb = 0; verb < ARRAY_LENGTH(forms); verb++) {
        template->collection =
            json_string_value(json_object_get(template->source, forms[verb].verb));
        if (template->collection == NULL)
            continue;
        template->verb = (enum mongo_verb)verb;
        template->is_upsert = json_is_true(json_object_get(template->source, "upsert"));
        template->is_multi = json_is_true(json_object_get(template->source, "multi"));
        return check_form(template->source, &forms[verb], error);
    }
    return error_set(error, EINVAL,
                     "it must have \"update\", \"insert\" or \"delete\" with a collection's name");
}

static bool bind_parts(const struct mongo_template *template, struct mongo_binding *binding,
                       bson_t *filter, bson_t *body)
{
    json_t *source = template->source;

    return mongo_bind_filter(binding, json_object_get(source, "filter"), filter) &&
           mongo_bind_change(binding, json_object_get(source, "change"), body) &&
           mongo_bind_document(binding, json_object_get(source, "document"), body);
}

static int check_change(bson_value_t change, struct error *error)
{
    const char *paths[MONGO_CHANGE_PATHS_MAX];
    size_t count = 0;

    MONGO_EACH (group, change) {
        MONGO_EACH (edit, group.value) {
            if (mongo_paths_overlap(edit.name, "_id") && strcmp(group.name, "$setOnInsert") != 0)
                return error_set(error, EINVAL, "%s cannot change _id", group.name);
            if (count == ARRAY_LENGTH(paths))
                return error_set(error, EINVAL, "a change can have up to %zu fields", count);
            for (size_t i = 0; i < count; i++) {
                if (mongo_paths_overlap(paths[i], edit.name))
                    return error_set(
                        error, EINVAL,
                        "the changes to \"%s\" and \"%s\" conflict; use two statements", paths[i],
                        edit.name);
            }
            paths[count++] = edit.name;
        }
    }
    return count > 0 ? 0 : error_set(error, EINVAL, "its \"change\" is empty");
}

static int check_parts(struct mongo_template *template, struct error *error)
{
    struct mongo_binding binding = {.error = error};
    MONGO_LOCAL(filter);
    MONGO_LOCAL(body);

    if (!bind_parts(template, &binding, &filter, &body))
        return -EINVAL;
    template->arguments = binding.parameter_max;
    return template->verb == MONGO_UPDATE ? check_change(mongo_view(&body), error) : 0;
}

int mongo_template_parse(struct span text, struct mongo_template *template, struct error *error)
{
    *template = (struct mongo_template){.source = mongo_load_json(text, 0, error)};

    int status = template->source != NULL ? read_form(template, error) : -EINVAL;

    if (status == 0)
        status = check_parts(template, error);
    if (status != 0)
        mongo_template_free(template);
    return status;
}

void mongo_template_free(struct mongo_template *template)
{
    json_decref(template->source);
    template->source = NULL;
}

int mongo_template_bind(const struct mongo_template *template, struct span arguments,
                        bson_t *filter, bson_t *body, struct error *error)
{
    struct mongo_binding binding = {
        .arguments = mongo_load_json(arguments, JSON_ALLOW_NUL, error),
        .error = error,
    };
    int status = DB_REFUSED;

    if (binding.arguments == NULL)
        error_prefix(error, "its arguments");
    else if (!json_is_array(binding.arguments) ||
             json_array_size(binding.arguments) < template->arguments)
        error_format(error, "it needs an array of %u arguments", template->arguments);
    else if (bind_parts(template, &binding, filter, body))
        status = 0;
    json_decref(binding.arguments);
    return status;
}
