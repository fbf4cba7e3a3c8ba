/* How changes in a workspace are found again, merged, and put in stages. No server is asked. */
#include "db/mongo/plan.h"
#include "unit/mongo_rig.h"

#define PLAN_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static struct mongo_collection collection = {.name = "c"};
static struct mongo_workspace *workspace;

static int set_up(void **state)
{
    static const char *const stored[] = {"{'_id': 1, 'u': 'x', 'n': 0}",
                                         "{'_id': 2, 'u': 'y', 'n': 0}"};

    (void)state;
    collection.indexes = bson_new();
    collection.has_validator = false;
    workspace = mongo_workspace_new(NULL);
    for (size_t i = 0; i < ARRAY_LENGTH(stored); i++) {
        MONGO_LOCAL(content);

        require(mongo_workspace_load(workspace, &collection, parse(stored[i], &content), &error) ==
                0);
    }
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    mongo_workspace_free(&workspace);
    bson_destroy(collection.indexes);
    return 0;
}

/* NULL deletes it. */
static void put(int id, const char *text)
{
    struct mongo_document *document =
        mongo_workspace_add(workspace, &collection, mongo_from_integer(id));
    MONGO_LOCAL(content);

    assert_int_equal(
        mongo_workspace_change(workspace, document, parse(text, &content), false, &error), 0);
}

/* Each step is STAGE/ID, and its two images. */
static void expect_plan(bool is_doubtful, const char *expected)
{
    char text[1024] = "";
    FILE *out = fmemopen(text, sizeof(text), "w");
    size_t count = 0;
    MONGO_LOCAL(plan);

    assert_int_equal(mongo_make_plan(workspace, &plan), is_doubtful);

    struct mongo_step *steps = mongo_read_plan(mongo_view(&plan), &count);

    for (const struct mongo_step *step = steps; step < steps + count; step++) {
        fprintf(out, "%u/%d", step->stage, (int)mongo_integer(step->id));
        assert_true(!mongo_exists(step->before) || mongo_print(out, step->before));
        fputc('>', out);
        assert_true(!mongo_exists(step->after) || mongo_print(out, step->after));
        fputc(' ', out);
        assert_true(mongo_step_is_taken(step, step->after));
        assert_false(mongo_step_is_taken(step, step->before));
    }
    fclose(out);
    bson_free(steps);
    assert_string_equal(text, quoted(expected).bytes);
}

static size_t count_matches(const char *text)
{
    MONGO_LOCAL(filter);
    struct mongo_matches matches =
        mongo_workspace_find(workspace, &collection, parse(text, &filter), SIZE_MAX);

    bson_free(matches.documents);
    return matches.count;
}

TEST(changes_to_one_document_become_one_step_with_only_the_fields_that_differ)
{
    put(1, "{'_id': 1, 'u': 'x', 'n': 1}");
    put(2, "{'_id': 2, 'u': 'y', 'n': 1}");
    put(3, "{'_id': 3}");
    put(4, "{'_id': 4}");
    put(1, "{'_id': 1, 'u': 'x', 'm': 2}");
    put(2, "{'_id': 2, 'u': 'y', 'n': 0}");
    put(3, "{'_id': 3, 'n': 1}");
    put(4, NULL);
    expect_plan(false, "0/3>{'_id':3,'n':1} 0/1{'n':0}>{'m':2} ");
}

TEST(a_validator_sees_every_state)
{
    collection.has_validator = true;
    put(1, "{'_id': 1, 'u': 'x', 'n': -1}");
    put(1, "{'_id': 1, 'u': 'x', 'n': 0}");
    put(2, "{'_id': 2, 'u': 'y', 'n': 1}");
    expect_plan(true, "0/1{'n':0}>{'n':-1} 0/2{'n':0}>{'n':1} 1/1{'n':-1}>{'n':0} ");
}

TEST(changes_to_a_unique_field_keep_their_order)
{
    parse("{'0': {'key': {'u': 1}}}", collection.indexes);
    put(1, "{'_id': 1, 'u': 't', 'n': 0}");
    put(1, "{'_id': 1, 'u': 's', 'n': 0}");
    put(3, "{'_id': 3, 'u': 't'}");
    put(2, NULL);
    put(1, "{'_id': 1, 'u': 's', 'n': 1}");
    expect_plan(true, "0/1{'u':'x'}>{'u':'t'} 1/1{'u':'t','n':0}>{'u':'s','n':1} "
                      "1/3>{'_id':3,'u':'t'} 1/2{'_id':2,'u':'y','n':0}> ");
}

TEST(a_filter_finds_documents_as_they_are_now_and_each_once)
{
    assert_int_equal(count_matches("{'u': {'$eq': 'x'}}"), 1);
    put(1, "{'_id': 1, 'u': 'z'}");
    assert_int_equal(count_matches("{'u': {'$eq': 'x'}}"), 0);
    put(1, "{'_id': 1, 'u': 'x'}");
    put(2, "{'_id': 2, 'u': ['x'], 'n': -0.0}");
    put(3, "{'_id': 3, 'u': 'x', 'n': null}");
    assert_int_equal(count_matches("{'u': {'$eq': 'x'}}"), 3);
    assert_int_equal(count_matches("{'n': {'$eq': null}}"), 2);
    assert_int_equal(count_matches("{'n': {'$eq': 0}}"), 1);
    assert_int_equal(count_matches("{'_id': {'$eq': 3.0}}"), 1);
    put(3, NULL);
    assert_int_equal(count_matches("{'_id': {'$gt': 1}}"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        PLAN_TEST(changes_to_one_document_become_one_step_with_only_the_fields_that_differ),
        PLAN_TEST(a_validator_sees_every_state),
        PLAN_TEST(changes_to_a_unique_field_keep_their_order),
        PLAN_TEST(a_filter_finds_documents_as_they_are_now_and_each_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
