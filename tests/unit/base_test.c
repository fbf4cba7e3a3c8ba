#include "base/durations.h"
#include "base/error.h"
#include "base/escape.h"
#include "base/log.h"
#include "unit/unit.h"

#include <errno.h>
#include <string.h>

TEST(errors_gather_context_and_cause)
{
    struct error error;

    errno = ENOENT;
    assert_int_equal(error_from_errno(&error, "cannot open %s", "x"), -ENOENT);
    error_prefix(&error, "line %d", 3);
    assert_string_equal(error.text, "line 3: cannot open x: No such file or directory");
}

TEST(escaping_hides_control_bytes_and_marks_a_cut)
{
    char raw[300];

    assert_string_equal(log_escape(SPAN("a\033[2J\"")).text, "a\\x1b[2J\\x22");
    memset(raw, 0xff, sizeof(raw));

    struct escaped escaped = log_escape((struct span){raw, sizeof(raw)});

    assert_string_equal(escaped.text + strlen(escaped.text) - 7, "\\xff...");
}

TEST(the_longest_key_is_escaped_whole_and_comes_back)
{
    char key[250];
    char back[sizeof(key)];

    for (size_t i = 0; i < sizeof(key); i++)
        key[i] = (char)(0x80 | i);

    struct escaped_key escaped = escape_key((struct span){key, sizeof(key)});

    assert_int_equal(
        unescape(back, sizeof(back), (struct span){escaped.text, strlen(escaped.text)}), 250);
    assert_memory_equal(back, key, sizeof(key));
    assert_int_equal(unescape(back, 2, SPAN("a\\x4Ac\\n\\x4")), 8);
    assert_memory_equal(back, "aJ\x82", 3);
}

TEST(words_keep_their_letters_and_lose_whatever_moves_a_terminal)
{
    static const char *const cases[][2] = {
        {"\"Zo\xc3\xab\" \\ \xf0\x9f\x98\x80", "\"Zo\xc3\xab\" \\ \xf0\x9f\x98\x80"},
        {"a\n\033\x7f", "a\\x0a\\x1b\\x7f"},
        {"\x9b \xc2\x9b", "\\x9b \\xc2\\x9b"},                          /* CSI, bare and in UTF-8 */
        {"\xe2\x80\xa8\xe2\x80\x8f", "\\xe2\\x80\\xa8\\xe2\\x80\\x8f"}, /* a break, a direction */
        {"\xc1\x81 \xed\xa0\x80", "\\xc1\\x81 \\xed\\xa0\\x80"},        /* overlong, a surrogate */
        {"\xe2\x82", "\\xe2\\x82"},
        {"123456789012345678901234567\xc3\xab...", "123456789012345678901234567..."},
    };
    char shown[32];

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        escape_text(shown, sizeof(shown), (struct span){cases[i][0], strlen(cases[i][0])});
        assert_string_equal(shown, cases[i][1]);
    }
}

TEST(a_duration_falls_in_the_first_bucket_that_reaches_it)
{
    static const uint64_t cases[][2] = {
        {0, 0}, {1000, 0}, {1001, 1}, {2000, 1}, {2001, 2}, {1024000, 10}, {UINT64_MAX / 4, 24},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct durations durations = {0};

        durations_add(&durations, cases[i][0], 3);
        assert_int_equal(counter_read(&durations.buckets[cases[i][1]]), 3);
        assert_int_equal(counter_read(&durations.total_ns), 3 * cases[i][0]);
    }
}

TEST(a_quantile_lies_within_its_bucket)
{
    uint64_t counts[DURATION_BUCKETS] = {0};

    assert_true(durations_quantile_us(counts, 0.5) < 0);
    counts[3] = 80;
    counts[10] = 20;
    assert_float_equal(durations_quantile_us(counts, 0.5), 6.5, 1e-3);
    assert_float_equal(durations_quantile_us(counts, 0.9), 768, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(errors_gather_context_and_cause),
        cmocka_unit_test(escaping_hides_control_bytes_and_marks_a_cut),
        cmocka_unit_test(the_longest_key_is_escaped_whole_and_comes_back),
        cmocka_unit_test(words_keep_their_letters_and_lose_whatever_moves_a_terminal),
        cmocka_unit_test(a_duration_falls_in_the_first_bucket_that_reaches_it),
        cmocka_unit_test(a_quantile_lies_within_its_bucket),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
