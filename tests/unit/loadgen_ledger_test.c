#include "base/random.h"
#include "loadgen/ledger.h"
#include "unit/unit.h"

#include <pthread.h>
#include <string.h>

#define PIECE_BYTES 16
#define KEYS 3

static const struct value_format format = {1, PIECE_BYTES, VALUE_PIECES_MAX, NULL};

static uint32_t write_key(struct ledger *ledger, enum write_fate fate)
{
    uint32_t version = 0;

    assert_true(ledger_begin_write(ledger, 0, &version));
    ledger_end_write(ledger, 0, version, fate);
    return version;
}

/* Judges a read of key 0 that shows these versions. The list ends with 0. */
static enum verdict judge(struct ledger *ledger, struct writes due, const uint32_t *versions)
{
    char value[8 * PIECE_BYTES];
    size_t length = 0;

    for (; *versions != 0; versions++, length += PIECE_BYTES)
        value_make_piece(&format, 0, *versions, value + length);
    return ledger_judge(ledger, 0, due, (struct span){value, length});
}

#define READ(ledger, ...) judge(ledger, ledger_due(ledger, 0), (const uint32_t[]){__VA_ARGS__, 0})

TEST(every_acknowledged_append_must_show_once_and_in_order)
{
    struct ledger *ledger = ledger_create(1, &format);

    for (uint32_t version = 64; version <= 66; version++)
        assert_int_equal(write_key(ledger, WRITE_ACKNOWLEDGED), version);
    assert_int_equal(READ(ledger, 64, 65, 66), VERDICT_RIGHT);
    assert_int_equal(READ(ledger, 64, 65), VERDICT_STALE);
    assert_int_equal(READ(ledger, 64, 66), VERDICT_LOST);
    assert_int_equal(READ(ledger, 65, 66), VERDICT_WRONG);
    assert_int_equal(READ(ledger, 64, 66, 65), VERDICT_WRONG);
    assert_int_equal(READ(ledger, 64, 65, 65, 66), VERDICT_WRONG);
    assert_int_equal(READ(ledger, 64, 65, 66, 67), VERDICT_WRONG);
    ledger_destroy(ledger);
}

TEST(of_overlapping_sets_any_may_win_that_was_in_flight_with_the_last)
{
    struct ledger *ledger = ledger_create(1, &(struct value_format){1, PIECE_BYTES, 1, NULL});

    for (uint32_t version = 1; version <= 3; version++)
        assert_int_equal(ledger_begin_overlapping(ledger, 0), version);
    ledger_end_overlapping(ledger, 0, 1, WRITE_ACKNOWLEDGED);
    assert_int_equal(ledger_begin_overlapping(ledger, 0), 4);
    for (uint32_t version = 4; version >= 2; version--)
        ledger_end_overlapping(ledger, 0, version, WRITE_ACKNOWLEDGED);
    assert_int_equal(READ(ledger, 1), VERDICT_STALE);
    assert_int_equal(READ(ledger, 5), VERDICT_WRONG);
    assert_int_equal(READ(ledger, 2), VERDICT_RIGHT);

    ledger_end_overlapping(ledger, 0, ledger_begin_overlapping(ledger, 0), WRITE_CUT_OFF);
    assert_int_equal(READ(ledger, 2), VERDICT_RIGHT);
    ledger_end_overlapping(ledger, 0, ledger_begin_overlapping(ledger, 0), WRITE_ACKNOWLEDGED);
    assert_int_equal(READ(ledger, 5), VERDICT_STALE);
    assert_int_equal(READ(ledger, 6), VERDICT_RIGHT);
    ledger_destroy(ledger);
}

TEST(a_write_that_was_cut_off_may_be_absent_until_it_has_shown)
{
    struct ledger *ledger = ledger_create(1, &format);

    write_key(ledger, WRITE_ACKNOWLEDGED);
    write_key(ledger, WRITE_CUT_OFF);

    struct writes due_earlier = ledger_due(ledger, 0);

    assert_int_equal(READ(ledger, 64), VERDICT_RIGHT);
    assert_int_equal(READ(ledger, 64, 65), VERDICT_RIGHT);
    assert_int_equal(READ(ledger, 64), VERDICT_STALE);
    assert_int_equal(judge(ledger, due_earlier, (const uint32_t[]){64, 0}), VERDICT_RIGHT);
    ledger_destroy(ledger);
}

TEST(a_refused_write_must_not_show_and_a_set_follows_it)
{
    struct ledger *ledger = ledger_create(1, &format);

    write_key(ledger, WRITE_ACKNOWLEDGED);
    write_key(ledger, WRITE_REFUSED);
    assert_int_equal(READ(ledger, 64, 65), VERDICT_WRONG);
    assert_int_equal(write_key(ledger, WRITE_CUT_OFF), 128);
    assert_int_equal(write_key(ledger, WRITE_ACKNOWLEDGED), 192);
    assert_int_equal(READ(ledger, 128), VERDICT_STALE);
    ledger_destroy(ledger);
}

TEST(a_write_that_may_yet_happen_is_its_keys_last)
{
    struct ledger *ledger = ledger_create(1, &format);
    uint32_t version = 0;

    write_key(ledger, WRITE_ABANDONED);
    assert_false(ledger_begin_write(ledger, 0, &version));
    ledger_destroy(ledger);
}

/* A correct server, which threads use as clients do. */
static struct {
    struct ledger *ledger;
    pthread_mutex_t lock;
    char values[KEYS][VALUE_PIECES_MAX * PIECE_BYTES];
    size_t lengths[KEYS];
    _Atomic unsigned anomalies;
} server = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void write_to_server(uint32_t key, struct random *random)
{
    enum write_fate fate = random_below(random, 50) > 1 ? WRITE_ACKNOWLEDGED
                           : random_below(random, 2)    ? WRITE_CUT_OFF
                                                        : WRITE_REFUSED;
    uint32_t version = 0;

    if (!ledger_begin_write(server.ledger, key, &version))
        return;
    if (fate == WRITE_ACKNOWLEDGED || (fate == WRITE_CUT_OFF && random_below(random, 2))) {
        pthread_mutex_lock(&server.lock);
        if (version % VALUE_PIECES_MAX == 0)
            server.lengths[key] = 0;
        value_make_piece(&format, key, version, server.values[key] + server.lengths[key]);
        server.lengths[key] += PIECE_BYTES;
        pthread_mutex_unlock(&server.lock);
    }
    ledger_end_write(server.ledger, key, version, fate);
}

static void read_from_server(uint32_t key)
{
    struct writes due = ledger_due(server.ledger, key);
    char copy[sizeof(server.values[key])];
    struct span value = {copy, 0};

    pthread_mutex_lock(&server.lock);
    value.length = server.lengths[key];
    memcpy(copy, server.values[key], value.length);
    pthread_mutex_unlock(&server.lock);
    server.anomalies += ledger_judge(server.ledger, key, due, value) != VERDICT_RIGHT;
}

static void *client_main(void *random)
{
    for (int i = 0; i < 5000; i++) {
        write_to_server(random_below(random, KEYS), random);
        read_from_server(random_below(random, KEYS));
    }
    return NULL;
}

TEST(racing_clients_of_a_correct_server_see_no_anomaly)
{
    struct random randoms[] = {{1}, {2}, {3}, {4}};
    pthread_t threads[ARRAY_LENGTH(randoms)];

    server.ledger = ledger_create(KEYS, &format);
    for (size_t i = 0; i < ARRAY_LENGTH(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, client_main, &randoms[i]), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(threads); i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(server.anomalies, 0);
    assert_true(ledger_due(server.ledger, 0).first > VALUE_PIECES_MAX);
    ledger_destroy(server.ledger);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_acknowledged_append_must_show_once_and_in_order),
        cmocka_unit_test(of_overlapping_sets_any_may_win_that_was_in_flight_with_the_last),
        cmocka_unit_test(a_write_that_was_cut_off_may_be_absent_until_it_has_shown),
        cmocka_unit_test(a_refused_write_must_not_show_and_a_set_follows_it),
        cmocka_unit_test(a_write_that_may_yet_happen_is_its_keys_last),
        cmocka_unit_test(racing_clients_of_a_correct_server_see_no_anomaly),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
