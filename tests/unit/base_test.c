#include "base/error.h"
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(errors_gather_context_and_cause),
        cmocka_unit_test(escaping_hides_control_bytes_and_marks_a_cut),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
