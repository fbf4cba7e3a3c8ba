/* libweir against a scripted peer, for what a sound node never says, and for the sanitizers. */
#include "unit/unit.h"
#include "weir/weir.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define HANG_UP ""
#define GREETING "lrenew libweir\r\n", "ABORT\r\n"

static struct {
    char folder[32];
    struct sockaddr_un address;
    int listener;
    pthread_t thread;
    const char *const *script; /* pairs: the text to wait for, and the answer to it */
    char heard[4096];
    weir_client *client;
} peer;

static void *play(void *unused)
{
    size_t length = 0;
    int fd = -1;

    for (const char *const *step = peer.script; *step != NULL; step += 2) {
        const char *start = peer.heard + length;

        if (fd < 0)
            fd = accept(peer.listener, NULL, NULL);
        /* It reads on to the end of the line. */
        while ((strstr(start, step[0]) == NULL || peer.heard[length - 1] != '\n') &&
               length < sizeof(peer.heard) - 1 && read(fd, &peer.heard[length], 1) == 1)
            length++;
        for (const char *byte = step[1]; *byte != '\0'; byte++)
            send(fd, byte, 1, MSG_NOSIGNAL);
        if (step[1][0] == '\0' || step[2] == NULL) {
            close(fd);
            fd = -1;
        }
    }
    shutdown(peer.listener, SHUT_RDWR);
    return unused;
}

static weir_session *begin(const char *const *script)
{
    char configuration[160];
    weir_session *session;

    memset(&peer, 0, sizeof(peer));
    memcpy(peer.folder, "/tmp/weir-XXXXXX", sizeof("/tmp/weir-XXXXXX"));
    assert_non_null(mkdtemp(peer.folder));
    peer.address.sun_family = AF_UNIX;
    snprintf(peer.address.sun_path, sizeof(peer.address.sun_path), "%s/peer", peer.folder);
    peer.listener = socket(AF_UNIX, SOCK_STREAM, 0);
    assert_int_equal(bind(peer.listener, (void *)&peer.address, sizeof(peer.address)), 0);
    assert_int_equal(listen(peer.listener, 1), 0);
    peer.script = script;
    assert_int_equal(pthread_create(&peer.thread, NULL, play, NULL), 0);

    snprintf(configuration, sizeof(configuration), "--SOCKET=\"%s\" --POLL-TIMEOUT=60000",
             peer.address.sun_path);
    assert_int_equal(weir_open(configuration, &peer.client), WEIR_OK);
    assert_int_equal(weir_session_begin(peer.client, &session), WEIR_OK);
    return session;
}

#define BEGIN(...) begin((const char *const[]){__VA_ARGS__, NULL})

static void end(weir_session *session, const char *message)
{
    pthread_join(peer.thread, NULL);
    close(peer.listener);
    weir_session_end(session);
    if (strstr(weir_message(peer.client), message) == NULL)
        fail_msg("the message is: %s", weir_message(peer.client));
    weir_close(peer.client);
    unlink(peer.address.sun_path);
    rmdir(peer.folder);
}

TEST(replies_may_come_a_byte_at_a_time)
{
    weir_item items[] = {{.key = "a"}, {.key = "b"}};
    weir_session *session =
        BEGIN(GREETING, "lget", "OK\r\nVALUE a 7 5\r\nEND\r\n\r\nLEASE b\r\nEND\r\n");

    assert_int_equal(weir_session_get(session, WEIR_SHARED, items, 2), WEIR_OK);
    assert_string_equal(items[0].value, "END\r\n");
    assert_int_equal(items[0].flags, 7);
    assert_null(items[1].value);
    end(session, "");
}

TEST(a_reply_that_does_not_fit_gives_no_values)
{
    static const char *const replies[] = {
        "OK\r\nVALUE b 0 1\r\nx\r\nEND\r\n",
        "OK\r\nVALUE a 0 1\r\nx\r\nLEASE a\r\n",
        "OK\r\nVALUE a 0 1\r\nxy\r\n",
        "OK\r\nVALUE a 4294967296 1\r\nx\r\n",
        "OK\r\nVALUE a 0 18446744073709551615\r\n",
        "OK\r\nEND\r\n",
        "COMMITTED\r\n",
    };

    for (size_t i = 0; i < sizeof(replies) / sizeof(replies[0]); i++) {
        weir_item item = {.key = "a"};
        weir_session *session = BEGIN(GREETING, "lget", replies[i]);

        assert_int_equal(weir_session_get(session, WEIR_SHARED, &item, 1), WEIR_PROTOCOL_ERROR);
        assert_null(item.value);
        assert_int_equal(weir_session_commit(session), WEIR_PROTOCOL_ERROR);
        end(session, "unexpected reply");
    }
}

TEST(a_peer_that_hangs_up_raises_no_signal)
{
    static char value[8 << 20];
    weir_session *session = BEGIN(GREETING, "lset", HANG_UP);

    weir_session_set(session, "k", value, sizeof(value), 0, 0);
    assert_int_equal(weir_session_renew(session), WEIR_DISCONNECTED);
    end(session, "connection");
}

TEST(an_error_at_commit_is_checked_with_the_server)
{
    static const struct {
        const char *answer;
        weir_status status;
        const char *message;
    } cases[] = {
        {"ABORT\r\n", WEIR_SERVER_ERROR, "lcommit: late"},
        {"COMMITTED\r\n", WEIR_OK, ""},
        {"UNKNOWN\r\n", WEIR_OUTCOME_UNKNOWN, "the server cannot tell"},
    };

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        weir_session *session = BEGIN(GREETING, "lcommit", "OK\r\nDELETED\r\nSERVER_ERROR late\r\n",
                                      "lresolve", cases[i].answer);

        weir_session_delete(session, "k");
        assert_int_equal(weir_session_commit(session), cases[i].status);
        end(session, cases[i].message);
    }
}

TEST(a_repeated_commits_abort_is_not_trusted)
{
    weir_session *session =
        BEGIN(GREETING, "lvalidate", "OK\r\nOK\r\n", "lcommit", HANG_UP, GREETING, "lcommit",
              "ABORT\r\n", "lresolve", "OK\r\nUNKNOWN\r\n");

    assert_int_equal(weir_session_validate(session), WEIR_OK);
    assert_int_equal(weir_session_commit(session), WEIR_OUTCOME_UNKNOWN);
    end(session, "the server closed the connection");
}

TEST(arguments_become_json)
{
    const weir_argument arguments[] = {
        weir_null(),    weir_boolean(true),           weir_integer(INT64_MIN),
        weir_real(0.5), weir_text_n("\"]\r\n\0é", 7), weir_text(NULL)};
    const char *keys[] = {"a", "b"};
    weir_session *session = BEGIN(GREETING, "lrenew", "OK\r\nSTORED\r\nOK\r\n");

    weir_session_write(session, "add", arguments, 6, keys, 2);
    assert_int_equal(weir_session_renew(session), WEIR_OK);
    assert_int_equal(weir_session_write(session, "add",
                                        (weir_argument[]){weir_null(), weir_real(NAN)}, 2, NULL, 0),
                     WEIR_INVALID);
    end(session, "argument 2");
    assert_non_null(strstr(peer.heard, " add 59 a b\r\n[null,true,-9223372036854775808,0.5,"
                                       "\"\\\"]\\r\\n\\u0000é\",null]\r\n"));
}

#define MISS "OK\r\nLEASE k\r\n"
#define ORIGIN "PENDING 00000000000000ab main\r\n"
#define AT(lsn) "STATEMENT " #lsn " s 2\r\n[]\r\n"

static weir_pending *get_pending(weir_session *session, weir_status status)
{
    weir_pending *pending;

    assert_int_equal(
        weir_session_get_pending(session, WEIR_SHARED, &(weir_item){.key = "k"}, &pending), status);
    assert_int_equal(pending != NULL, status == WEIR_OK);
    return pending;
}

TEST(pending_statements_come_with_typed_arguments)
{
    const char *reply =
        MISS ORIGIN "STATEMENT 8 add 32\r\n[null,true,-7,0.5,\"a\\u0000b\",\"\"]\r\nEND\r\n";
    weir_session *session = BEGIN(GREETING, "lpending", reply);
    weir_pending *pending = get_pending(session, WEIR_OK);
    const weir_statement *statement = weir_pending_next(pending);
    const weir_argument *arguments = statement->arguments;

    assert_string_equal(weir_pending_journal(pending), "00000000000000ab");
    assert_string_equal(weir_pending_database(pending), "main");
    assert_string_equal(statement->name, "add");
    assert_int_equal(statement->argument_count, 6);
    assert_int_equal(arguments[0].type, WEIR_TYPE_NULL);
    assert_true(arguments[1].type == WEIR_TYPE_BOOLEAN && arguments[1].integer == 1);
    assert_true(arguments[2].type == WEIR_TYPE_INTEGER && arguments[2].integer == -7);
    assert_true(arguments[3].type == WEIR_TYPE_REAL && arguments[3].real == 0.5);
    assert_int_equal(arguments[4].length, 3);
    assert_memory_equal(arguments[4].text, "a\0b", 4);
    assert_string_equal(arguments[5].text, "");
    assert_null(weir_pending_next(pending));
    end(session, "");
}

TEST(statements_that_any_lane_has_applied_are_skipped)
{
    weir_session *session =
        BEGIN(GREETING, "lpending",
              MISS ORIGIN AT(8) AT(16) AT(24) AT(24) AT(32) AT(32) AT(48) AT(64) AT(72) "END\r\n");
    weir_pending *pending = get_pending(session, WEIR_OK);

    assert_int_equal(weir_pending_skip_applied(pending, 0, NULL), WEIR_OK);
    assert_int_equal(weir_pending_skip_applied(pending, 16, "0,10,8"), WEIR_OK);
    assert_int_equal(weir_pending_skip_applied(pending, 8, "38,"), WEIR_OK);
    for (const int *lsn = (const int[]){24, 24, 48, 72, 0}; *lsn != 0; lsn++)
        assert_int_equal(weir_pending_next(pending)->lsn, *lsn);
    assert_null(weir_pending_next(pending));
    assert_int_equal(weir_pending_skip_applied(pending, 8, "8,G"), WEIR_INVALID);
    assert_int_equal(weir_session_fill(session, "k", "", 0, 0, 0), WEIR_INVALID);
    end(session, "ahead is not a list");
}

TEST(a_list_that_makes_no_sense_is_not_handed_out)
{
    static const char *const replies[] = {
        MISS AT(8),
        MISS ORIGIN ORIGIN,
        MISS "PENDING ab\r\n",
        MISS ORIGIN AT(16) AT(8),
        MISS ORIGIN "STATEMENT 8 s 2\r\n{}\r\n",
        MISS ORIGIN "STATEMENT 8 s 4\r\n[[]]\r\n",
        MISS ORIGIN "STATEMENT s 2\r\n",
        ("OK\r\nVALUE k 0 0\r\n\r\n" ORIGIN),
    };

    for (size_t i = 0; i < sizeof(replies) / sizeof(replies[0]); i++) {
        weir_session *session = BEGIN(GREETING, "lpending", replies[i]);

        get_pending(session, WEIR_PROTOCOL_ERROR);
        end(session, "unexpected reply");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(replies_may_come_a_byte_at_a_time),
        cmocka_unit_test(a_reply_that_does_not_fit_gives_no_values),
        cmocka_unit_test(a_peer_that_hangs_up_raises_no_signal),
        cmocka_unit_test(an_error_at_commit_is_checked_with_the_server),
        cmocka_unit_test(a_repeated_commits_abort_is_not_trusted),
        cmocka_unit_test(arguments_become_json),
        cmocka_unit_test(pending_statements_come_with_typed_arguments),
        cmocka_unit_test(statements_that_any_lane_has_applied_are_skipped),
        cmocka_unit_test(a_list_that_makes_no_sense_is_not_handed_out),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
