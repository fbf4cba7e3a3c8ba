/* The checker of transactions: on planted anomalies, and against a search of every serial order. */
#include "unit.h"

#include "base/random.h"
#include "loadgen/check/history.h"

#include <string.h>

enum { A, B, C, KEY_COUNT };

static struct history history;
static struct findings findings;

static int set_up(void **state __attribute__((unused)))
{
    history_init(&history, KEY_COUNT);
    return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
    history_destroy(&history);
    return 0;
}

static void add(struct attempt attempt, const struct sighting *reads, size_t read_count)
{
    struct error error;

    attempt.read_count = read_count;
    assert_int_equal(history_add(&history, &attempt, reads, &error), 0);
}

#define READS(...) \
    (struct sighting[]){__VA_ARGS__}, ARRAY_LENGTH(((struct sighting[]){__VA_ARGS__}))
/* It writes `own` over the first `count` of its reads, which are each {key, version}. */
#define ATTEMPT(outcome, start, end, own, count, ...)                                 \
    add((struct attempt){start, end, own, .write_count = (count), .fate = (outcome)}, \
        READS(__VA_ARGS__))
#define UPDATE(start, end, ...) ATTEMPT(FATE_COMMITTED, start, end, __VA_ARGS__)
#define AUDIT(start, end, ...) UPDATE(start, end, 0, 0, __VA_ARGS__)
#define IN_DOUBT(start, ...) ATTEMPT(FATE_UNKNOWN, start, TIME_NEVER, __VA_ARGS__)

static uint64_t judge(void)
{
    struct error error;
    uint64_t total = 0;

    assert_int_equal(history_judge(&history, &findings, &error), 0);
    for (size_t kind = 0; kind < ANOMALY_COUNT; kind++)
        total += findings.counts[kind];
    return total;
}

static void assert_finds_only(enum anomaly anomaly, unsigned count, unsigned example_length)
{
    assert_int_equal(judge(), count);
    assert_int_equal(findings.counts[anomaly], count);
    assert_int_equal(findings.examples[anomaly].count, example_length);
}

TEST(overlapping_attempts_may_take_either_order)
{
    assert_int_equal(judge(), 0);
    UPDATE(1, 9, 1, 2, {A, 2}, {B, 0});
    UPDATE(2, 8, 2, 1, {A, 0});
    AUDIT(3, 4, {A, 1}, {B, 1});
    AUDIT(4, 5, {A, 0}, {B, 0});
    assert_int_equal(judge(), 0);
    assert_int_equal(findings.committed, 4);
}

TEST(what_was_never_committed_is_wrong)
{
    ATTEMPT(FATE_ABORTED, 1, 2, 1, 1, {A, 0});
    UPDATE(1, 2, 2, 1, {B, 0}, {C, 0});
    AUDIT(3, 4, {A, 1});
    AUDIT(3, 4, {C, 2});
    AUDIT(3, 4, {A, 77});
    AUDIT(3, 4, {A, VERSION_FOREIGN});
    UPDATE(3, 4, 3, 1, {C, 3});
    assert_finds_only(ANOMALY_WRONG, 5, 2);
}

TEST(two_updates_of_one_version_lose_one)
{
    UPDATE(1, 3, 1, 1, {A, 0});
    UPDATE(2, 4, 2, 1, {A, 0});
    assert_finds_only(ANOMALY_LOST, 1, 2);
}

TEST(a_miss_or_an_old_version_in_the_end_is_lost)
{
    UPDATE(1, 2, 1, 1, {A, 0});
    add((struct attempt){3, 4, .is_final = true, .fate = FATE_COMMITTED}, READS({A, 0}));
    AUDIT(3, 4, {B, VERSION_MISSING});
    assert_finds_only(ANOMALY_LOST, 2, 2);
}

TEST(a_version_that_was_known_to_be_replaced_is_stale)
{
    UPDATE(1, 2, 1, 1, {A, 0});
    AUDIT(3, 4, {A, 0});
    UPDATE(1, 9, 2, 1, {B, 0});
    AUDIT(2, 3, {B, 2});
    AUDIT(4, 5, {B, 0});
    assert_finds_only(ANOMALY_STALE, 2, 2);
}

TEST(half_a_transfer_is_a_cycle)
{
    UPDATE(1, 4, 1, 2, {A, 0}, {B, 0});
    AUDIT(2, 3, {A, 1}, {B, 0});
    UPDATE(5, 8, 2, 2, {A, 1}, {B, 1});
    AUDIT(6, 7, {A, 1}, {B, 2});
    assert_finds_only(ANOMALY_CYCLE, 2, 2);
}

TEST(write_skew_is_a_cycle)
{
    UPDATE(1, 3, 1, 1, {A, 0}, {B, 0});
    UPDATE(2, 4, 2, 1, {B, 0}, {A, 0});
    assert_finds_only(ANOMALY_CYCLE, 1, 2);
}

TEST(an_order_that_goes_against_real_time_is_a_cycle)
{
    UPDATE(2, 3, 1, 1, {A, 0});
    UPDATE(4, 5, 2, 1, {B, 0});
    AUDIT(1, 6, {A, 0}, {B, 2});
    assert_finds_only(ANOMALY_CYCLE, 1, 3);
}

TEST(an_unknown_outcome_counts_only_once_it_is_seen)
{
    IN_DOUBT(1, 1, 1, {A, 0});
    IN_DOUBT(1, 2, 2, {A, 0}, {B, 0});
    IN_DOUBT(2, 3, 1, {A, 2});
    AUDIT(5, 6, {A, 0}, {B, 0});
    assert_int_equal(judge(), 0);
    AUDIT(7, 8, {A, 3});
    assert_int_equal(judge(), 0);
    assert_int_equal(findings.committed, 4);
    AUDIT(9, 10, {B, 0});
    assert_finds_only(ANOMALY_CYCLE, 1, 4);
}

TEST(a_cycle_may_be_longer_than_any_stack)
{
    const uint32_t count = 300000;

    UPDATE(1, TIME_NEVER, 1, 2, {A, 0}, {B, count});
    for (uint32_t version = 2; version < count; version++)
        UPDATE(1, TIME_NEVER, version, 1, {A, version - 1});
    UPDATE(1, TIME_NEVER, count, 2, {A, count - 1}, {B, 0});
    assert_finds_only(ANOMALY_CYCLE, 1, 12);
    assert_true(findings.examples[ANOMALY_CYCLE].is_cut_short);
}

#define RANDOM_ATTEMPTS 6

static bool may_go_next(unsigned index, unsigned left, const uint32_t *versions)
{
    const struct attempt *attempt = &history.attempts[index];

    for (unsigned other = 0; other < RANDOM_ATTEMPTS; other++) {
        if ((left >> other & 1) && history.attempts[other].fate == FATE_COMMITTED &&
            history.attempts[other].end_ns < attempt->start_ns)
            return false;
    }
    for (unsigned n = 0; n < attempt->read_count; n++) {
        struct sighting read = history.sightings[attempt->first + n];

        if (versions[read.key] != read.version)
            return false;
    }
    return attempt->fate != FATE_ABORTED;
}

/* By the definition: tries every order of the committed attempts and of any unknown ones. */
static bool has_serial_order(unsigned left, const uint32_t *versions)
{
    bool is_done = true;

    for (unsigned index = 0; index < RANDOM_ATTEMPTS; index++) {
        const struct attempt *attempt = &history.attempts[index];
        uint32_t after[KEY_COUNT];

        if (!(left >> index & 1))
            continue;
        is_done &= attempt->fate != FATE_COMMITTED;
        memcpy(after, versions, sizeof(after));
        for (unsigned n = 0; n < attempt->write_count; n++)
            after[history.sightings[attempt->first + n].key] = attempt->version;
        if (may_go_next(index, left, versions) && has_serial_order(left & ~(1U << index), after))
            return true;
    }
    return is_done;
}

/* A serial run, but for reads that now and then show another version, and times that are off. */
static void make_random_history(struct random *random)
{
    uint32_t written[KEY_COUNT][RANDOM_ATTEMPTS + 1] = {{0}};
    unsigned written_counts[KEY_COUNT] = {1, 1, 1};
    uint32_t current[KEY_COUNT] = {0};

    for (uint32_t version = 1; version <= RANDOM_ATTEMPTS; version++) {
        unsigned read_count = 1 + random_below(random, KEY_COUNT);
        unsigned first_key = random_below(random, KEY_COUNT);
        struct attempt attempt = {.start_ns = version + random_below(random, 4),
                                  .version = version};
        struct sighting reads[KEY_COUNT];

        attempt.write_count = random_below(random, read_count + 1);
        attempt.fate = (enum fate)min_u64(random_below(random, 6), FATE_COMMITTED);
        attempt.end_ns =
            attempt.fate == FATE_UNKNOWN ? TIME_NEVER : attempt.start_ns + random_below(random, 6);

        bool takes_effect = random_below(random, 2) < attempt.fate;

        for (unsigned n = 0; n < read_count; n++) {
            uint32_t key = (first_key + n) % KEY_COUNT;
            uint32_t other = written[key][random_below(random, written_counts[key])];

            reads[n] = (struct sighting){key, random_below(random, 5) == 0 ? other : current[key]};
            if (n < attempt.write_count)
                written[key][written_counts[key]++] = version;
            if (n < attempt.write_count && takes_effect)
                current[key] = version;
        }
        add(attempt, reads, read_count);
    }
}

TEST(it_agrees_with_a_search_of_every_order)
{
    struct random random = {1};
    unsigned clean_count = 0;
    unsigned cycle_count = 0;

    for (unsigned round = 0; round < 50000; round++) {
        history.attempt_count = history.sighting_count = 0;
        make_random_history(&random);

        bool is_clean = judge() == 0;

        assert_int_equal(is_clean,
                         has_serial_order((1U << RANDOM_ATTEMPTS) - 1, (uint32_t[KEY_COUNT]){0}));
        clean_count += is_clean;
        cycle_count += findings.counts[ANOMALY_CYCLE] > 0;
    }
    assert_in_range(clean_count, 10000, 40000);
    assert_true(cycle_count > 1000);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(overlapping_attempts_may_take_either_order),
        CASE(what_was_never_committed_is_wrong),
        CASE(two_updates_of_one_version_lose_one),
        CASE(a_miss_or_an_old_version_in_the_end_is_lost),
        CASE(a_version_that_was_known_to_be_replaced_is_stale),
        CASE(half_a_transfer_is_a_cycle),
        CASE(write_skew_is_a_cycle),
        CASE(an_order_that_goes_against_real_time_is_a_cycle),
        CASE(an_unknown_outcome_counts_only_once_it_is_seen),
        CASE(a_cycle_may_be_longer_than_any_stack),
        CASE(it_agrees_with_a_search_of_every_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
