/* The password file, and reading it again while it is in use. */
#include "credentials/credentials.h"
#include "credentials/users.h"
#include "unit/scratch_file.h"
#include "unit/unit.h"

#include <stdatomic.h>
#include <stdlib.h>

static struct scratch_file file;
static struct credentials credentials;
static struct error error;

static struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

static int load(const char *text)
{
    static struct config config = {.auth_file = file.path, .tls_cert = ""};

    scratch_file_write(&file, span_of(text));
    return credentials_load(&credentials, &config, &error);
}

static bool admits(const char *user, const char *password)
{
    return credentials_admit(&credentials, span_of(user), span_of(password));
}

TEST(the_file_loads_as_people_save_it)
{
    assert_int_equal(load("\xef\xbb\xbf"
                          "ann:one\r\n\r\n#bob:old\nbob:a b:c#\nann:two"),
                     0);
    assert_true(admits("ann", "one") && admits("ann", "two") && admits("bob", "a b:c#"));
    assert_false(admits("#bob", "old") || admits("bob", "old"));
}

TEST(only_a_whole_name_and_its_own_password_match)
{
    assert_int_equal(load("ann:one\nbob:two\n"), 0);
    assert_false(admits("ann", "two") || admits("ann", "on") || admits("ann", "one1"));
    assert_false(admits("an", "none") || admits("Ann", "one") || admits("", ""));
    assert_false(credentials_admit(&credentials, SPAN("ann"), SPAN("one\0")));
}

TEST(a_bad_file_is_refused_by_line_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {"", "no line of user:password"},
        {"new:hush\nhush\n", "line 2: expected user:password"},
        {"new:hush\nbob:\n", "line 2: a user needs 1 to 255 bytes"},
        {":hush\n", "line 1: a user needs"},
        {"bob: hush\n", "line 1: a space"},
        {"bob:hush \n", "line 1: a space"},
        {"b ob:hush\n", "line 1: a space"},
        {"bob:hush\rnew:hush\r", "line 1: it has a control character"},
    };

    assert_int_equal(load("ann:one\n"), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_int_not_equal(load(cases[i][0]), 0);
        assert_non_null(strstr(error.text, cases[i][1]));
        assert_null(strstr(error.text, "hush"));
        assert_true(admits("ann", "one") && !admits("new", "hush"));
    }
}

TEST(the_limits_are_exact)
{
    char text[4 * (USERS_MAX + 1) + 1] = "";

    snprintf(text, sizeof(text), "%0255d:%0255d", 1, 2);
    assert_int_equal(load(text), 0);
    text[255] = '\0';
    assert_true(admits(text, text + 256));
    snprintf(text, sizeof(text), "ann:%0256d", 2);
    assert_int_not_equal(load(text), 0);

    for (size_t i = 0; i <= USERS_MAX; i++) {
        memcpy(text + 4 * i, "a:b\n", 5);
        if (i >= USERS_MAX - 1)
            assert_int_equal(load(text) == 0, i < USERS_MAX);
    }
}

static void *log_in_until_told(void *argument)
{
    const atomic_bool *is_done = argument;

    do {
        ASSERT(admits("ann", "one"));
    } while (!atomic_load(is_done));
    return NULL;
}

TEST(a_user_who_stays_is_never_refused_during_a_reload)
{
    atomic_bool is_done = false;
    pthread_t thread;

    assert_int_equal(load("ann:one\n"), 0);
    assert_int_equal(pthread_create(&thread, NULL, log_in_until_told, &is_done), 0);
    for (int i = 0; i < 200; i++)
        ASSERT(load(i % 2 == 0 ? "bob:two\nann:one\n" : "ann:one\n") == 0);
    atomic_store(&is_done, true);
    pthread_join(thread, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_file_loads_as_people_save_it),
        cmocka_unit_test(only_a_whole_name_and_its_own_password_match),
        cmocka_unit_test(a_bad_file_is_refused_by_line_and_changes_nothing),
        cmocka_unit_test(the_limits_are_exact),
        cmocka_unit_test(a_user_who_stays_is_never_refused_during_a_reload),
    };

    credentials_init(&credentials);

    int failures = cmocka_run_group_tests(tests, NULL, NULL);

    credentials_destroy(&credentials);
    return failures;
}
