/* A change of configuration on a running node. The rig's database knows a row by its cache key. */
#include "turnover/turnover.h"
#include "unit/rig_fixture.h"

#define NEW_TABLE(prefix)                                                                    \
    "keyspace " prefix ".mode=write-back|keyspace " prefix ".database=main|keyspace " prefix \
    ".table=new|keyspace " prefix ".key_column=id|keyspace " prefix ".value_column=value"
#define NO_DATABASE "keyspace row:|keyspace through:|keyspace around:|statement log|database main"

static void start(void)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
}

static void turn_over(const char *edits)
{
    if (!rig_propose(rig, edits) || !rig_apply(rig))
        fail_msg("%s", rig->error.text);
}

static void assert_refused(bool has_passed, const char *cause)
{
    assert_false(has_passed);
    if (strstr(rig->error.text, cause) == NULL)
        fail_msg("%s", rig->error.text);
}

static void put_row(const char *key, const char *value)
{
    table_put(&rig->table, span_of(key), span_of(value), 0);
}

TEST(an_old_item_is_never_served_even_before_the_sweep)
{
    start();
    for (unsigned i = 1; i <= 5; i++) {
        buffer_printf(&rig->peers[0].unsent, "set new:%u 0 0 3 noreply\r\nold\r\n", i);
        put_row((char[]){'n', 'e', 'w', ':', (char)('0' + i), 0}, "7");
    }
    assert_reply("set other 0 0 1\r\nv\r\n", "STORED\r\n");
    turn_over(NEW_TABLE("new:"));
    assert_reply_to(1, "get new:1 other\r\n",
                    "VALUE new:1 0 1\r\n7\r\nVALUE other 0 1\r\nv\r\nEND\r\n");
    assert_reply("incr new:2 1\r\n", "8\r\n");
    assert_reply("multiappend 1\r\nnew:3 1\r\n!\r\n", "STORED\r\n");
    assert_reply("lbegin s\r\nlget s S new:4\r\n", "OK\r\nVALUE new:4 0 1\r\n7\r\nEND\r\n");
    rig_sweep(rig);
    assert_int_equal(rig_count(rig, curr_items), 5);
    assert_reply("get new:3 new:5\r\n", "VALUE new:3 0 2\r\n7!\r\nVALUE new:5 0 1\r\n7\r\nEND\r\n");
    assert_int_equal(rig_count(rig, loads), 5);
}

TEST(the_sweep_takes_all_old_items_and_no_other)
{
    start();
    for (unsigned i = 0; i < 3000; i++) {
        buffer_printf(&rig->peers[0].unsent, "set %s:%u 0 0 1 noreply\r\nv\r\n",
                      i % 3 == 0 ? "kept" : "job", i);
        rig_turn(rig, 0);
    }
    turn_over("keyspace job:.mode=pinned|keyspace kept:.mode=cache");
    assert_reply_to(1, "set job:1 0 0 1\r\nw\r\n", "STORED\r\n");
    rig_sweep(rig);
    assert_int_equal(rig_count(rig, curr_items), 1001);
    restart();
    assert_reply("get job:1 job:2\r\n", "VALUE job:1 0 1\r\nw\r\nEND\r\n");
}

TEST(a_row_that_was_on_its_way_from_the_old_table_is_not_used)
{
    start();
    put_row("row:1", "old");
    say(0, "get row:1\r\n");
    run_workers();
    table_fetch(&rig->table, rig->node);
    table_answer(&rig->table, rig->node);
    put_row("row:1", "new");
    turn_over("keyspace row:.table=other");
    let_pass(1);
    assert_reply("", "VALUE row:1 0 3\r\nnew\r\nEND\r\n");
}

TEST(a_row_is_not_read_or_written_through_before_its_pending_writes_have_drained)
{
    start();
    rig->is_drain_paused = true;
    assert_reply("set row:1 0 0 1\r\na\r\n", "STORED\r\n");
    turn_over("keyspace row:.flags_column=");
    assert_reply("get row:1\r\n", "VALUE row:1 0 1\r\na\r\nEND\r\n");
    assert_int_equal(rig_count(rig, loads), 1);

    assert_reply("set row:1 0 0 1\r\nb\r\n", "STORED\r\n");
    turn_over("keyspace row:.mode=write-through");
    assert_reply("get row:1\r\nset row:1 0 0 1\r\nc\r\n", "VALUE row:1 0 1\r\nb\r\nEND\r\n");
    assert_int_equal(rig_count(rig, loads), 1);
    assert_int_equal(table_write_through(&rig->table, rig->node, true, WRITE_DONE), 1);
    rig->is_drain_paused = false;
    assert_reply("", "STORED\r\n");
    assert_string_equal(row_value("row:1"), "c");
    assert_int_equal(rig->node->ledger.holdings.pending_memory_bytes, 0);
}

TEST(a_change_elsewhere_makes_no_load_wait)
{
    start();
    rig->is_drain_paused = true;
    assert_reply("set row:1 0 0 1\r\na\r\n", "STORED\r\n");
    turn_over("keyspace job:.mode=pinned|keyspace through:.table=other|keyspace row:.order=keys");
    assert_int_equal(rig->node->load_barrier_lsn, 0);
}

TEST(a_new_keyspace_waits_for_the_statements_before_it)
{
    start();
    rig->is_drain_paused = true;
    assert_reply("lbegin s\r\nlwrite s log 3 k\r\n[1]\r\nlcommit s\r\n",
                 "OK\r\nSTORED\r\nCOMMITTED\r\n");
    turn_over(NEW_TABLE("row:l"));
    assert_reply("get row:log\r\n", "VALUE row:log 0 3\r\n[1]\r\nEND\r\n");
}

TEST(pinned_items_are_not_stranded)
{
    start();
    assert_reply("set pin:a 0 0 1\r\nv\r\n", "STORED\r\n");
    assert_refused(rig_propose(rig, "keyspace pin:"), "such as \"pin:a\"");
    assert_refused(rig_propose(rig, "keyspace pin:a.mode=cache"), "such as \"pin:a\"");
    turn_over("keyspace pin:|keyspace p.mode=pinned|keyspace pin:b.mode=cache");

    assert_true(rig_propose(rig, "keyspace pin:c.mode=cache"));
    assert_reply("set pin:c 0 0 1\r\nv\r\n", "STORED\r\n");
    assert_refused(rig_apply(rig), "such as \"pin:c\"");

    /* The delete is not safe yet when the change is made. */
    say(0, "delete pin:c\r\n");
    run_workers();
    assert_true(rig_propose(rig, "keyspace pin:c.mode=cache"));
    assert_true(rig_apply(rig));
    restart();
    assert_reply("get pin:a pin:c\r\n", "VALUE pin:a 0 1\r\nv\r\nEND\r\n");
}

TEST(pending_writes_keep_their_database)
{
    start();
    rig->is_drain_paused = true;
    assert_true(rig_propose(rig, NO_DATABASE));
    assert_reply("set row:1 0 0 1\r\na\r\n", "STORED\r\n");
    assert_refused(rig_apply(rig), "database \"main\" has pending writes");
    assert_refused(rig_propose(rig, "database main.url=sqlite:else"), "never been drained to");
    rig->terms.continued = 1;
    turn_over("database main.url=sqlite:else");

    table_drain(&rig->table, rig->node, UINT64_MAX);
    rig->terms.set_aside = 1;
    assert_refused(rig_propose(rig, NO_DATABASE), "set aside");
    assert_refused(rig_propose(rig, "keyspace row:1.mode=cache"), "set aside");
    turn_over("keyspace row:.order=keys|database main.url=sqlite:third");
    rig->terms.set_aside = 0;
    turn_over(NO_DATABASE);
    restart();
    assert_int_equal(rig->node->journal->drained_lsn, rig->node->journal->tail_lsn);
}

TEST(a_definition_does_not_come_back_over_its_own_pending_writes)
{
    start();
    rig->is_drain_paused = true;
    assert_reply("set row:1 0 0 1\r\na\r\n", "STORED\r\n");
    turn_over("keyspace row:.table=other");
    assert_refused(rig_propose(rig, "keyspace row:.table=rows"), "was like this before");
    table_drain(&rig->table, rig->node, UINT64_MAX);
    turn_over("keyspace row:.table=rows");
}

TEST(the_catalog_keeps_what_is_pending_and_does_not_grow)
{
    start();
    rig->is_drain_paused = true;
    assert_reply("set row:1 0 0 1\r\na\r\n", "STORED\r\n");

    uint16_t first = keyspaces_find(&rig->node->keyspaces, SPAN("row:1"))->definition;
    uint32_t epoch = rig->node->journal->epoch;

    for (char edit[] = "keyspace row:.table=a"; edit[sizeof(edit) - 2] <= 'z';
         edit[sizeof(edit) - 2]++)
        turn_over(edit);
    assert_int_equal(rig->node->journal->epoch, epoch + 26);
    assert_int_equal(catalog_number_at(rig->node->journal->catalog, 6), 0);
    assert_reply("set row:2 0 0 1\r\nb\r\n", "STORED\r\n");
    restart();
    assert_int_equal(rig->node->journal->epoch, epoch + 27);
    assert_string_equal(catalog_find(rig->node->journal->catalog, first)->table, "rows");
    assert_reply("get row:2\r\n", "VALUE row:2 0 1\r\nb\r\nEND\r\n");
}

TEST(only_sessions_that_a_change_may_touch_are_aborted)
{
    start();
    assert_reply("lbegin a\r\nlset a row:1 0 0 1\r\nv\r\nlbegin b\r\nlwrite b log 3 k\r\n[1]\r\n"
                 "lbegin c\r\nlget c S k2\r\nlbegin d\r\nlset d job:1 0 0 1\r\nv\r\n"
                 "lbegin e\r\nlget e S job:2\r\nlvalidate e\r\n",
                 "OK\r\nSTORED\r\nOK\r\nSTORED\r\nOK\r\nLEASE k2\r\nEND\r\nOK\r\nSTORED\r\n"
                 "OK\r\nLEASE job:2\r\nEND\r\nOK\r\n");
    turn_over("session.sessions_max=1000000|keyspace row:.order=keys");
    assert_reply("lrenew c\r\nlget d S job:1\r\n", "OK\r\nVALUE job:1 0 1\r\nv\r\nEND\r\n");
    turn_over("keyspace job:.mode=pinned|statement log.sql=other");
    assert_reply("lcommit a\r\nlcommit b\r\nlcommit c\r\nlcommit d\r\n",
                 "COMMITTED\r\nABORT\r\nABORT\r\nABORT\r\n");
    assert_reply("lfill e job:2 0 0 1\r\nv\r\nlcommit e\r\n", "NOT_STORED\r\nCOMMITTED\r\n");
    assert_string_equal(row_value("row:1"), "v");
}

TEST(a_write_that_is_with_its_database_is_waited_for)
{
    start();
    assert_reply("set through:1 0 0 1\r\nv\r\n", "");
    turn_over("node.log_level=debug");
    assert_true(rig_propose(rig, "keyspace through:.table=other"));
    assert_refused(rig_apply(rig), "still with their databases");
    table_write_through(&rig->table, rig->node, true, WRITE_DONE);
    assert_reply("", "STORED\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(an_old_item_is_never_served_even_before_the_sweep),
        RIG_TEST(the_sweep_takes_all_old_items_and_no_other),
        RIG_TEST(a_row_that_was_on_its_way_from_the_old_table_is_not_used),
        RIG_TEST(a_row_is_not_read_or_written_through_before_its_pending_writes_have_drained),
        RIG_TEST(a_change_elsewhere_makes_no_load_wait),
        RIG_TEST(a_new_keyspace_waits_for_the_statements_before_it),
        RIG_TEST(pinned_items_are_not_stranded),
        RIG_TEST(pending_writes_keep_their_database),
        RIG_TEST(a_definition_does_not_come_back_over_its_own_pending_writes),
        RIG_TEST(the_catalog_keeps_what_is_pending_and_does_not_grow),
        RIG_TEST(only_sessions_that_a_change_may_touch_are_aborted),
        RIG_TEST(a_write_that_is_with_its_database_is_waited_for),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
