/* Sampling keys for weirctl top, and counting the requests of a turn. */
#include "inspect/sample.h"
#include "unit/rig_fixture.h"

static struct hot_key hottest[4];

static void look(void)
{
    for (unsigned i = 0; i < RIG_WORKERS; i++)
        rig->workers[i]->sample = sample_create(i, rig->now_ns + 60 * NS_PER_S);
}

static int rank(void)
{
    struct key_sample *samples[] = {rig->workers[0]->sample, rig->workers[1]->sample};

    return sample_rank(samples, RIG_WORKERS, hottest, ARRAY_LENGTH(hottest));
}

static void assert_hot(size_t place, const char *name, double share, double error)
{
    assert_int_equal(hottest[place].name.length, strlen(name));
    assert_memory_equal(hottest[place].name.bytes, name, strlen(name));
    assert_float_equal(hottest[place].share, share, error);
}

/* Every `period`th request is for that key, and each of the others is for a new one. */
static void ask_often(unsigned peer, unsigned count, const char *key, unsigned period)
{
    static unsigned serial;

    for (unsigned i = 1; i <= count; i++) {
        if (i % period == 0)
            buffer_printf(&rig->peers[peer].unsent, "mg %s q\r\n", key);
        else
            buffer_printf(&rig->peers[peer].unsent, "mg cold%u q\r\n", serial++);
        if (i % 1000 == 0)
            assert_reply_to(peer, "mn\r\n", "MN\r\n");
    }
}

TEST(shares_hold_over_time_and_across_workers_of_unequal_load)
{
    start_rig(SMALL_NODE, true);
    look();
    ask_often(0, 45000, "early", 2);
    ask_often(0, 45000, "late", 4);
    ask_often(1, 10000, "quiet", 2);
    assert_int_equal(rank(), 3);
    assert_hot(0, "early", 0.225, 0.03);
    assert_hot(1, "late", 0.1125, 0.02);
    assert_hot(2, "quiet", 0.05, 0.005);
}

TEST(a_few_requests_are_all_counted_with_those_of_sessions)
{
    start_rig(SMALL_NODE, true);
    look();
    ask("get a a b\r\nlbegin s\r\nlget s S a\r\nlget s S b\r\nget once\r\nmn\r\n");
    assert_int_equal(rank(), 2);
    assert_hot(0, "a", 3.0 / 8, 1e-6);
    assert_hot(1, "b", 2.0 / 8, 1e-6);
}

TEST(sampling_ends_when_nobody_asks_again)
{
    start_rig(SMALL_NODE, true);
    look();
    let_pass(61);
    run_workers();
    assert_null(rig->workers[0]->sample);
    assert_int_equal(rank(), 0);
}

TEST(a_request_that_waits_is_counted_once)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    assert_reply("get row:1\r\nget row:2\r\nget k\r\n", "END\r\nEND\r\nEND\r\n");
    assert_true(rig_count(rig, requests_parked) > 0);
    assert_int_equal(rig->workers[0]->burst.finished_count, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(shares_hold_over_time_and_across_workers_of_unequal_load),
        RIG_TEST(a_few_requests_are_all_counted_with_those_of_sessions),
        RIG_TEST(sampling_ends_when_nobody_asks_again),
        RIG_TEST(a_request_that_waits_is_counted_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
