/* Nothing runs before a login, and a connection that has none costs little and does not last. */
#include "lobby.h"
#include "unit/rig_fixture.h"
#include "unit/scratch_file.h"

#define LOGIN "set any 0 0 10\r\nann secret\r\n"
#define UNAUTHENTICATED "CLIENT_ERROR unauthenticated\r\n"

static void start_guarded(void)
{
    static struct scratch_file users;
    char settings[1024];

    scratch_file_write(&users, SPAN("ann:secret\n"));
    snprintf(settings, sizeof(settings), "%s[auth]\nfile = %s\n", SMALL_NODE RIG_KEYSPACES,
             users.path);
    start_rig(settings, false);
}

TEST(no_kind_of_request_runs_before_a_login)
{
    static const char *const requests[] = {
        "get k\r\n",       "gets k\r\n",        "mg k v\r\n",      "md k\r\n",
        "delete k\r\n",    "incr k 1\r\n",      "flush_all\r\n",   "stats\r\n",
        "lbegin s\r\n",    "lget s X k\r\n",    "verbosity 2\r\n", "version\r\n",
        "add n 0 0 1\r\n", "multiappend 1\r\n", "ms k 1\r\n",
    };

    start_guarded();
    assert_reply_to(1, LOGIN "set k 0 0 1\r\n1\r\n", "STORED\r\nSTORED\r\n");
    for (size_t i = 0; i < ARRAY_LENGTH(requests); i++)
        assert_reply(requests[i], UNAUTHENTICATED);
    assert_reply_to(2, "set k 0 0 3\r\na b\r\nget k\r\n",
                    "CLIENT_ERROR authentication failure\r\n" UNAUTHENTICATED);
    assert_int_equal(rig_count(rig, cmd_get) + rig_count(rig, sessions_begun), 0);
    assert_reply(LOGIN "get any k\r\n", "STORED\r\nVALUE k 0 1\r\n1\r\nEND\r\n");
    assert_int_equal(rig_count(rig, auth_cmds), 3);
    assert_int_equal(rig_count(rig, auth_errors), 1);
}

TEST(a_login_may_be_cut_at_any_byte)
{
    const struct span input = SPAN("get k\r\n" LOGIN "get k\r\n");

    start_guarded();
    for (size_t i = 0; i < input.length; i++) {
        rig_send(rig, 0, (struct span){input.bytes + i, 1});
        run_workers();
    }
    assert_heard(0, UNAUTHENTICATED "STORED\r\nEND\r\n");
}

TEST(what_follows_a_login_is_free_of_its_limits)
{
    start_guarded();
    say(0, LOGIN);
    say_with_value(0, "set pin:k 0 0", 50 * LOBBY_BYTES_MAX);
    assert_reply("", "STORED\r\nSTORED\r\n");
    let_pass(3600);
    assert_reply("mn\r\n", "MN\r\n");
}

TEST(a_stranger_cannot_make_the_node_wait_for_much)
{
    start_guarded();
    assert_reply_to(0, "set k 0 0 100000\r\n", "");
    say(1, "get ");
    for (size_t sent_bytes = 4; sent_bytes < LOBBY_BYTES_MAX; sent_bytes += 4) {
        assert_false(rig->peers[1].was_closed);
        ask_as(1, "key ");
    }
    assert_true(rig->peers[0].was_closed && rig->peers[1].was_closed);
    assert_int_equal(rig_count(rig, connections_unauthenticated), 2);
}

TEST(a_connection_gets_only_so_many_tries)
{
    start_guarded();
    for (int i = 0; i < LOBBY_REQUESTS_MAX; i++)
        say(0, "set any 0 0 9\r\nann wrong\r\n");
    assert_null(strstr(ask(LOGIN), "STORED"));
    assert_true(rig->peers[0].was_closed);
    assert_int_equal(rig_count(rig, auth_cmds), LOBBY_REQUESTS_MAX);
}

TEST(a_stranger_is_reset_in_time_even_if_it_reads_nothing)
{
    start_guarded();
    rig->peers[1].is_deaf = true;
    ask_as(0, "se");
    ask_as(1, "set any 0 0 1\r\ntoo long\r\n");
    let_pass(29);
    rig_settle(rig);
    assert_false(rig->peers[0].was_closed || rig->peers[1].was_closed);
    let_pass(1);
    rig_settle(rig);
    assert_true(rig->peers[0].was_reset && rig->peers[1].was_reset);
    assert_int_equal(rig_count(rig, connections_unauthenticated), 2);
}

TEST(a_stranger_that_leaves_is_closed_at_once)
{
    start_guarded();
    ask("set any 0 0 10\r\nann");
    link_ended(&rig->peers[0].link);
    rig_settle(rig);
    assert_true(rig->peers[0].was_closed && !rig->peers[0].was_reset);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(no_kind_of_request_runs_before_a_login),
        RIG_TEST(a_login_may_be_cut_at_any_byte),
        RIG_TEST(what_follows_a_login_is_free_of_its_limits),
        RIG_TEST(a_stranger_cannot_make_the_node_wait_for_much),
        RIG_TEST(a_connection_gets_only_so_many_tries),
        RIG_TEST(a_stranger_is_reset_in_time_even_if_it_reads_nothing),
        RIG_TEST(a_stranger_that_leaves_is_closed_at_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
