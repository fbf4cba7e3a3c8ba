/* Commits that reach the journal: statements, their guards, and outcomes. */
#include "unit/rig_fixture.h"

static void start_paused(void)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    rig->is_drain_paused = true;
}

static void drain(void)
{
    table_drain(&rig->table, rig->node, UINT64_MAX);
    rig_settle(rig);
}

TEST(a_commit_is_one_record_and_its_outcome_waits_for_it)
{
    start_paused();
    say(0, "lbegin s\r\nlset s pin:a 0 0 1\r\n1\r\nlset s row:a 0 0 1\r\n2\r\nlwrite s log "
           "3\r\n[3]\r\n"
           "lcommit s\r\n");
    say(1, "lcommit s\r\n");
    run_workers();
    assert_heard(0, "");
    assert_heard(1, "");
    assert_reply("", "OK\r\nSTORED\r\nSTORED\r\nSTORED\r\nCOMMITTED\r\n");
    assert_heard(1, "COMMITTED\r\n");
    assert_int_equal(rig_count(rig, journal_records), 1);
    restart();
    drain();
    assert_reply("lcommit s\r\nlcommit other\r\nmg pin:a v\r\n",
                 "COMMITTED\r\nABORT\r\nVA 1\r\n1\r\n");
    assert_string_equal(row_value("row:a"), "2");
    assert_string_equal(row_value("row:log"), "[3]");
}

TEST(a_bad_statement_is_refused_at_once)
{
    start_paused();
    assert_reply(
        "lbegin s\r\nlwrite s nope 3\r\n[1]\r\nlwrite s log 3\r\n[1,\r\nlwrite s log 2\r\n{}\r\n"
        "lwrite s log 2 k\r\n[]\r\nlwrite s log 5\r\n[[1]]\r\nlcommit s 0\r\n",
        "OK\r\nCLIENT_ERROR unknown statement\r\n"
        "CLIENT_ERROR arguments are not a valid JSON array\r\n"
        "CLIENT_ERROR arguments are not a valid JSON array\r\n"
        "CLIENT_ERROR wrong number of arguments for the statement\r\n"
        "CLIENT_ERROR arguments must be strings, numbers, booleans or null\r\nCOMMITTED\r\n");
    assert_int_equal(rig_count(rig, journal_records), 0);
}

TEST(a_miss_on_an_affected_key_waits_for_the_drain_however_the_value_went)
{
    static const char *const losses[] = {"delete k\r\n", "flush_all\r\n", "touch k -1\r\n", NULL};
    char request[256];

    start_paused();
    for (size_t i = 0; i < ARRAY_LENGTH(losses); i++) {
        snprintf(
            request, sizeof(request),
            "lbegin %zu\r\nlset %zu k 0 0 1\r\n1\r\nlwrite %zu log 3 k\r\n[1]\r\nlcommit %zu\r\n",
            i, i, i, i);
        ask(request);
        assert_reply("mg k v\r\nmg unrelated\r\n", "VA 1\r\n1\r\nEN\r\n");
        if (losses[i] != NULL)
            ask(losses[i]);
        else
            restart();
        assert_reply("get k\r\n", "");
        assert_reply_to(1, "lbegin r\r\nlget r S k\r\nlabort r\r\n", "OK\r\n");
        assert_true(table_is_wanted(&rig->table, rig->node));
        drain();
        assert_heard(0, "END\r\n");
        assert_heard(1, "LEASE k\r\nEND\r\nOK\r\n");
    }
    assert_int_equal(rig->node->ledger.holdings.pending_memory_bytes, 0);
}

TEST(a_named_row_is_changed_by_the_statement_alone)
{
    start_paused();
    ask("set row:log 0 0 1\r\n0\r\nset pin:p 0 0 1\r\n1\r\n"
        "lbegin a\r\nlset a row:log 0 0 6\r\ncached\r\nlwrite a log 3 row:log "
        "pin:p\r\n[1]\r\nlcommit a\r\n");
    assert_reply("mg row:log v\r\nmg pin:p\r\n", "VA 6\r\ncached\r\nHD\r\n");
    ask("append row:log 0 0 1\r\n!\r\n");
    restart();
    assert_reply("mg row:log v\r\nmg pin:p\r\n", "");
    drain();
    assert_heard(0, "VA 5\r\n0[1]!\r\nHD\r\n");
    ask("lbegin b\r\nlwrite b log 3 row:log\r\n[2]\r\nlcommit b\r\n");
    assert_reply("mg row:log v\r\n", "");
    drain();
    assert_heard(0, "VA 8\r\n0[1]![2]\r\n");
}

static uint64_t commit_naming(const char *sid, const char *key)
{
    uint64_t lsn = journal_safe_lsn(rig->node->journal);
    char request[128];

    snprintf(request, sizeof(request), "lbegin %s\r\nlwrite %s log 3 %s\r\n[1]\r\nlcommit %s\r\n",
             sid, sid, key, sid);
    assert_reply(request, "OK\r\nSTORED\r\nCOMMITTED\r\n");
    return lsn;
}

static void serve(uint64_t lsn)
{
    rig->node->channel.memory->served_lsns[channel_want_slot(lsn)] = lsn;
    rig->node->channel.memory->served_count++;
    rig_settle(rig);
}

TEST(a_miss_goes_on_once_the_latest_commit_on_its_key_is_served)
{
    start_paused();

    uint64_t first = commit_naming("a", "k");
    uint64_t second = commit_naming("b", "k");

    assert_reply("get k\r\n", "");
    assert_int_equal(rig->node->channel.memory->wanted_lsns[channel_want_slot(second)], second);
    serve(first);
    assert_heard(0, "");
    serve(second);
    assert_heard(0, "END\r\n");
}

#define HELD_ERROR \
    "SERVER_ERROR a write that affects this key is set aside; see weirctl drain failed\r\n"

TEST(a_held_key_never_misses_and_is_never_filled)
{
    static struct held held;

    start_paused();
    rig->node->held = &held;
    assert_reply("set cached 0 0 1\r\n1\r\nlbegin a\r\nlget a S k\r\n",
                 "STORED\r\nOK\r\nLEASE k\r\nEND\r\n");
    held_set(&held, held_name(&held, SPAN("k")), 1, HELD_FIRMLY);
    held_set(&held, held_name(&held, SPAN("cached")), 1, HELD_FIRMLY);
    assert_reply("lfill a k 0 0 1\r\n1\r\n", "NOT_STORED\r\n");
    assert_reply("get k\r\n", HELD_ERROR);
    assert_reply("lget a S k\r\n", HELD_ERROR);
    assert_reply("lpending a S k\r\n", HELD_ERROR);
    assert_reply("labort a\r\n", "OK\r\n");
    assert_reply("mg k v N30\r\n", HELD_ERROR);
    assert_reply("mg cached v\r\nmg other\r\n", "VA 1\r\n1\r\nEN\r\n");
}

static void announce_discard(const char *key)
{
    struct ring *ring = &rig->node->channel.memory->lanes[0].replies;
    struct load_reply reply = {.key_length = (uint8_t)strlen(key), .outcome = LOAD_DISCARDED};

    ring_write(ring, &reply, sizeof(reply));
    ring_write(ring, key, strlen(key));
    rig_settle(rig);
}

TEST(a_discarded_commits_keys_are_dropped_but_no_pending_write_is)
{
    start_paused();
    ask("set k 0 0 1\r\n1\r\nset row:a 0 0 1\r\n1\r\nset pin:a 0 0 1\r\n1\r\n");
    announce_discard("k");
    announce_discard("row:a");
    announce_discard("pin:a");
    assert_reply("mg k\r\nmg row:a v\r\nmg pin:a\r\n", "EN\r\nVA 1\r\n1\r\nHD\r\n");
    drain();
    table_put(&rig->table, SPAN("row:a"), SPAN("2"), 0);
    assert_reply("mg row:a v\r\n", "VA 1\r\n2\r\n");
}

TEST(an_append_costs_its_own_bytes_even_if_its_base_is_evicted_meanwhile)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    say_with_value(0, "set row:big 3 0", 100000);
    ask("");

    uint64_t journal_bytes = rig_count(rig, journal_bytes);

    ask("lbegin s\r\nlappend s row:big 0 0 1\r\n1\r\nflush_all\r\nlcommit s\r\n");
    assert_reply("mg row:big s f\r\n", "HD s100001 f3\r\n");
    assert_true(rig_count(rig, journal_bytes) - journal_bytes < 200);
    assert_int_equal(strlen(row_value("row:big")), 100001);
}

TEST(a_commit_has_a_stated_size)
{
    start_paused();
    say(0, "lbegin s\r\n");
    for (int i = 0; i < 17; i++) {
        char line[64];

        snprintf(line, sizeof(line), "lset s pin:%d 0 0", i);
        say_with_value(0, line, 256 * KIB);
    }
    assert_non_null(
        strstr(ask("lcommit s 16\r\n"),
               "STORED\r\nSERVER_ERROR too many bytes for one commit\r\nCOMMITTED\r\n"));
    restart();
    assert_int_equal(rig_count(rig, curr_items), 16);
}

static void write_two_laps(void)
{
    uint64_t until_lsn = rig->node->journal->tail_lsn + 2 * RIG_JOURNAL_BYTES;

    while (rig->node->journal->tail_lsn < until_lsn) {
        say_with_value(0, "set pin:churn 0 0", 256 * KIB);
        while (*ask("") == '\0')
            continue;
    }
}

TEST(outcomes_outlast_the_journal_and_downtime_but_not_their_time)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    for (int i = 0; i < 3000; i++)
        buffer_printf(&rig->peers[0].unsent, "lbegin %d\r\nldelete %d pin:k\r\nlcommit %d\r\n", i,
                      i, i);
    ask("");
    write_two_laps();
    let_pass(3600);
    restart();
    write_two_laps();
    restart();
    assert_reply("lcommit 0\r\nlresolve 2999 3600000\r\nlresolve never 3600000\r\n",
                 "COMMITTED\r\nCOMMITTED\r\nABORT\r\n");
    let_pass(12);
    write_two_laps();
    restart();
    assert_reply("lresolve 0 3620000\r\nlresolve recent 1000\r\n", "UNKNOWN\r\nABORT\r\n");
}

TEST(resolving_a_session_ends_it_and_keeps_it_from_starting_late)
{
    start_paused();
    assert_reply("lbegin s\r\nlset s pin:a 0 0 1\r\n1\r\nlresolve s 0\r\nlcommit s\r\n"
                 "lresolve late 0\r\nlbegin late\r\nmg pin:a\r\n",
                 "OK\r\nSTORED\r\nABORT\r\nABORT\r\nABORT\r\nCLIENT_ERROR session id has been "
                 "used\r\nEN\r\n");
}

TEST(an_abort_after_a_commit_that_failed_still_quarantines)
{
    start_paused();
    for (int i = 0; i < 60; i++)
        say_with_value(1, "set row:filler 0 0", 256 * KIB);
    rig_settle(rig);
    say(0, "set k 0 0 1\r\n1\r\nlbegin s ttl=60000\r\nldelete s k\r\n");
    say_with_value(0, "lset s row:k 0 0", 256 * KIB);
    ask("lvalidate s\r\nlcommit s\r\n");
    for (int i = 0; i < 2; i++) {
        let_pass(31);
        rig_settle(rig);
    }
    assert_reply("labort s\r\nget k\r\n", "SERVER_ERROR journal full\r\nOK\r\nEND\r\n");
}

TEST(commits_wait_while_too_many_outcomes_are_kept)
{
    start_rig(SMALL_NODE "[session]\noutcomes_max = 1024\noutcome_time = 1s\n", true);
    for (int i = 0; i <= 1024; i++)
        buffer_printf(&rig->peers[0].unsent, "lbegin %d ttl=9000\r\nlcommit %d\r\n", i, i);
    ask("");
    assert_int_equal(rig_count(rig, sessions_committed), 1024);
    let_pass(3);
    assert_reply("", "COMMITTED\r\n");
}

TEST(the_time_that_a_resolve_was_parked_counts_towards_its_age)
{
    start_paused();
    ask("lbegin s\r\nlwrite s log 3 k\r\n[1]\r\nlcommit s\r\n");
    assert_reply("mg k\r\nlresolve s 0\r\n", "");
    let_pass(15);
    assert_reply_to(1, "lbegin later\r\nlcommit later\r\n", "OK\r\nCOMMITTED\r\n");
    drain();
    assert_heard(0, "EN\r\nUNKNOWN\r\n");
}

TEST(what_is_computed_from_an_unsafe_commit_is_not_shown_either)
{
    start_paused();
    say(0, "lbegin s\r\nlset s k 0 0 1\r\n1\r\nldelete s pin:a\r\nlcommit s\r\nincr k 1\r\n");
    say(1, "mg k v\r\n");
    run_workers();
    assert_heard(1, "");
    assert_reply_to(1, "", "VA 1\r\n2\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(an_abort_after_a_commit_that_failed_still_quarantines),
        RIG_TEST(a_commit_is_one_record_and_its_outcome_waits_for_it),
        RIG_TEST(a_bad_statement_is_refused_at_once),
        RIG_TEST(a_miss_on_an_affected_key_waits_for_the_drain_however_the_value_went),
        RIG_TEST(a_named_row_is_changed_by_the_statement_alone),
        RIG_TEST(a_miss_goes_on_once_the_latest_commit_on_its_key_is_served),
        RIG_TEST(a_held_key_never_misses_and_is_never_filled),
        RIG_TEST(a_discarded_commits_keys_are_dropped_but_no_pending_write_is),
        RIG_TEST(an_append_costs_its_own_bytes_even_if_its_base_is_evicted_meanwhile),
        RIG_TEST(a_commit_has_a_stated_size),
        RIG_TEST(outcomes_outlast_the_journal_and_downtime_but_not_their_time),
        RIG_TEST(resolving_a_session_ends_it_and_keeps_it_from_starting_late),
        RIG_TEST(commits_wait_while_too_many_outcomes_are_kept),
        RIG_TEST(the_time_that_a_resolve_was_parked_counts_towards_its_age),
        RIG_TEST(what_is_computed_from_an_unsafe_commit_is_not_shown_either),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
