/* Control's inquiries, with the test in the dataplane's place. */
#include "channel/parcel.h"
#include "inquiry.h"
#include "unit/unit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static struct inquiries inquiries;
static int fds[2];

static int connect_both(void **state)
{
    (void)state;
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0);
    inquiries_init(&inquiries, fds[0]);
    return 0;
}

static int close_both(void **state)
{
    (void)state;
    inquiries_close(&inquiries);
    close(fds[0]);
    close(fds[1]);
    return 0;
}

static struct inquiry *ask(struct span question)
{
    struct inquiry *inquiry = inquiry_start(&inquiries, 0, question);

    require(inquiry != NULL);
    return inquiry;
}

static void serve(struct span question, const char *label, struct span answer)
{
    struct parcel parcel;

    require(parcel_receive(fds[1], &parcel) == 0);
    assert_int_equal(parcel.length, question.length);
    assert_memory_equal(parcel.bytes, question.bytes, question.length);
    free(parcel.bytes);
    assert_int_equal(parcel_receive(fds[1], &parcel), -EAGAIN);
    assert_int_equal(parcel_send(fds[1], label, answer), 0);
    assert_true(inquiries_receive(&inquiries));
}

TEST(inquiries_are_answered_in_turn)
{
    static char large[4 * MIB] = "\xff";
    struct inquiry *first = ask((struct span){large, sizeof(large)});
    struct inquiry *second = ask(SPAN(""));

    assert_true(inquiries_receive(&inquiries));
    assert_int_equal(first->state, INQUIRY_WAITING);
    serve((struct span){large, sizeof(large)}, PARCEL_RESULT, SPAN("7"));
    assert_int_equal(json_integer_value(first->result), 7);
    assert_int_equal(second->state, INQUIRY_WAITING);
    serve(SPAN(""), PARCEL_ERROR, SPAN("no"));
    assert_int_equal(second->state, INQUIRY_REFUSED);
    assert_string_equal(second->error.text, "no");
    inquiry_free(first);
    inquiry_free(second);
}

TEST(an_abandoned_answer_goes_to_nobody_else)
{
    struct inquiry *sent = ask(SPAN("sent"));
    struct inquiry *unsent = ask(SPAN("unsent"));
    struct inquiry *kept = ask(SPAN("kept"));

    inquiry_free(sent);
    inquiry_free(unsent);
    serve(SPAN("sent"), PARCEL_RESULT, SPAN("1"));
    serve(SPAN("kept"), PARCEL_RESULT, SPAN("2"));
    assert_int_equal(json_integer_value(kept->result), 2);
    inquiry_free(kept);
}

TEST(inquiries_are_lost_with_the_dataplane)
{
    struct inquiry *before = ask(SPAN(""));

    shutdown(fds[1], SHUT_RDWR);
    assert_false(inquiries_receive(&inquiries));
    inquiries_close(&inquiries);

    struct inquiry *after = ask(SPAN(""));

    assert_int_equal(before->state, INQUIRY_LOST);
    assert_int_equal(after->state, INQUIRY_LOST);
    inquiry_free(before);
    inquiry_free(after);
}

TEST(bytes_that_are_no_parcel_end_the_connection)
{
    assert_int_equal(write(fds[1], "hello", 5), 5);
    assert_false(inquiries_receive(&inquiries));
}

int main(void)
{
#define CONNECTED(test) cmocka_unit_test_setup_teardown(test, connect_both, close_both)
    const struct CMUnitTest tests[] = {
        CONNECTED(inquiries_are_answered_in_turn),
        CONNECTED(an_abandoned_answer_goes_to_nobody_else),
        CONNECTED(inquiries_are_lost_with_the_dataplane),
        CONNECTED(bytes_that_are_no_parcel_end_the_connection),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
