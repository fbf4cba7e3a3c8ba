/* Write-through and write-around, with the database's verdict given by hand. */
#include "unit/rig_fixture.h"

static void start_with_rows(void)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    table_put(&rig->table, SPAN("through:k"), SPAN("1"), 0);
    table_put(&rig->table, SPAN("around:k"), SPAN("1"), 0);
    ask("get through:k around:k\r\n");
}

static void answer(bool applies, enum write_outcome outcome)
{
    assert_int_equal(table_write_through(&rig->table, rig->node, applies, outcome), 1);
    rig_settle(rig);
}

TEST(nobody_sees_a_write_until_the_database_has_taken_it)
{
    start_with_rows();
    assert_reply("incr through:k 9\r\n", "");
    assert_reply_to(1, "mg through:k v\r\nincr through:k 5\r\n", "VA 1\r\n1\r\n");
    answer(true, WRITE_DONE);
    assert_heard(0, "10\r\n");
    answer(false, WRITE_REFUSED);
    assert_heard(1, "SERVER_ERROR no\r\n");
    assert_reply("mg through:k v\r\n", "VA 2\r\n10\r\n");
    assert_string_equal(row_value("through:k"), "10");
    assert_int_equal(rig_count(rig, loads), 2);
    assert_int_equal(rig_count(rig, journal_records), 0);
    assert_int_equal(rig->node->sessions.memory_bytes, 0);
}

TEST(write_around_leaves_no_copy)
{
    start_with_rows();
    ask("append around:k 0 0 1\r\n2\r\nmg around:k v\r\n");
    answer(true, WRITE_DONE);
    assert_heard(0, "STORED\r\nVA 2\r\n12\r\n");
    assert_int_equal(rig_count(rig, loads), 3);
}

TEST(a_load_from_before_the_write_does_not_outlive_it)
{
    start_with_rows();
    ask("flush_all\r\nset through:k 0 0 1\r\n2\r\n");
    say(1, "mg through:k v\r\n");
    run_workers();
    table_fetch(&rig->table, rig->node);
    answer(true, WRITE_DONE);
    assert_reply("mg through:k v\r\n", "STORED\r\nVA 1\r\n2\r\n");
}

TEST(an_unknown_outcome_closes_the_connection_and_drops_the_copy)
{
    start_with_rows();
    ask("set through:k 0 0 1\r\n2\r\n");
    answer(true, WRITE_UNKNOWN);
    assert_heard(0, "");
    assert_true(rig->peers[0].was_closed);
    assert_reply_to(1, "mg through:k v\r\nset through:k 0 0 1\r\n3\r\n", "VA 1\r\n2\r\n");

    table_put(&rig->table, SPAN("through:k"), SPAN("3"), 0);
    table_attach(&rig->table, rig->node);
    assert_reply_to(1, "", "");
    assert_true(rig->peers[1].was_closed);
    assert_reply_to(2, "mg through:k v\r\n", "VA 1\r\n3\r\n");
}

TEST(a_verdict_that_comes_after_its_client_has_gone_still_counts)
{
    start_with_rows();
    ask("set through:k 0 0 1\r\n2\r\n");
    let_pass(200);
    assert_reply("", "");
    assert_true(rig->peers[0].was_closed);
    answer(true, WRITE_DONE);
    let_pass(11);
    assert_reply_to(1, "mg through:k v\r\n", "VA 1\r\n2\r\n");
    assert_int_equal(rig->workers[0]->executor.tickets.count, 0);
}

TEST(without_control_a_write_is_refused_rather_than_left_in_doubt)
{
    start_with_rows();
    node_note_control(rig->node, false);
    ask("delete through:k\r\n");
    let_pass(61);
    assert_reply("mg through:k v\r\n",
                 "SERVER_ERROR timed out waiting for the database\r\nVA 1\r\n1\r\n");
}

static void commit_through(const char *id)
{
    buffer_printf(
        &rig->peers[0].unsent,
        "lbegin %s\r\nlincr %s through:k 1\r\nlset %s plain 0 0 1\r\n%s\r\nlcommit %s\r\n", id, id,
        id, id, id);
    ask("");
}

TEST(a_session_hears_the_verdict_and_can_ask_again_after_a_restart)
{
    start_with_rows();
    commit_through("a");
    assert_reply_to(1, "mg plain\r\nlcommit a\r\n", "EN\r\n");
    answer(true, WRITE_DONE);
    assert_heard(0, "COMMITTED\r\n");
    assert_reply_to(1, "", "COMMITTED\r\n");
    commit_through("b");
    answer(false, WRITE_REFUSED);
    assert_reply("mg plain v\r\nmg through:k v\r\n",
                 "SERVER_ERROR no\r\nVA 1\r\na\r\nVA 1\r\n2\r\n");
    commit_through("c");
    restart();
    assert_reply("lcommit a\r\nlcommit b\r\nlcommit c\r\nlresolve c 0\r\n",
                 "COMMITTED\r\nABORT\r\nSERVER_ERROR outcome unknown\r\nUNKNOWN\r\n");
}

TEST(one_write_cannot_go_both_through_and_to_the_journal)
{
    start_with_rows();
    assert_reply(
        "multiappend 2\r\nthrough:k 1\r\n1\r\npin:k 1\r\n1\r\n"
        "lbegin s\r\nldelete s through:k\r\nldelete s row:k\r\nlvalidate s\r\nlcommit s\r\n",
        "CLIENT_ERROR cannot write through and to the journal at once\r\nOK\r\nDELETED\r\n"
        "DELETED\r\nCLIENT_ERROR cannot write through and to the journal at once\r\nABORT\r\n");
}

TEST(a_write_does_not_overtake_a_statement_on_its_row)
{
    start_with_rows();
    rig->is_drain_paused = true;
    ask("lbegin s\r\nlwrite s log 3 through:k\r\n[1]\r\nlcommit s\r\nset through:k 0 0 1\r\n2\r\n");
    assert_int_equal(table_write_through(&rig->table, rig->node, true, WRITE_DONE), 0);
    assert_true(table_is_wanted(&rig->table, rig->node));
    rig->is_drain_paused = false;
    rig_settle(rig);
    answer(true, WRITE_DONE);
}

TEST(a_repeated_commit_gets_no_error_while_the_database_may_still_take_it)
{
    start_with_rows();
    commit_through("a");
    assert_reply_to(1, "lcommit a\r\n", "");
    let_pass(61);
    assert_reply_to(1, "", "");
    answer(true, WRITE_DONE);
    assert_heard(1, "COMMITTED\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(nobody_sees_a_write_until_the_database_has_taken_it),
        RIG_TEST(write_around_leaves_no_copy),
        RIG_TEST(a_load_from_before_the_write_does_not_outlive_it),
        RIG_TEST(an_unknown_outcome_closes_the_connection_and_drops_the_copy),
        RIG_TEST(a_verdict_that_comes_after_its_client_has_gone_still_counts),
        RIG_TEST(without_control_a_write_is_refused_rather_than_left_in_doubt),
        RIG_TEST(a_session_hears_the_verdict_and_can_ask_again_after_a_restart),
        RIG_TEST(one_write_cannot_go_both_through_and_to_the_journal),
        RIG_TEST(a_write_does_not_overtake_a_statement_on_its_row),
        RIG_TEST(a_repeated_commit_gets_no_error_while_the_database_may_still_take_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
