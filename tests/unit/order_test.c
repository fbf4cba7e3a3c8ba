/* A reply leaves only when all that it shows is safe, and requests keep their order. */
#include "unit/rig_fixture.h"

static void make_safe(void)
{
    rig_sync(rig, false);
    run_workers();
}

TEST(replies_wait_for_the_sync_while_later_requests_run)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    say(0, "set a 0 0 1\r\n1\r\nset pin:a 0 0 1\r\n2\r\nset b 0 0 1\r\n3\r\n");
    say(1, "get b\r\n");
    run_workers();
    assert_heard(0, "STORED\r\n");
    assert_heard(1, "VALUE b 0 1\r\n3\r\nEND\r\n");
    make_safe();
    assert_heard(0, "STORED\r\nSTORED\r\n");
}

TEST(a_dump_waits_for_the_writes_that_it_may_show)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    ask("set pin:old 0 0 1\r\n1\r\n");
    say(0, "set pin:new 0 0 1\r\n1\r\ndelete pin:old\r\n");
    say(1, "lru_crawler metadump all\r\n");
    for (int turn = 0; turn < 100; turn++)
        run_workers();
    assert_heard(1, "");

    const char *dump = ask_as(1, "");

    assert_non_null(strstr(dump, "key=pin%3Anew "));
    assert_null(strstr(dump, "old"));
    assert_non_null(strstr(dump, "END\r\n"));
}

TEST(on_persistent_memory_a_write_is_answered_in_its_own_turn)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    say(0, "set pin:a 0 0 1\r\n1\r\n");
    rig_turn(rig, 0);
    assert_heard(0, "STORED\r\n");
    restart();
    assert_reply("get pin:a\r\n", "VALUE pin:a 0 1\r\n1\r\nEND\r\n");
}

TEST(hits_misses_and_refusals_all_wait_for_the_write_that_they_reveal)
{
    static const char *const cases[][3] = {
        {"set pin:k 0 0 1 noreply\r\nb\r\n", "mg pin:k v\r\n", "VA 1\r\nb\r\n"},
        {"set pin:n 0 0 1 noreply\r\nb\r\n", "add pin:n 0 0 1\r\nc\r\n", "NOT_STORED\r\n"},
        {"append pin:k 0 0 1 noreply\r\nb\r\n", "incr pin:k 1\r\n",
         "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"},
        {"delete pin:k noreply\r\n", "get pin:k\r\n", "END\r\n"},
        {"delete pin:k noreply\r\n", "delete pin:k\r\n", "NOT_FOUND\r\n"},
        {"touch pin:k -1 noreply\r\n", "get pin:k\r\n", "END\r\n"},
        {"delete row:k noreply\r\n", "get row:k\r\n", "END\r\n"},
        {"delete row:k noreply\r\n", "replace row:k 0 0 1\r\nc\r\n", "NOT_STORED\r\n"},
        {"multiappend 2\r\npin:k 1\r\nb\r\nplain 1\r\nb\r\n", "mg plain s\r\n", "HD s1\r\n"},
        {"set pin:k 0 0 1 noreply\r\nb\r\nmn\r\n", "mg pin:k s\r\n", "HD s1\r\n"},
    };

    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        ask("set pin:k 0 0 1\r\n1\r\nset row:k 0 0 1\r\n1\r\n");
        say(0, cases[i][0]);
        say(1, cases[i][1]);
        run_workers();
        assert_heard(0, "");
        assert_heard(1, "");
        make_safe();
        assert_heard(1, cases[i][2]);
    }
}

TEST(a_write_that_never_becomes_safe_resets_its_connection_without_a_reply)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    say(0, "set pin:a 0 0 1\r\n1\r\n");
    run_workers();
    let_pass(11);
    say(1, "get other\r\n");
    run_workers();
    assert_heard(0, "");
    assert_true(rig->peers[0].was_reset);
    assert_heard(1, "END\r\n");
    assert_int_equal(rig_count(rig, connections_never_safe), 1);
}

TEST(nothing_overtakes_a_parked_request_on_its_connection)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    table_put(&rig->table, SPAN("row:a"), SPAN("old"), 0);
    say(0, "get row:a\r\nset row:a 0 0 3\r\nnew\r\nget row:a\r\n");
    run_workers();
    assert_heard(0, "");
    assert_int_equal(rig_count(rig, cmd_set), 0);
    assert_reply("",
                 "VALUE row:a 0 3\r\nold\r\nEND\r\nSTORED\r\nVALUE row:a 0 3\r\nnew\r\nEND\r\n");
}

static uint64_t cas_of_a_new_write(void)
{
    return strtoull(ask("ms pin:a 1 c\r\n1\r\n") + strlen("HD c"), NULL, 10);
}

TEST(cas_values_rise_across_a_restart_even_if_the_clock_is_set_back)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);

    uint64_t last = cas_of_a_new_write();

    for (int i = 0; i < 3; i++) {
        rig->wall_offset_ns -= 86400 * NS_PER_S;
        restart();

        uint64_t cas = cas_of_a_new_write();

        assert_true(cas > last);
        last = cas;
    }
}

TEST(a_client_that_does_not_read_holds_bounded_memory_and_loses_nothing)
{
    enum { GETS = 50000, REPLY_BYTES = sizeof("VA 1000\r\n\r\n") - 1 + 1000 };

    start_rig(SMALL_NODE, true);
    say_with_value(0, "set k 0 0", 1000);
    assert_reply("", "STORED\r\n");
    rig->peers[0].is_deaf = true;
    for (int i = 0; i < GETS; i++)
        say(0, "mg k v\r\n");
    rig_settle(rig);
    assert_true(rig->peers[0].is_paused);
    assert_true(rig_count(rig, cmd_get) <= CONNECTION_OUTPUT_BYTES_MAX / REPLY_BYTES + 1);

    rig->peers[0].is_deaf = false;
    link_writable(&rig->peers[0].link);
    rig_settle(rig);
    assert_int_equal(buffer_length(&rig->peers[0].received), GETS * REPLY_BYTES);
    assert_false(rig->peers[0].is_paused);
}

TEST(a_multiappend_that_fails_appends_nothing)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    say_with_value(0, "set pin:full 0 0", 256 * KIB);
    assert_reply("multiappend 3\r\npin:a 1\r\n1\r\npin:full 1\r\n2\r\nplain 1\r\n3\r\n",
                 "STORED\r\nSERVER_ERROR object too large for cache\r\n");
    assert_reply("get pin:a plain\r\n", "END\r\n");
    assert_reply("multiappend 3\r\npin:a 1\r\n1\r\nplain 1\r\n2\r\npin:a 1\r\n3\r\n", "STORED\r\n");
    assert_reply("get pin:a plain\r\n", "VALUE pin:a 0 2\r\n13\r\nVALUE plain 0 1\r\n2\r\nEND\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(replies_wait_for_the_sync_while_later_requests_run),
        RIG_TEST(a_dump_waits_for_the_writes_that_it_may_show),
        RIG_TEST(on_persistent_memory_a_write_is_answered_in_its_own_turn),
        RIG_TEST(hits_misses_and_refusals_all_wait_for_the_write_that_they_reveal),
        RIG_TEST(a_write_that_never_becomes_safe_resets_its_connection_without_a_reply),
        RIG_TEST(nothing_overtakes_a_parked_request_on_its_connection),
        RIG_TEST(cas_values_rise_across_a_restart_even_if_the_clock_is_set_back),
        RIG_TEST(a_client_that_does_not_read_holds_bounded_memory_and_loses_nothing),
        RIG_TEST(a_multiappend_that_fails_appends_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
