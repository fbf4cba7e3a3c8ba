/* The log's limit on each call site, with standard error in a file. */
#include "base/log.h"
#include "unit/unit.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define THREADS 4
#define LINES_EACH 500
#define PATIENCE_MS 120000

static int real_stderr;
static char logged[256 * KIB];

static void divert(void)
{
    int fd = memfd_create("log", 0);

    real_stderr = dup(STDERR_FILENO);
    dup2(fd, STDERR_FILENO);
    close(fd);
}

static const char *read_log(void)
{
    ssize_t length = pread(STDERR_FILENO, logged, sizeof(logged) - 1, 0);

    logged[length > 0 ? length : 0] = '\0';
    return logged;
}

static void restore(void)
{
    read_log();
    dup2(real_stderr, STDERR_FILENO);
    close(real_stderr);
}

/* Returns how many calls the lines with these words stand for. */
static unsigned long count_calls(const char *words, unsigned *line_count)
{
    unsigned long count = 0;

    *line_count = 0;
    for (const char *at = logged; (at = strstr(at, words)) != NULL; at++) {
        const char *note = at + strcspn(at, "(\n");

        count += 1 + (*note == '(' ? strtoul(note + 1, NULL, 10) : 0);
        ++*line_count;
    }
    return count;
}

static void *flood(void *unused)
{
    for (int i = 0; i < LINES_EACH; i++)
        log_warning("flood %d", i);
    return unused;
}

TEST(a_flood_is_counted_to_the_last_line_and_holds_no_other_site_back)
{
    pthread_t threads[THREADS];
    unsigned line_count = 0;

    divert();
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, flood, NULL);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    log_error("something else");

    bool was_at_once = strstr(read_log(), "error: something else\n") != NULL;

    log_flush();
    restore();
    assert_true(was_at_once);
    assert_int_equal(count_calls("warning: flood", &line_count), THREADS * LINES_EACH);
    assert_in_range(line_count, LOG_BURST_LINES + 1, LINES_EACH);
}

static void report_link(int number)
{
    log_info("link %d", number);
}

TEST(the_last_line_comes_by_itself_and_then_the_site_is_free_again)
{
    divert();
    for (int i = 1; i <= 100; i++)
        report_link(i);
    for (int ms = 0; ms < PATIENCE_MS && strstr(read_log(), "link 100") == NULL; ms += 10)
        usleep(10000);

    bool has_come = strstr(logged, "link 100") != NULL;

    /* An earlier test's flusher may have come before this site's period was over. */
    for (int ms = 0; ms < PATIENCE_MS && strstr(read_log(), "link 0\n") == NULL; ms += 100) {
        report_link(0);
        usleep(100000);
    }
    log_flush();
    restore();
    assert_true(has_come);
    assert_non_null(strstr(logged, " more like this suppressed)\n"));
    assert_non_null(strstr(logged, "link 0\n"));
}

TEST(nothing_in_a_line_can_start_another_or_move_the_cursor)
{
    divert();
    log_info("row %s", "\nweir: forged\033[2J\xc2\x9b");
    restore();
    assert_string_equal(strstr(logged, "row"), "row \\x0aweir: forged\\x1b[2J\\xc2\\x9b\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flood_is_counted_to_the_last_line_and_holds_no_other_site_back),
        cmocka_unit_test(the_last_line_comes_by_itself_and_then_the_site_is_free_again),
        cmocka_unit_test(nothing_in_a_line_can_start_another_or_move_the_cursor),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
