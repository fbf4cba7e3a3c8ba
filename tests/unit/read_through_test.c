/* Loads, with each step of their races taken by hand. */
#include "unit/rig_fixture.h"

static void start_with_row(const char *value)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    table_put(&rig->table, SPAN("row:k"), span_of(value), 7);
    run_workers();
}

/* Peer 0 asks, and the row is read, but the answer is held back. */
static void begin_load(void)
{
    say(0, "mg row:k v\r\n");
    run_workers();
    table_fetch(&rig->table, rig->node);
}

TEST(many_readers_on_two_workers_share_one_load)
{
    start_with_row("1");
    for (unsigned peer = 0; peer < RIG_PEERS; peer++)
        say(peer, "get row:k row:absent\r\n");
    run_workers();
    rig_settle(rig);
    for (unsigned peer = 0; peer < RIG_PEERS; peer++)
        assert_heard(peer, "VALUE row:k 7 1\r\n1\r\nEND\r\n");
    assert_int_equal(rig_count(rig, loads), 2);
}

TEST(the_keys_of_a_multi_get_load_together)
{
    start_with_row("1");
    say(0, "get row:a row:b row:c\r\nincr row:d 1\r\nset row:e 0 0 1\r\n1\r\n");
    run_workers();
    assert_int_equal(rig_count(rig, loads), 4);
    assert_reply("", "END\r\nNOT_FOUND\r\nSTORED\r\n");
    assert_int_equal(rig_count(rig, loads), 4);
}

TEST(a_load_does_not_overwrite_a_write_even_once_that_has_drained_and_gone)
{
    start_with_row("old");
    begin_load();
    say(1, "set row:k 0 0 3\r\nnew\r\n");
    rig_turn(rig, 1);
    table_drain(&rig->table, rig->node, UINT64_MAX);
    rig_sync(rig, true);
    say(1, "flush_all\r\nmg row:k v\r\n");
    rig_turn(rig, 1);
    assert_reply("", "VA 3\r\nnew\r\n");
    assert_heard(1, "STORED\r\nOK\r\nVA 3\r\nnew\r\n");
    assert_int_equal(rig_count(rig, loads_overtaken), 1);
}

TEST(a_flush_voids_a_load_that_is_under_way)
{
    start_with_row("old");
    begin_load();
    table_put(&rig->table, SPAN("row:k"), SPAN("new"), 0);
    say(1, "flush_all\r\n");
    run_workers();
    assert_reply("", "VA 3\r\nnew\r\n");
}

TEST(a_flush_drops_a_write_as_soon_as_it_has_drained)
{
    start_with_row("old");
    say(0, "set row:k 0 0 4\r\nours\r\n");
    run_workers();
    table_drain(&rig->table, rig->node, UINT64_MAX);
    table_put(&rig->table, SPAN("row:k"), SPAN("theirs"), 0);
    assert_reply("flush_all\r\nmg row:k v\r\n", "STORED\r\nOK\r\nVA 6\r\ntheirs\r\n");
}

TEST(a_load_that_fails_or_stalls_is_an_error_and_never_a_miss)
{
    start_with_row("1");
    rig->table.fails_loads = true;
    assert_reply("get row:k row:other\r\nadd row:k 0 0 1\r\n2\r\n",
                 "SERVER_ERROR cannot load the row from the database\r\n"
                 "SERVER_ERROR cannot load the row from the database\r\n");
    rig->table.fails_loads = false;
    begin_load();
    let_pass(61);
    run_workers();
    assert_heard(0, "SERVER_ERROR timed out waiting for the database\r\n");
    assert_reply("mg row:k v\r\n", "VA 1\r\n1\r\n");
}

TEST(a_new_control_process_is_asked_again)
{
    start_with_row("1");
    begin_load();
    table_attach(&rig->table, rig->node);
    let_pass(1);
    assert_reply("", "VA 1\r\n1\r\n");
}

TEST(a_pending_delete_keeps_guarding_its_row_under_a_vivified_item)
{
    start_with_row("1");
    rig->is_drain_paused = true;
    assert_reply("delete row:k\r\nmg row:k N1 s\r\n", "DELETED\r\nHD s0 W\r\n");
    let_pass(2);
    assert_reply("flush_all\r\nmg row:k s\r\n", "OK\r\nHD s0 Z\r\n");
    rig->is_drain_paused = false;
    rig_settle(rig);
    assert_reply("mg row:k s\r\n", "EN\r\n");
    assert_string_equal(row_value("row:k"), "(no row)");
}

TEST(recovered_appends_are_added_to_the_row_only_if_it_lacks_them)
{
    start_with_row("b");
    rig->is_drain_paused = true;
    ask("append row:k 0 0 1\r\nc\r\nprepend row:k 0 0 1\r\na\r\nappend row:k 0 0 1\r\nd\r\n");
    table_drain(&rig->table, rig->node, 1);
    restart();
    assert_string_equal(row_value("row:k"), "bc");
    assert_reply("get row:k\r\n", "VALUE row:k 7 4\r\nabcd\r\nEND\r\n");
    assert_reply("flush_all\r\nget row:k\r\n", "OK\r\nVALUE row:k 7 4\r\nabcd\r\nEND\r\n");
}

TEST(more_recovered_appends_than_an_item_can_list_wait_for_the_drain)
{
    start_with_row("");
    rig->is_drain_paused = true;
    for (int i = 0; i < 20000; i++)
        say(0, "append row:k 0 0 1 noreply\r\nx\r\n");
    ask("");
    restart();
    assert_true(rig->node->load_barrier_lsn > 0);
    assert_reply("mg row:k s\r\n", "HD s20000\r\n");
}

TEST(keys_that_no_row_can_have_miss_and_are_not_stored)
{
    static const char *const odd[] = {"", "01", "-0", "+1", "1x", "9223372036854775808", "-"};
    char request[128];

    start_rig(SMALL_NODE "[database main]\nurl = sqlite:x\n[keyspace n:]\nmode = write-back\n"
                         "database = main\ntable = t\nkey_column = k\nvalue_column = v\n"
                         "key_type = integer\n",
              true);
    for (size_t i = 0; i < ARRAY_LENGTH(odd); i++) {
        snprintf(request, sizeof(request), "get n:%s\r\nset n:%s 0 0 0\r\n\r\n", odd[i], odd[i]);
        assert_non_null(strstr(ask(request), "END\r\nCLIENT_ERROR "));
    }
    assert_int_equal(rig_count(rig, loads), 0);
    assert_reply("set n:0 0 0 0\r\n\r\nset n:-9223372036854775808 0 0 0\r\n\r\n",
                 "STORED\r\nSTORED\r\n");
    assert_reply("set n:1 5 0 0\r\n\r\n",
                 "CLIENT_ERROR flags must be 0, since this keyspace has no flags_column\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(many_readers_on_two_workers_share_one_load),
        RIG_TEST(the_keys_of_a_multi_get_load_together),
        RIG_TEST(a_load_does_not_overwrite_a_write_even_once_that_has_drained_and_gone),
        RIG_TEST(a_flush_voids_a_load_that_is_under_way),
        RIG_TEST(a_flush_drops_a_write_as_soon_as_it_has_drained),
        RIG_TEST(a_load_that_fails_or_stalls_is_an_error_and_never_a_miss),
        RIG_TEST(a_new_control_process_is_asked_again),
        RIG_TEST(a_pending_delete_keeps_guarding_its_row_under_a_vivified_item),
        RIG_TEST(recovered_appends_are_added_to_the_row_only_if_it_lacks_them),
        RIG_TEST(more_recovered_appends_than_an_item_can_list_wait_for_the_drain),
        RIG_TEST(keys_that_no_row_can_have_miss_and_are_not_stored),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
