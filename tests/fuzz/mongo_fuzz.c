/*
 * Three lines: a MongoDB template, its arguments, and a client's value. Each is refused with a
 * message, or else gives valid BSON. No argument changes the names in a filter or a change.
 */
#include "db/db.h"
#include "db/mongo/json.h"
#include "db/mongo/operator.h"
#include "db/mongo/template.h"

static struct span take_line(struct span *text)
{
    const char *end = memchr(text->bytes, '\n', text->length);
    struct span line = {text->bytes, end != NULL ? (size_t)(end - text->bytes) : text->length};
    size_t taken = line.length + (end != NULL);

    *text = (struct span){text->bytes + taken, text->length - taken};
    return line;
}

static bool has_same_names(bson_value_t a, bson_value_t b)
{
    struct mongo_member other = mongo_members(b);

    MONGO_EACH (member, a) {
        if (!mongo_next(&other) || strcmp(member.name, other.name) != 0 ||
            !has_same_names(member.value, other.value))
            return false;
    }
    return !mongo_next(&other);
}

static void compare_with_plain_arguments(const struct mongo_template *template,
                                         const bson_t *filter, const bson_t *body)
{
    struct error error;
    MONGO_LOCAL(plain_filter);
    MONGO_LOCAL(plain_body);

    if (mongo_template_bind(template, SPAN("[1,1,1,1,1,1,1,1,1]"), &plain_filter, &plain_body,
                            &error) == 0)
        ASSERT(has_same_names(mongo_view(filter), mongo_view(&plain_filter)) &&
               has_same_names(mongo_view(body), mongo_view(&plain_body)));
}

static void check_result(int status, const bson_t *result, const struct error *error)
{
    ASSERT(status == 0 ? bson_validate(result, BSON_VALIDATE_NONE, NULL)
                       : status == DB_REFUSED && error->text[0] != '\0');
}

static void run(const struct mongo_template *template, struct span arguments, bson_value_t document)
{
    struct error error = {{0}};
    MONGO_LOCAL(filter);
    MONGO_LOCAL(body);
    MONGO_LOCAL(changed);
    int status = mongo_template_bind(template, arguments, &filter, &body, &error);

    check_result(status, &body, &error);
    if (status != 0)
        return;
    compare_with_plain_arguments(template, &filter, &body);
    if (template->verb != MONGO_UPDATE)
        return;
    if (mongo_matches(document, mongo_view(&filter)))
        status = mongo_change(document, mongo_view(&body), &changed, &error);
    else
        status = mongo_upsert(mongo_view(&filter), mongo_view(&body), &changed, &error);
    check_result(status, &changed, &error);
}

static void print(bson_value_t document)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);

    mongo_print(out, document);
    fclose(out);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span text = {size > 0 ? (const char *)data : "", size};
    struct span source = take_line(&text);
    struct span arguments = take_line(&text);
    struct error error = {{0}};
    struct mongo_template template;
    MONGO_LOCAL(document);

    check_result(mongo_parse_object(text, &document, &error), &document, &error);
    mongo_hash(mongo_view(&document), 0);
    print(mongo_view(&document));
    error.text[0] = '\0';
    if (mongo_template_parse(source, &template, &error) != 0) {
        ASSERT(error.text[0] != '\0');
        return 0;
    }
    run(&template, arguments, mongo_view(&document));
    mongo_template_free(&template);
    return 0;
}
