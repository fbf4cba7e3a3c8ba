/* Sessions on cache keys: versions, conflicts, fills and expiry. */
#include "unit/rig_fixture.h"

#define ONE(key) "VALUE " key " 0 1\r\n1\r\n"

/* Session "old" is on peer 0, and "young" on peer 1. The keys a and b are 1. */
static void start_two_sessions(void)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    ask("set a 0 0 1\r\n1\r\nset b 0 0 1\r\n1\r\nlbegin old\r\n");
    assert_reply_to(1, "lbegin young\r\n", "OK\r\n");
}

TEST(pending_versions_are_private_until_the_commit)
{
    start_two_sessions();
    assert_reply(
        "lincr old a 41\r\nldecr old a 2\r\nlappend old a 0 0 1\r\n!\r\nldelete old b\r\n"
        "lset old c 7 0 1\r\nx\r\nlmultiappend old 2\r\nc 1\r\ny\r\nd 1\r\nz\r\n"
        "lappend old b 0 0 1\r\n!\r\nlincr old e 1\r\n",
        "42\r\n40\r\nSTORED\r\nDELETED\r\nSTORED\r\nSTORED\r\nNOT_STORED\r\nNOT_FOUND\r\n");
    assert_reply("lget old S a b c\r\n",
                 "VALUE a 0 3\r\n40!\r\nLEASE b\r\nVALUE c 7 2\r\nxy\r\nEND\r\n");
    assert_reply_to(1, "get a b c d\r\n", ONE("a") ONE("b") "END\r\n");
    assert_reply("lcommit old 8\r\nlcommit old\r\nlget old S a\r\nget a b c d\r\n",
                 "COMMITTED\r\nCOMMITTED\r\nABORT\r\n"
                 "VALUE a 0 3\r\n40!\r\nVALUE c 7 2\r\nxy\r\nVALUE d 0 1\r\nz\r\nEND\r\n");
    assert_reply("lbegin old\r\nlbegin young\r\n", "CLIENT_ERROR session id has been used\r\n"
                                                   "CLIENT_ERROR session id has been used\r\n");
    assert_reply_to(1, "lset young a 0 0 1\r\n9\r\nlabort young\r\nlcommit young\r\nmg a s\r\n",
                    "STORED\r\nOK\r\nABORT\r\nHD s3\r\n");
    assert_int_equal(rig->node->sessions.memory_bytes, 0);
}

TEST(the_younger_waits_and_the_older_wins)
{
    start_two_sessions();
    assert_reply("lset old a 0 0 1\r\n2\r\n", "STORED\r\n");
    assert_reply_to(1, "lget young X b a\r\n", "");
    assert_reply("lget old S b\r\n", ONE("b") "END\r\n");
    assert_heard(1, "ABORT\r\n");
    assert_reply_to(1, "lbegin next\r\nlget next S b a\r\n", "OK\r\n");
    assert_reply("lcommit old\r\n", "COMMITTED\r\n");
    assert_heard(1, ONE("b") "VALUE a 0 1\r\n2\r\nEND\r\n");
}

TEST(a_validated_session_is_waited_for_and_takes_no_more_leases)
{
    start_two_sessions();
    assert_reply_to(1, "lget young X a\r\nlvalidate young\r\n", ONE("a") "END\r\nOK\r\n");
    assert_reply("lget old S a\r\n", "");
    assert_reply_to(1, "lget young S b\r\nlset young a 0 0 1\r\n2\r\nlcommit young 1\r\n",
                    "CLIENT_ERROR a validated session can take no further lease\r\n"
                    "STORED\r\nCOMMITTED\r\n");
    assert_heard(0, "VALUE a 0 1\r\n2\r\nEND\r\n");
}

TEST(a_retry_keeps_its_age_and_a_client_can_ask_to_back_off)
{
    start_two_sessions();
    ask("lget old X a\r\n");
    assert_reply_to(1,
                    "lbegin shy nowait\r\nlget shy S b a\r\nlset shy a 0 0 0\r\n\r\nlrenew shy\r\n",
                    "OK\r\nBACKOFF\r\nBACKOFF\r\nOK\r\n");
    assert_reply_to(1, "lcommit shy 1\r\n", "ABORT\r\n");
    assert_reply_to(1, "lbegin again age=500\r\nlget again X a\r\n", "OK\r\n" ONE("a") "END\r\n");
    assert_reply("lcommit old\r\n", "ABORT\r\n");
}

TEST(every_plain_write_waits_its_turn_and_later_readers_queue_behind_it)
{
    static const char *const writes[] = {
        "set a 0 0 1\r\n1\r\n", "incr a 0\r\n", "touch a 0\r\n",
        "ms a 1\r\n1\r\n",      "ma a D0\r\n",  "multiappend 1\r\na 0\r\n\r\n",
    };
    char request[128];

    start_two_sessions();
    for (size_t i = 0; i < ARRAY_LENGTH(writes); i++) {
        snprintf(request, sizeof(request), "lbegin r%zu\r\nlget r%zu S a\r\n", i, i);
        ask(request);
        assert_reply_to(1, writes[i], "");
        snprintf(request, sizeof(request), "lbegin q%zu\r\nlget q%zu S a\r\nlabort q%zu\r\n", i, i,
                 i);
        assert_reply_to(2, request, "OK\r\n");
        snprintf(request, sizeof(request), "lcommit r%zu\r\n", i);
        assert_reply(request, "COMMITTED\r\n");
        assert_string_not_equal(heard(1), "");
        assert_heard(2, ONE("a") "END\r\nOK\r\n");
    }
}

TEST(one_session_fills_a_miss_and_the_others_wait_for_it)
{
    start_two_sessions();
    assert_reply_to(1, "lget young S k\r\n", "LEASE k\r\nEND\r\n");
    assert_reply("lfill old k 0 0 1\r\n2\r\nlget old S k\r\n", "NOT_STORED\r\n");
    assert_reply_to(1, "lfill young k 0 0 1\r\n1\r\nlfill young k 0 0 1\r\n3\r\n",
                    "STORED\r\nNOT_STORED\r\n");
    assert_heard(0, ONE("k") "END\r\n");
}

TEST(any_write_voids_the_right_to_fill_without_waiting)
{
    static const char *const writes[] = {
        "delete k\r\n",
        "incr k 1\r\n",
        "set k 0 -1 1\r\n1\r\n",
        "flush_all\r\n",
        "lbegin w\r\nldelete w k\r\nlcommit w\r\n",
        "",
    };

    start_two_sessions();
    for (size_t i = 0; i < ARRAY_LENGTH(writes); i++) {
        assert_reply("lbegin r\r\nlget r S k\r\n", "OK\r\nLEASE k\r\nEND\r\n");
        if (writes[i][0] == '\0')
            say_with_value(1, "set k 0 0", MIB);
        assert_string_not_equal(ask_as(1, writes[i]), "");
        assert_reply("lfill r k 0 0 1\r\n1\r\nget k\r\nlabort r\r\n",
                     "NOT_STORED\r\nEND\r\nOK\r\n");
    }
}

TEST(leases_expire_unless_they_are_renewed)
{
    start_two_sessions();
    ask("lset old a 0 0 1\r\n2\r\n");
    assert_reply_to(1, "lget young S a\r\n", "");
    for (int i = 0; i < 5; i++) {
        rig->now_ns += 600 * NS_PER_MS;
        assert_reply("lrenew old\r\n", "OK\r\n");
        rig->now_ns += 20 * NS_PER_MS;
        assert_reply_to(1, "", "");
    }
    for (int i = 0; i < 2; i++) {
        rig->now_ns += 600 * NS_PER_MS;
        rig_settle(rig);
    }
    assert_heard(1, ONE("a") "END\r\n");
    assert_reply("lcommit old\r\n", "ABORT\r\n");
    assert_int_equal(rig_count(rig, sessions_expired), 1);
}

TEST(a_wait_that_lasts_too_long_aborts_a_session_and_fails_a_plain_write)
{
    start_rig("request_timeout = 100ms\nitem_max = 256K\n", true);
    ask("lbegin a ttl=5000\r\nlget a X k\r\n");
    say(1, "lbegin b\r\nlget b S k\r\nlrenew b\r\n");
    assert_reply_to(2, "delete k\r\n", "");
    rig->now_ns += 200 * NS_PER_MS;
    assert_reply_to(1, "", "OK\r\nABORT\r\nABORT\r\n");
    assert_heard(2, "SERVER_ERROR timed out waiting for a lease\r\n");
}

static void assert_uncacheable_for_a_while(void)
{
    for (int i = 0; i < 2; i++) {
        assert_reply(
            "get a b\r\nlbegin r\r\nlget r S a\r\nlfill r a 0 0 1\r\n1\r\nlabort r\r\n"
            "set a 0 0 1\r\n1\r\nget a\r\n",
            ONE("b") "END\r\nOK\r\nLEASE a\r\nEND\r\nNOT_STORED\r\nOK\r\nSTORED\r\nEND\r\n");
        let_pass(i == 0 ? 9 : 2);
    }
    assert_reply("lbegin r\r\nlget r S a\r\nlfill r a 0 0 1\r\n1\r\nlabort r\r\n",
                 "OK\r\nLEASE a\r\nEND\r\nSTORED\r\nOK\r\n");
}

TEST(the_keys_of_a_validated_session_that_vanishes_are_quarantined)
{
    static const char *const validate =
        "lbegin v\r\nlget v S b\r\nlget v X a pin:p\r\nlvalidate v\r\n";

    start_two_sessions();
    ask("set pin:p 0 0 1\r\n1\r\n");
    ask(validate);
    let_pass(2);
    assert_uncacheable_for_a_while();

    ask(validate);
    assert_reply("labort v unsure\r\n", "OK\r\n");
    assert_uncacheable_for_a_while();

    ask(validate);
    restart();
    restart();
    ask("set b 0 0 1\r\n1\r\n");
    assert_uncacheable_for_a_while();
    assert_reply("get pin:p\r\n", ONE("pin:p") "END\r\n");
}

TEST(a_validated_session_that_ends_properly_leaves_no_quarantine)
{
    start_two_sessions();
    ask("lget old X a\r\nlvalidate old\r\nlabort old\r\n");
    ask_as(1, "ldelete young b\r\nlvalidate young\r\nlcommit young\r\n");
    assert_reply("get a\r\n", ONE("a") "END\r\n");
    restart();
    assert_reply("set a 0 0 1\r\n1\r\nset b 0 0 1\r\n1\r\nget a b\r\n",
                 "STORED\r\nSTORED\r\n" ONE("a") ONE("b") "END\r\n");
}

TEST(a_flush_spares_what_a_session_set_outright)
{
    start_two_sessions();
    ask("lincr old a 1\r\nlincr old b 1\r\nlset old b 0 0 1\r\n1\r\nflush_all\r\nlcommit old\r\n");
    assert_reply("get a b\r\n", ONE("b") "END\r\n");
}

TEST(limits_refuse_the_request_and_leave_the_session_as_it_was)
{
    start_rig(SMALL_NODE "[session]\nsessions_max = 2\nmemory = 1536K\n", true);
    assert_reply("lbegin a\r\nlbegin b ttl=60001\r\nlbegin b\r\nlbegin c\r\n",
                 "OK\r\nCLIENT_ERROR ttl is above session.lease_time_max\r\nOK\r\n"
                 "SERVER_ERROR too many sessions\r\n");
    for (int i = 0; i < SESSION_KEYS_MAX; i++)
        buffer_printf(&rig->peers[0].unsent, "lset a k%d 0 0 1\r\n1\r\n", i);
    ask("");
    say_with_value(0, "lset a k0 0 0", 250 * KIB);
    say_with_value(0, "lset a k1 0 0", 250 * KIB);
    say_with_value(0, "lset a k2 0 0", 250 * KIB);
    assert_reply("ldelete a more\r\nlcommit a\r\nmg k2 s\r\n",
                 "STORED\r\nSTORED\r\nSERVER_ERROR out of memory for sessions\r\n"
                 "SERVER_ERROR too many keys in the session\r\nCOMMITTED\r\nHD s1\r\n");
    assert_int_equal(rig_count(rig, curr_items), SESSION_KEYS_MAX);
}

TEST(a_commit_does_not_bring_back_what_was_flushed)
{
    start_two_sessions();
    assert_reply("lappend old a 0 0 1\r\n!\r\nlincr old b 1\r\nlset old pin:p 0 0 1\r\n1\r\n"
                 "flush_all\r\nlcommit old\r\nget a b pin:p\r\n",
                 "STORED\r\n2\r\nSTORED\r\nOK\r\nCOMMITTED\r\n" ONE("pin:p") "END\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_flush_spares_what_a_session_set_outright),
        RIG_TEST(pending_versions_are_private_until_the_commit),
        RIG_TEST(the_younger_waits_and_the_older_wins),
        RIG_TEST(a_validated_session_is_waited_for_and_takes_no_more_leases),
        RIG_TEST(a_retry_keeps_its_age_and_a_client_can_ask_to_back_off),
        RIG_TEST(every_plain_write_waits_its_turn_and_later_readers_queue_behind_it),
        RIG_TEST(one_session_fills_a_miss_and_the_others_wait_for_it),
        RIG_TEST(any_write_voids_the_right_to_fill_without_waiting),
        RIG_TEST(leases_expire_unless_they_are_renewed),
        RIG_TEST(a_wait_that_lasts_too_long_aborts_a_session_and_fails_a_plain_write),
        RIG_TEST(the_keys_of_a_validated_session_that_vanishes_are_quarantined),
        RIG_TEST(a_validated_session_that_ends_properly_leaves_no_quarantine),
        RIG_TEST(limits_refuse_the_request_and_leave_the_session_as_it_was),
        RIG_TEST(a_commit_does_not_bring_back_what_was_flushed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
