/* A get that takes no lock must answer, count and reveal just what one under the lock does. */
#include "unit/rig_fixture.h"

#define SEEDS 3
#define STEPS 4000
#define PICK(choices) (choices)[random_below(&dice, ARRAY_LENGTH(choices))]

static const char *const keys[] = {
    "a", "sixteen-byte-key", "a-key-that-is-longer-than-thirty-two-bytes", "pin:a", "pin:bbbbbbbbb",
};
static const char *const reads[] = {
    "get %s\r\n",    "gets %s\r\n",           "get %s other\r\n", "mg %s v\r\n",
    "mg %s q k\r\n", "mg %s c f h s t v\r\n", "mg %s l\r\n",
};
static const char *const stores[] = {"set %s 0 0", "set %s 77 0", "set %s 0 3", "append %s 0 0"};
static const char *const changes[] = {"delete %s\r\n", "md %s I\r\n", "touch %s 2\r\n"};
static const size_t lengths[] = {0, 7, 16, 32, 33, 100, 1000, 20000};

static struct random dice;
static unsigned quick_count;

static void change_something(void)
{
    char line[128];
    bool is_store = random_below(&dice, 4) > 0;
    const char *format = is_store ? PICK(stores) : PICK(changes);

    snprintf(line, sizeof(line), format, PICK(keys));
    if (is_store)
        say_with_value(1, line, PICK(lengths));
    else
        say(1, line);
    let_pass(random_below(&dice, 10) == 0);
    rig_settle(rig);
    heard(1);
}

/* Another worker may write between any two stages. */
static void read_something(bool tries_quickly, struct buffer *record)
{
    struct executor *executor = &rig->workers[0]->executor;
    const char *format = PICK(reads);
    char line[128];
    struct parser parser = {0};
    struct request request;
    struct lead lead;

    snprintf(line, sizeof(line), format, PICK(keys));
    require(proto_parse(&parser, &(struct parse_context){0}, span_of(line), &request).has_request);

    struct key key = store_key(&executor->user, request.key);
    struct quick_call quick = {&request, key, &lead, &parser, record, 0};
    struct call call = {&request, key, UINT64_MAX, .ticket = &(uint64_t){0}};

    store_prefetch_item(&executor->user, key, &lead);
    if (random_below(&dice, 3) == 0)
        change_something();
    store_prefetch_value(&executor->user, key, &lead);
    if (tries_quickly && executor_answer_quickly(executor, &quick)) {
        quick_count++;
        call.reveals_lsn = quick.reveals_lsn;
    } else {
        assert_int_equal(executor_run(executor, &call), STEP_DONE);
        proto_reply(&parser, &request, &call.result, record);
    }
    buffer_printf(record, "%lu %lu %lu %lu\n", call.reveals_lsn, rig_count(rig, cmd_get),
                  rig_count(rig, get_hits), rig_count(rig, get_misses));
}

static void play(uint64_t seed, bool tries_quickly, struct buffer *record)
{
    dice.state = seed;
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    for (unsigned step = 0; step < STEPS; step++)
        read_something(tries_quickly, record);
    rig_destroy(rig);
}

TEST(a_quick_get_is_the_same_as_one_under_the_lock)
{
    struct buffer_pool pool;
    struct counter bytes = {0};

    buffer_pool_init(&pool, GIB, &bytes);
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct buffer locked = {.pool = &pool};
        struct buffer quick = {.pool = &pool};

        play(seed, false, &locked);
        play(seed, true, &quick);
        assert_int_equal(buffer_length(&quick), buffer_length(&locked));
        assert_true(memcmp(buffer_span(&quick).bytes, buffer_span(&locked).bytes,
                           buffer_length(&locked)) == 0);
        buffer_clear(&locked);
        buffer_clear(&quick);
    }
    buffer_pool_destroy(&pool);
    assert_in_range(quick_count, SEEDS * STEPS / 3, SEEDS * STEPS - 1);
}

TEST(a_write_during_the_copy_is_noticed)
{
    start_rig(SMALL_NODE, true);
    assert_reply("set k 0 0 3\r\nold\r\n", "STORED\r\n");

    const struct store_user *user = &rig->workers[0]->executor.user;
    struct lead lead = {0};
    struct entry entry;
    const char *value = NULL;

    assert_int_equal(store_peek(user, store_key(user, SPAN("k")), &lead, &entry, &value), PEEK_HIT);
    assert_reply_to(1, "set k 0 0 3\r\nnew\r\n", "STORED\r\n");
    assert_false(store_end_peek(&lead));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_quick_get_is_the_same_as_one_under_the_lock),
        RIG_TEST(a_write_during_the_copy_is_noticed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
