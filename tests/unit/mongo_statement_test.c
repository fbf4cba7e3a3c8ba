/* MongoDB's statements: their templates, and the operators as they are worked out in memory. */
#include "db/mongo/operator.h"
#include "db/mongo/template.h"
#include "unit/mongo_rig.h"

#define CHANGE(change) "{'update': 'c', 'filter': {}, 'change': " change "}"
#define FILTER(filter) "{'delete': 'c', 'filter': " filter "}"
#define LONG(digits) "{'$numberLong': '" digits "'}"
#define DECIMAL(digits) "{'$numberDecimal': '" digits "'}"
#define ID "0123456789abcdef01234567"

static int bind_text(const char *text, const char *arguments, bson_t *filter, bson_t *body)
{
    struct mongo_template template;

    if (mongo_template_parse(quoted(text), &template, &error) != 0)
        fail_msg("%s: %s", text, error.text);

    int status = mongo_template_bind(&template, quoted(arguments), filter, body, &error);

    mongo_template_free(&template);
    return status;
}

TEST(a_template_that_is_not_supported_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"{'update': ", "not valid JSON"},
        {"[]", "with a collection's name"},
        {"{'find': 'c'}", "with a collection's name"},
        {"{'insert': 'c', 'insert': 'd'}", "duplicate"},
        {"{'insert': 'c'}", "as its \"document\""},
        {"{'delete': 'c'}", "as its \"filter\""},
        {"{'delete': 'c', 'filter': '?1'}", "as its \"filter\""},
        {"{'delete': 'c', 'filter': {}, 'upsert': true}", "\"upsert\" does not go with"},
        {"{'delete': 'c', 'filter': {}, 'multi': '?1'}", "true or false"},
        {"{'insert': 'c', 'document': {'a.b': 1}}", "cannot have a dot"},
        {"{'insert': 'c', 'document': {'a': {'$code': 'x'}}}", "\"$code\" is not supported"},
        {FILTER("{'$where': '?1'}"), "\"$where\" is not supported"},
        {FILTER("{'$or': []}"), "\"$or\" is not supported"},
        {FILTER("{'a': {'$regex': '?1'}}"), "\"$regex\" is not supported"},
        {FILTER("{'a': {'$in': '?1'}}"), "needs an array"},
        {FILTER("{'a': {'$exists': '?1'}}"), "true or false"},
        {FILTER("{'a': {'$gt': [1]}}"), "$gt needs"},
        {FILTER("{'?1': 1}"), "cannot be a field's name"},
        {FILTER("{'a..b': 1}"), "not a path"},
        {FILTER("{'a': '?0'}"), "parameters go from"},
        {FILTER("{'a': '?99999999999999999999'}"), "parameters go from"},
        {FILTER("{'a': {'$oid': 'xyz'}}"), "not a valid $oid"},
        {FILTER("{'a': {'$date': '2020-04-31T00:00:00Z'}}"), "not a valid $date"},
        {CHANGE("[]"), "as its \"change\""},
        {CHANGE("{}"), "is empty"},
        {CHANGE("{'a': 1}"), "\"a\" is not supported in a change"},
        {CHANGE("{'$rename': {'a': 'b'}}"), "\"$rename\" is not supported"},
        {CHANGE("{'$set': '?1'}"), "needs an object"},
        {CHANGE("{'$set': {'a.$': 1}}"), "\"a.$\" is not supported"},
        {CHANGE("{'$set': {'a.?1': 1}}"), "cannot be a field's name"},
        {CHANGE("{'$set': {'_id.a': 1}}"), "cannot change _id"},
        {CHANGE("{'$set': {'a.b': 1}, '$inc': {'a': 1}}"), "conflict"},
        {CHANGE("{'$inc': {'a': 'one'}}"), "needs a number"},
        {CHANGE("{'$push': {'a': {'$each': [], '$slice': 1}}}"), "$slice"},
        {CHANGE("{'$pull': {'a': {'$elemMatch': {}}}}"), "\"$elemMatch\" is not supported"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct mongo_template template;

        assert_int_equal(mongo_template_parse(quoted(cases[i][0]), &template, &error), -EINVAL);
        expect_words(cases[i][1]);
    }
}

TEST(arguments_are_only_ever_values)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(change);

    assert_int_equal(
        bind_text("{'update': 'c', 'filter': {'a': '?1', 'b': {'$in': ['?2', '?x']}}, 'change': "
                  "{'$set': {'c': '?2', 'd': {'e': '?3'}}, '$push': {'f': '?4'}, "
                  "'$pull': {'g': {'h': '?1'}}}}",
                  "['$where', '?1', '{\\'$gt\\': 0}', '$each']", &filter, &change),
        0);
    expect_document(&filter, "{'a': {'$eq': '$where'}, 'b': {'$in': ['?1', '?x']}}");
    expect_document(&change, "{'$set': {'c': '?1', 'd': {'e': '{\\'$gt\\': 0}'}}, "
                             "'$push': {'f': {'$each': ['$each']}}, "
                             "'$pull': {'g': {'h': {'$eq': '$where'}}}}");
}

TEST(arguments_keep_their_types_or_take_the_one_that_the_template_names)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(document);

    assert_int_equal(
        bind_text("{'insert': 'c', 'document': {'a': ['?1', '?2', '?3', '?4', '?5'], "
                  "'b': [{'$oid': '?6'}, {'$date': '?1'}, {'$date': '?7'}, {'$numberLong': '?1'}, "
                  "{'$numberDecimal': '?3'}]}}",
                  "[1, 4294967296, 0.1, true, null, '" ID "', '1970-01-01T00:00:02Z']", &filter,
                  &document),
        0);
    expect_document(&document, "{'a': [1, 4294967296, 0.1, true, null], 'b': [{'$oid': '" ID "'}, "
                               "{'$date': " LONG("1") "}, {'$date': " LONG("2000") "}, " LONG(
                                   "1") ", " DECIMAL("0.1") "]}");
}

TEST(an_argument_that_does_not_suit_its_place_is_refused)
{
    static const char *const cases[][3] = {
        {FILTER("{'a': '?1'}"), "[{'$ne': null}]", "an array or an object"},
        {FILTER("{'a': '?2'}"), "[1]", "array of 2 arguments"},
        {FILTER("{'a': '?1'}"), "[1", "not valid JSON"},
        {FILTER("{'a': {'$oid': '?1'}}"), "['" ID "\\u0000']", "not a valid $oid"},
        {FILTER("{'a': {'$date': '?1'}}"), "['\\'}, \\'x']", "not a valid $date"},
        {FILTER("{'a': {'$numberLong': '?1'}}"), "[1.5]", "not a valid $numberLong"},
        {FILTER("{'a': {'$lt': '?1'}}"), "[null]", "$lt needs"},
        {CHANGE("{'$inc': {'a': '?1'}}"), "['1']", "needs a number"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        MONGO_LOCAL(filter);
        MONGO_LOCAL(body);

        assert_int_equal(bind_text(cases[i][0], cases[i][1], &filter, &body), DB_REFUSED);
        expect_words(cases[i][2]);
    }
}

TEST(filters_match_as_the_server_does)
{
    static const struct {
        const char *document;
        const char *filter;
        bool matches;
    } cases[] = {
        {"{'a': 1.0}", FILTER("{'a': " LONG("1") "}"), true},
        {"{'a': " DECIMAL("1.00") "}", FILTER("{'a': 1}"), true},
        {"{'a': " DECIMAL("0.1") "}", FILTER("{'a': 0.1}"), false},
        {"{'a': 9007199254740993}", FILTER("{'a': 9007199254740992.0}"), false},
        {"{'a': '1'}", FILTER("{'a': 1}"), false},
        {"{'a': 'x'}", FILTER("{'a': 'X'}"), false},
        {"{}", FILTER("{'a.b': null}"), true},
        {"{'a': []}", FILTER("{'a': null}"), false},
        {"{'a': [1]}", FILTER("{'a.b': null}"), false},
        {"{'a': [1, 2]}", FILTER("{'a': 2}"), true},
        {"{'a': [[2]]}", FILTER("{'a': 2}"), false},
        {"{'a': [1, 2]}", FILTER("{'a': [1, 2]}"), true},
        {"{'a': [1, 2]}", FILTER("{'a.1': 2}"), true},
        {"{'a': [1, 2]}", FILTER("{'a': {'$ne': 2}}"), false},
        {"{'a': [1, 9]}", FILTER("{'a': {'$gt': 5, '$lt': 3}}"), true},
        {"{'a': [{'b': 1}, {'b': 2}]}", FILTER("{'a.b': 2}"), true},
        {"{'a': {'b': 1, 'c': 2}}", FILTER("{'a': {'c': 2, 'b': 1}}"), false},
        {"{'a': 'x'}", FILTER("{'a': {'$gt': 1}}"), false},
        {"{'a': 1}", FILTER("{'a': {'$gte': 1, '$lte': 1, '$nin': [2], '$in': [0, 1]}}"), true},
        {"{'a': null}", FILTER("{'a': {'$exists': true}, 'b': {'$exists': false}}"), true},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        MONGO_LOCAL(document);
        MONGO_LOCAL(filter);
        MONGO_LOCAL(body);

        assert_int_equal(bind_text(cases[i].filter, "[]", &filter, &body), 0);
        if (mongo_matches(parse(cases[i].document, &document), mongo_view(&filter)) !=
            cases[i].matches)
            fail_msg("%s on %s", cases[i].filter, cases[i].document);
    }
}

static int change(const char *before, const char *text, bson_t *after)
{
    MONGO_LOCAL(document);
    MONGO_LOCAL(filter);
    MONGO_LOCAL(body);

    assert_int_equal(bind_text(text, "[]", &filter, &body), 0);
    if (before == NULL)
        return mongo_upsert(mongo_view(&filter), mongo_view(&body), after, &error);
    return mongo_change(parse(before, &document), mongo_view(&body), after, &error);
}

TEST(changes_give_what_the_server_gives)
{
    static const char *const cases[][3] = {
        {"{'z': 1}", CHANGE("{'$set': {'b': 1, 'z': 2}, '$inc': {'a.10': 1, 'a.2': 1}}"),
         "{'z': 2, 'a': {'2': 1, '10': 1}, 'b': 1}"},
        {"{'a': [0]}", CHANGE("{'$set': {'a.2.b': 1}}"), "{'a': [0, null, {'b': 1}]}"},
        {"{'a': [1, 2], 'b': 1, 'c': 1}",
         CHANGE("{'$unset': {'a.0': 1, 'b': 1, 'c.d': 1, 'e.f': 1}}"), "{'a': [null, 2], 'c': 1}"},
        {"{'a': 2147483647}", CHANGE("{'$inc': {'a': 1}}"), "{'a': " LONG("2147483648") "}"},
        {"{'a': " LONG("1") "}", CHANGE("{'$inc': {'a': 1}}"), "{'a': " LONG("2") "}"},
        {"{'a': 1}", CHANGE("{'$inc': {'a': 1.0}}"), "{'a': 2.0}"},
        {"{'a': " DECIMAL("0.10") "}", CHANGE("{'$inc': {'a': -3}}"),
         "{'a': " DECIMAL("-2.90") "}"},
        {"{'a': " DECIMAL("1") "}", CHANGE("{'$inc': {'a': 0.1}}"),
         "{'a': " DECIMAL("1.100000000000000") "}"},
        {"{'a': [1]}", CHANGE("{'$push': {'a': [1], 'b': {'$each': [1, 1]}}}"),
         "{'a': [1, [1]], 'b': [1, 1]}"},
        {"{'a': [1, 1]}", CHANGE("{'$addToSet': {'a': {'$each': [1.0, 2, 2]}}}"),
         "{'a': [1, 1, 2]}"},
        {"{'a': [1, [1], 1.0, 2]}", CHANGE("{'$pull': {'a': 1, 'b': 1}}"), "{'a': [[1], 2]}"},
        {"{'a': [1, 5, 'x']}", CHANGE("{'$pull': {'a': {'$gt': 2}}}"), "{'a': [1, 'x']}"},
        {"{'a': [{'b': 1, 'c': 1}, 1]}", CHANGE("{'$pull': {'a': {'b': 1}}}"), "{'a': [1]}"},
        {"{}", CHANGE("{'$setOnInsert': {'a': 1}}"), "{}"},
        {NULL,
         "{'update': 'c', 'filter': {'k.l': 1, 'n': 5, 'r': {'$gt': 1}}, "
         "'change': {'$inc': {'n': 1}, '$setOnInsert': {'a': 1}}}",
         "{'k': {'l': 1}, 'n': 6, 'a': 1}"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        MONGO_LOCAL(after);

        assert_int_equal(change(cases[i][0], cases[i][1], &after), 0);
        expect_document(&after, cases[i][2]);
    }
}

TEST(changes_that_cannot_be_made_are_refused)
{
    static const char *const cases[][3] = {
        {"{'a': null}", CHANGE("{'$inc': {'a': 1}}"), "not a number"},
        {"{'a': 9223372036854775807}", CHANGE("{'$inc': {'a': 1}}"), "does not fit"},
        {"{'a': " DECIMAL("1E+40") "}", CHANGE("{'$inc': {'a': 1}}"), "does not fit"},
        {"{'a': 1}", CHANGE("{'$push': {'a': 1}}"), "not an array"},
        {"{'a': null}", CHANGE("{'$pull': {'a': 1}}"), "not an array"},
        {"{'a': 1}", CHANGE("{'$pull': {'a.b': 1}}"), "not a document"},
        {"{'a': []}", CHANGE("{'$pull': {'a.b': 1}}"), "is an array"},
        {"{'a': 1}", CHANGE("{'$set': {'a.b': 1}}"), "not a document"},
        {"{'a': []}", CHANGE("{'$set': {'a.b': 1}}"), "is an array"},
        {"{'a': []}", CHANGE("{'$set': {'a.99999999999999999999': 1}}"), "too far"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        MONGO_LOCAL(after);

        assert_int_equal(change(cases[i][0], cases[i][1], &after), DB_REFUSED);
        expect_words(cases[i][2]);
    }
}

TEST(a_value_that_is_not_a_sound_document_is_refused)
{
    static const char *const cases[][2] = {
        {"[1]", "not a JSON object"},
        {"{'a': 1, 'a': 2}", "duplicate"},
        {"{'a': {'$oid': 'x'}}", "not valid Extended JSON"},
        {"{'a': [{'$code': 'x'}]}", "not supported"},
        {"{'a': [{'$numberDecimal': '1.2x'}]}", "is not one"},
        {"{'a': {'$date': '2021-02-29T00:00:00Z'}}", "is not one"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        MONGO_LOCAL(document);

        assert_int_equal(mongo_parse_object(quoted(cases[i][0]), &document, &error), DB_REFUSED);
        expect_words(cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_template_that_is_not_supported_is_refused_with_its_cause),
        cmocka_unit_test(arguments_are_only_ever_values),
        cmocka_unit_test(arguments_keep_their_types_or_take_the_one_that_the_template_names),
        cmocka_unit_test(an_argument_that_does_not_suit_its_place_is_refused),
        cmocka_unit_test(filters_match_as_the_server_does),
        cmocka_unit_test(changes_give_what_the_server_gives),
        cmocka_unit_test(changes_that_cannot_be_made_are_refused),
        cmocka_unit_test(a_value_that_is_not_a_sound_document_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
