#include "loadgen/histogram.h"
#include "loadgen/keys.h"
#include "loadgen/text.h"
#include "unit/unit.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define KEYS 1000
#define DRAWS 400000

static int descending(const void *a, const void *b)
{
    return *(const int *)b - *(const int *)a;
}

/* How often each key is drawn, most popular first. */
static void draw(enum distribution distribution, int counts[KEYS])
{
    const struct options options = {.keys = KEYS, .prefix = "", .distribution = distribution};
    struct random random = {1};
    struct keys keys;

    keys_init(&keys, &options);
    for (int i = 0; i < DRAWS; i++) {
        uint32_t key = keys_choose(&keys, &random);

        require(key < KEYS);
        counts[key]++;
    }
    qsort(counts, KEYS, sizeof(*counts), descending);
}

TEST(uniform_keys_are_equally_popular)
{
    int counts[KEYS] = {0};

    draw(DISTRIBUTION_UNIFORM, counts);
    assert_in_range(counts[0], 400, 500);
    assert_in_range(counts[KEYS - 1], 300, 400);
}

TEST(zipfian_keys_follow_the_power_law)
{
    int counts[KEYS] = {0};
    double all_weight = 0;
    double weight = 0;
    double drawn = 0;

    draw(DISTRIBUTION_ZIPFIAN, counts);
    for (int rank = 1; rank <= KEYS; rank++)
        all_weight += pow(rank, -0.99);
    for (int rank = 1; rank <= KEYS; rank++) {
        weight += pow(rank, -0.99);
        drawn += counts[rank - 1];
        assert_true(fabs(drawn / DRAWS - weight / all_weight) < (rank <= 2 ? 0.003 : 0.025));
    }
    assert_true(counts[KEYS - 1] > 0);
}

static void assert_spelled(uint32_t key_bytes, uint32_t key, const char *expected)
{
    char text[KEY_BYTES_MAX + 1] = "";
    struct keys keys;

    keys_init(&keys, &(struct options){.keys = 1, .prefix = "k:", .key_bytes = key_bytes});
    assert_int_equal(keys_spell(&keys, key, text), strlen(expected));
    assert_string_equal(text, expected);
}

TEST(keys_are_padded_but_never_cut)
{
    assert_spelled(6, 42, "k:0042");
    assert_spelled(0, 0, "k:0");
    assert_spelled(0, 10, "k:10");
    assert_spelled(0, 100, "k:100");
    assert_spelled(30, 3999999999, "k:0000000000000000003999999999");
    assert_spelled(6, 3999999999, "k:3999999999");
}

TEST(keys_of_every_length_are_spelled_as_printf_does)
{
    struct random random = {1};
    struct keys keys;
    char spelled[KEY_BYTES_MAX];
    char expected[KEY_BYTES_MAX];

    for (int digits = 1; digits < 40; digits++) {
        keys_init(&keys, &(struct options){.keys = 1, .prefix = "k:", .key_bytes = 2 + digits});
        for (uint32_t i = 0; i < 20000; i++) {
            uint32_t key = i <= 10000 ? i * 10001 : (uint32_t)random_next(&random) >> i % 32;
            int length = snprintf(expected, sizeof(expected), "k:%0*u", digits, key);

            assert_int_equal(keys_spell(&keys, key, spelled), length);
            assert_memory_equal(spelled, expected, length);
        }
    }
}

TEST(quantiles_are_at_most_one_percent_high)
{
    static struct histogram halves[2];

    assert_int_equal(histogram_quantile(&halves[0], 0.5), 0);
    for (uint64_t value = 1; value <= 100000; value++)
        histogram_record(&halves[value % 2], value * 37);
    histogram_merge(&halves[1], &halves[0]);
    assert_int_equal(histogram_quantile(&halves[1], 0.00001), 37);
    assert_in_range(histogram_quantile(&halves[1], 0.5), 1850000, 1868500);
    assert_in_range(histogram_quantile(&halves[1], 0.99), 3663000, 3699630);
    assert_int_equal(histogram_quantile(&halves[1], 1), 3700000);
    histogram_record(&halves[1], UINT64_MAX);
    assert_int_equal(halves[1].count, 100001);
}

TEST(any_changed_bit_spoils_a_value)
{
    for (size_t bytes = 16; bytes <= 33; bytes++) {
        const struct value_format format = {.salt = 5, .piece_bytes = bytes, .pieces_max = 1};
        const struct value_format other_run = {.salt = 6, .piece_bytes = bytes, .pieces_max = 1};
        char piece[33];
        struct span value = {piece, bytes};
        struct writes writes;

        value_make_piece(&format, 7, 0xfedc0189, piece);
        assert_memory_equal(piece, "fedc0189", 8);
        assert_true(value_read(&format, 7, value, &writes));
        assert_int_equal(writes_newest(writes), 0xfedc0189);
        assert_false(value_read(&format, 8, value, &writes));
        assert_false(value_read(&other_run, 7, value, &writes));
        assert_false(value_read(&format, 7, (struct span){piece, bytes - 1}, &writes));
        for (size_t bit = 0; bit < 8 * bytes; bit++) {
            ((uint8_t *)piece)[bit / 8] ^= 1 << bit % 8;
            assert_false(value_read(&format, 7, value, &writes));
            ((uint8_t *)piece)[bit / 8] ^= 1 << bit % 8;
        }
    }
}

TEST(replies_are_recognised_only_when_whole)
{
    static const struct {
        const char *reply;
        enum verb verb;
        enum outcome outcome;
        bool is_meta;
    } cases[] = {
        {"VALUE k 0 4\r\na\r\nb\r\nEND\r\n", VERB_GET, OUTCOME_DONE, false},
        {"VA 4\r\na\r\nb\r\n", VERB_GET, OUTCOME_DONE, true},
        {"END\r\n", VERB_GET, OUTCOME_MISS, false},
        {"EN\r\n", VERB_GET, OUTCOME_MISS, true},
        {"STORED\r\n", VERB_SET, OUTCOME_DONE, false},
        {"NOT_STORED\r\n", VERB_APPEND, OUTCOME_MISS, false},
        {"SERVER_ERROR full\r\n", VERB_SET, OUTCOME_REFUSED, false},
        {"ERROR Too many open connections\r\n", VERB_GET, OUTCOME_ABANDONED, false},
        {"NOT_STORED\r\n", VERB_SET, OUTCOME_GARBLED, false},
        {"STORED\r\n", VERB_GET, OUTCOME_GARBLED, false},
        {"VALUE kk 0 1\r\n", VERB_GET, OUTCOME_GARBLED, false},
        {"VALUE k 1 1\r\n", VERB_GET, OUTCOME_GARBLED, false},
        {"VALUE k 0 17\r\n", VERB_GET, OUTCOME_GARBLED, false},
        {"VALUE k 0 1\r\nab\r\nEND\r", VERB_GET, OUTCOME_GARBLED, false},
    };
    const struct value_format format = {.piece_bytes = 16, .pieces_max = 1};

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        const struct text_dialect dialect = {&format, cases[i].is_meta};
        const struct operation operation = {.verb = cases[i].verb, .name = "k", .name_length = 1};
        struct span input = {cases[i].reply, 0};
        struct reply reply;

        for (; input.length < strlen(input.bytes); input.length++)
            assert_int_equal(text_read_reply(&dialect, &operation, input, &reply), 0);
        assert_int_equal(text_read_reply(&dialect, &operation, input, &reply), input.length);
        assert_int_equal(reply.outcome, cases[i].outcome);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(uniform_keys_are_equally_popular),
        cmocka_unit_test(zipfian_keys_follow_the_power_law),
        cmocka_unit_test(keys_are_padded_but_never_cut),
        cmocka_unit_test(keys_of_every_length_are_spelled_as_printf_does),
        cmocka_unit_test(quantiles_are_at_most_one_percent_high),
        cmocka_unit_test(any_changed_bit_spoils_a_value),
        cmocka_unit_test(replies_are_recognised_only_when_whole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
