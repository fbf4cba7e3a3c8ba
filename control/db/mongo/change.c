/* The update operators. */
#include "db/db.h"
#include "db/mongo/operator.h"

/* The server fills an array with nulls up to an index past its end, but no further than this. */
#define PADDING_MAX 1500000

/* One operator on one path. */
struct edit {
    const char *name;
    const char *path;
    bson_value_t operand;
    struct error *error;
};

static bool is(const struct edit *edit, const char *name)
{
    return strcmp(edit->name, name) == 0;
}

static bool only_removes(const struct edit *edit)
{
    return is(edit, "$unset") || is(edit, "$pull");
}

static int refuse(const struct edit *edit, const char *cause)
{
    error_format(edit->error, "cannot apply %s to \"%s\": %s", edit->name, edit->path, cause);
    return DB_REFUSED;
}

static bool contains(bson_value_t array, bson_value_t value)
{
    MONGO_EACH (element, array) {
        if (mongo_equal(element.value, value))
            return true;
    }
    return false;
}

static int edit_array(const struct edit *edit, bson_value_t old, bson_t *out, const char *name)
{
    MONGO_LOCAL(array);
    uint32_t count = 0;
    bool is_pull = is(edit, "$pull");

    if (mongo_exists(old) && !mongo_is_array(old))
        return refuse(edit, "it is not an array");
    MONGO_EACH (element, old) {
        if (!is_pull || !mongo_is_pulled(element.value, edit->operand))
            mongo_push(&array, &count, element.value);
    }
    MONGO_EACH (added, is_pull ? MONGO_MISSING : mongo_field(edit->operand, "$each")) {
        if (is(edit, "$push") || !contains(mongo_from_array(&array), added.value))
            mongo_push(&array, &count, added.value);
    }
    mongo_put(out, name, mongo_from_array(&array));
    return 0;
}

/* Appends what becomes of the value at the path's end. */
static int edit_end(const struct edit *edit, bson_value_t old, bson_t *out, const char *name)
{
    bson_value_t value = edit->operand;

    if (is(edit, "$push") || is(edit, "$addToSet") || is(edit, "$pull"))
        return edit_array(edit, old, out, name);
    if (is(edit, "$inc") && mongo_exists(old)) {
        if (!mongo_is_number(old))
            return refuse(edit, "it is not a number");
        if (!mongo_add(old, edit->operand, &value))
            return refuse(edit, "the sum does not fit");
    }
    if (!is(edit, "$unset"))
        mongo_put(out, name, value);
    return 0;
}

static int edit_members(const struct edit *edit, bson_value_t container, const char *path,
                        bson_t *out);

/* Appends what becomes of a value that is on the way. `rest` is NULL at the path's end. */
static int edit_value(const struct edit *edit, bson_value_t old, const char *rest, bson_t *out,
                      const char *name)
{
    if (rest == NULL)
        return edit_end(edit, old, out, name);
    if (mongo_exists(old) && !mongo_is_document(old) && !mongo_is_array(old)) {
        mongo_put(out, name, old);
        return is(edit, "$unset") ? 0 : refuse(edit, "a field on the way is not a document");
    }

    MONGO_LOCAL(inner);
    int status = edit_members(edit, old, rest, &inner);

    mongo_put(out, name, mongo_is_array(old) ? mongo_from_array(&inner) : mongo_view(&inner));
    return status;
}

static bool is_index(struct span part)
{
    return strspn(part.bytes, "0123456789") >= part.length &&
           (part.length == 1 || part.bytes[0] != '0');
}

static int pad_array(const struct edit *edit, struct span part, uint32_t count, bson_t *out)
{
    unsigned long long index = strtoull(part.bytes, NULL, 10);

    if (index - count > PADDING_MAX)
        return refuse(edit, "the index is too far past the array's end");
    while (count < index)
        mongo_push(out, &count, (bson_value_t){.value_type = BSON_TYPE_NULL});
    return 0;
}

static int edit_members(const struct edit *edit, bson_value_t container, const char *path,
                        bson_t *out)
{
    const char *rest = NULL;
    struct span part = mongo_path_head(path, &rest);
    char *name = bson_strndup(part.bytes, part.length);
    bool is_found = false;
    uint32_t count = 0;
    int status = 0;

    MONGO_EACH (member, container) {
        count++;
        if (is_found || strcmp(member.name, name) != 0) {
            mongo_put(out, member.name, member.value);
            continue;
        }
        is_found = true;
        if (rest == NULL && is(edit, "$unset") && mongo_is_array(container))
            bson_append_null(out, name, -1);
        else
            status = edit_value(edit, member.value, rest, out, name);
    }
    if (mongo_is_array(container) && !is_index(part) && !is(edit, "$unset")) {
        status = refuse(edit, "a field on the way is an array");
    } else if (!is_found && !only_removes(edit)) {
        if (mongo_is_array(container))
            status = pad_array(edit, part, count, out);
        if (status == 0)
            status = edit_value(edit, MONGO_MISSING, rest, out, name);
    }
    bson_free(name);
    return status;
}

/* The server's order, which decides where new fields go: by name, and numbers by their value. */
static int compare_edits(const void *first, const void *second)
{
    const char *a = ((const struct edit *)first)->path;
    const char *b = ((const struct edit *)second)->path;
    int order = 0;

    while (order == 0 && a != NULL && b != NULL) {
        struct span x = mongo_path_head(a, &a);
        struct span y = mongo_path_head(b, &b);

        if (x.length == y.length || !is_index(x) || !is_index(y))
            order = memcmp(x.bytes, y.bytes, min_u64(x.length, y.length));
        if (order == 0)
            order = (x.length > y.length) - (x.length < y.length);
    }
    return order;
}

static int run_edits(bson_value_t before, struct edit *edits, size_t count, bson_t *after)
{
    bson_t *document = mongo_exists(before) ? mongo_copy(before) : bson_new();
    int status = 0;

    qsort(edits, count, sizeof(*edits), compare_edits);
    for (size_t i = 0; status == 0 && i < count; i++) {
        bson_t *next = bson_sized_new(document->len + 64);

        status = edit_members(&edits[i], mongo_view(document), edits[i].path, next);
        if (status == 0 && next->len > 2 * MONGO_DOCUMENT_BYTES_MAX)
            status = refuse(&edits[i], "the document would be too large");
        bson_destroy(document);
        document = next;
    }
    bson_concat(after, document);
    bson_destroy(document);
    return status;
}

static int run_change(bson_value_t before, bson_value_t change, bool is_insert, bson_t *after,
                      struct error *error)
{
    struct edit edits[MONGO_CHANGE_PATHS_MAX];
    size_t count = 0;

    MONGO_EACH (group, change) {
        if (!is_insert && strcmp(group.name, "$setOnInsert") == 0)
            continue;
        MONGO_EACH (field, group.value) {
            ASSERT(count < ARRAY_LENGTH(edits));
            edits[count++] = (struct edit){group.name, field.name, field.value, error};
        }
    }
    return run_edits(before, edits, count, after);
}

int mongo_change(bson_value_t before, bson_value_t change, bson_t *after, struct error *error)
{
    return run_change(before, change, false, after, error);
}

/* The server takes an $in with one choice for an equality. */
static bson_value_t implied_by(bson_value_t conditions)
{
    if (mongo_exists(mongo_at(conditions, "$in.0")) && !mongo_exists(mongo_at(conditions, "$in.1")))
        return mongo_at(conditions, "$in.0");
    return mongo_field(conditions, "$eq");
}

int mongo_upsert(bson_value_t filter, bson_value_t change, bson_t *after, struct error *error)
{
    struct edit edits[MONGO_CHANGE_PATHS_MAX];
    size_t count = 0;
    MONGO_LOCAL(seed);

    MONGO_EACH (term, filter) {
        bson_value_t value = implied_by(term.value);

        ASSERT(count < ARRAY_LENGTH(edits));
        if (mongo_exists(value))
            edits[count++] = (struct edit){"$set", term.name, value, error};
    }

    int status = run_edits(MONGO_MISSING, edits, count, &seed);

    return status != 0 ? status : run_change(mongo_view(&seed), change, true, after, error);
}
