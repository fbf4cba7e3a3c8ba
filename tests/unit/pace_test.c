/* The size and timing of batches, and the age of the backlog. */
#include "base/clock.h"
#include "drain/ages.h"
#include "drain/pace.h"
#include "unit/unit.h"

/* Returns when the batch ended. */
static uint64_t run_full_batch(struct pace *pace, uint64_t now_ns, uint64_t record_ns)
{
    uint64_t count = pace_records(pace);

    pace_note_success(pace, (struct effort){count, count, count * record_ns, true}, now_ns);
    return now_ns + count * record_ns;
}

TEST(batches_settle_at_their_time_and_shrink_while_clients_wait)
{
    struct pace pace;
    uint64_t now_ns = 0;

    pace_init(&pace, 500 * NS_PER_MS, 0);
    for (int i = 0; i < 10; i++)
        now_ns = run_full_batch(&pace, now_ns, 10 * NS_PER_US);
    assert_int_equal(pace_records(&pace), 50000);
    pace_note_client(&pace, now_ns);
    run_full_batch(&pace, now_ns, 10 * NS_PER_US);
    assert_int_equal(pace_records(&pace), 10000);
}

TEST(the_cap_holds_from_the_first_batch_on)
{
    struct pace pace;
    uint64_t now_ns = 0;
    uint64_t rows = 0;

    pace_init(&pace, 500 * NS_PER_MS, 100);
    while (now_ns < 60 * NS_PER_S) {
        rows += pace_records(&pace);
        now_ns = run_full_batch(&pace, now_ns, NS_PER_US);
        assert_true(rows <= 50 + now_ns * 100 / NS_PER_S);
        now_ns = max_u64(now_ns, pace.capped_until_ns);
    }
    assert_true(rows >= 5950);
}

TEST(a_refused_record_is_cornered_by_halves)
{
    for (uint64_t culprit = 0; culprit < 1000; culprit++) {
        struct pace pace = {.batch_ns = NS_PER_S, .budget = 1000};
        uint64_t applied = 0;
        unsigned tries = 1;

        for (; applied != culprit || pace_records(&pace) != 1; tries++) {
            if (culprit < applied + pace_records(&pace)) {
                pace_note_refusal(&pace, pace_records(&pace), false, 0);
            } else {
                applied += pace_records(&pace);
                run_full_batch(&pace, 0, 1);
            }
        }
        assert_true(tries <= 12);
    }
}

TEST(no_record_seems_younger_than_it_is_however_long_it_waits)
{
    static struct ages ages;
    enum { END_MS = 10 * AGES_MAX };

    for (uint64_t now_ms = 1; now_ms <= END_MS; now_ms++)
        ages_note(&ages, 0, 100 * now_ms, now_ms);
    assert_int_equal(ages_find_ms(&ages, 0, END_MS), END_MS - 1);
    for (uint64_t seen_ms = 1; seen_ms <= END_MS; seen_ms += 97)
        assert_true(ages_find_ms(&ages, 100 * seen_ms - 1, END_MS) >= END_MS - seen_ms);
    ages_note(&ages, 100 * (uint64_t)END_MS, 100 * (uint64_t)END_MS, END_MS);
    assert_int_equal(ages.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(batches_settle_at_their_time_and_shrink_while_clients_wait),
        cmocka_unit_test(the_cap_holds_from_the_first_batch_on),
        cmocka_unit_test(a_refused_record_is_cornered_by_halves),
        cmocka_unit_test(no_record_seems_younger_than_it_is_however_long_it_waits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
