#include "unit/transcript.h"

#define HIT(key) "VALUE " key " 4294967295 2\r\n42\r\n"
#define REFUSED(cause) "CLIENT_ERROR " cause "\r\n"
#define LONG_KEY REFUSED("key is longer than 250 bytes")
#define LONG_ID REFUSED("session id is longer than 32 bytes")
#define SET_USAGE REFUSED("usage: lset <sid> <key> <flags> <exptime> <bytes>")
#define TOO_LARGE "SERVER_ERROR object too large for cache\r\n"
#define ID_32 "0123456789abcdef0123456789abcdef"

TEST(beginnings_and_ends)
{
    CHECK("lbegin " ID_32 "\r\n", "lbegin @" ID_32 " D0 +session;", "OK\r\n");
    CHECK("lbegin s age=7 nowait ttl=50\r\n", "lbegin @s T50 D7 +session +no-wait;", "OK\r\n");
    CHECK("lbegin s age=0\r\n", "lbegin @s D1 +session;", "OK\r\n");
    CHECK("lrenew s\r\nlrenew A\r\n", "lrenew @s +session;lrenew @A +session;", "OK\r\nABORT\r\n");
    CHECK("lvalidate s\r\nlvalidate s 0\r\n", "lvalidate @s +session;lvalidate @s D0 +session;",
          "OK\r\nOK\r\n");
    CHECK("lcommit s 2\r\nlcommit E\r\n", "lcommit @s D2 +session;lcommit @E +session;",
          "COMMITTED\r\nSERVER_ERROR broken\r\n");
    CHECK("labort s\r\nlabort s unsure\r\n", "labort @s +session;labort @s +invalidate +session;",
          "OK\r\nOK\r\n");
    CHECK("lresolve s 9\r\nlresolve U 0\r\n", "lresolve @s D9 +session;lresolve @U D0 +session;",
          "COMMITTED\r\nUNKNOWN\r\n");
}

TEST(reads_and_fills)
{
    CHECK("lget s S a  m b\r\n", "lget @s a m b +value +session;",
          HIT("a") "LEASE m\r\n" HIT("b") "END\r\n");
    CHECK("lget B X a\n", "lget @B a +value +session +exclusive;", "BACKOFF\r\n");
    CHECK("lpending s X m\r\n", "lpending @s m +value +session +exclusive;",
          "LEASE m\r\nSTATEMENT 18446744073709551615 add 1\r\nm\r\nEND\r\n");
    CHECK("lfill s k 1 2 1\r\na\r\nlfill s n 0 0 0\r\n\r\n",
          "fill @s k =a F1 T2 +session;fill @s n +session;", "STORED\r\nNOT_STORED\r\n");
}

TEST(changes)
{
    CHECK("lset s k 1 -1 2\r\nab\r\n", "store @s k =ab F1 T-1 +session;", "STORED\r\n");
    CHECK("lappend s n 0 0 1\r\na\r\n", "store append @s n =a +session;", "NOT_STORED\r\n");
    CHECK("ldelete A k\r\n", "delete @A k +session;", "ABORT\r\n");
    CHECK("ldelete s k\r\n", "delete @s k +session;", "DELETED\r\n");
    CHECK("lincr s k 5\r\nldecr s m 1\r\n", "incr @s k D5 +session;decr @s m D1 +session;",
          "42\r\nNOT_FOUND\r\n");
    CHECK("lmultiappend s 2\r\na 1\r\nx\r\nb 0\r\n\r\n", "multiappend @s a=x b= +session;",
          "STORED\r\n");
    CHECK("lwrite s add 3 a b\r\n[1]\r\nlwrite B add 2\r\n[]\r\n",
          "lwrite @s add =[1] a b +session;lwrite @B add =[] +session;", "STORED\r\nBACKOFF\r\n");
}

TEST(an_oversized_block_is_no_set)
{
    CHECK("lset s k 0 0 2049\r\n" VALUE_2048 "!\r\nmn\r\n", "oversized replace @s k +session;",
          TOO_LARGE "MN\r\n");
    CHECK("lfill s k 0 0 2049\r\n" VALUE_2048 "!\r\n", "oversized replace @s k +session;",
          TOO_LARGE);
    CHECK("lwrite s add 2049 k\r\n" VALUE_2048 "!\r\n", "oversized replace @s add +session;",
          TOO_LARGE);
}

TEST(a_refusal_names_its_cause)
{
    CHECK("lrenew\r\n", "", REFUSED("usage: lrenew <sid>"));
    CHECK("lget s S\r\n", "", REFUSED("usage: lget <sid> S|X <key>..."));
    CHECK("lpending s S a b\r\n", "", REFUSED("usage: lpending <sid> S|X <key>"));
    CHECK("lincr s k 1 noreply\r\n", "", REFUSED("usage: lincr <sid> <key> <delta>"));
    CHECK("lbegin x" ID_32 "\r\n", "", LONG_ID);
    CHECK("lbegin s ttl=0\r\n", "", REFUSED("ttl must be 1 to 4294967295 milliseconds"));
    CHECK("lbegin s age=\r\n", "", REFUSED("age must be 0 to 4294967295 milliseconds"));
    CHECK("lbegin s wait\r\n", "",
          REFUSED("unknown option; lbegin takes nowait, ttl=<ms> and age=<ms>"));
    CHECK("lget s Q k\r\n", "", REFUSED("lease must be S or X"));
    CHECK("lget s S a\0 b\r\n", "", REFUSED("line has a zero byte"));
    CHECK("lget s S a k" KEY_250 "\r\nldelete s k" KEY_250 "\r\n", "", LONG_KEY LONG_KEY);
    CHECK("ldecr s k -1\r\n", "", REFUSED("invalid numeric delta argument"));
    CHECK("lcommit s 18446744073709551615\r\n", "", REFUSED("invalid count of changes"));
    CHECK("labort s sure\r\n", "", REFUSED("unknown option; labort takes unsure"));
    CHECK("lresolve s x\r\n", "", REFUSED("time must be 0 to 4294967295 milliseconds"));
}

TEST(the_block_of_a_refused_request_is_never_a_command)
{
    CHECK("lset s k x 0 4\r\nquit\r\nmn\r\n", "", REFUSED("invalid flags argument") "MN\r\n");
    CHECK("lfill s k 0 x 4\r\nquit\r\n", "", REFUSED("invalid exptime argument"));
    CHECK("lappend s k" KEY_250 " 0 0 4\r\nquit\r\n", "", LONG_KEY);
    CHECK("lset s k 0 0 4 noreply\r\nquit\r\n", "", SET_USAGE);
    CHECK("lwrite s add 4 k" KEY_250 "\r\nquit\r\n", "", LONG_KEY);
    CHECK("lwrite s k" KEY_250 " 4\r\nquit\r\n", "",
          REFUSED("statement name is longer than 250 bytes"));
    CHECK("lmultiappend x" ID_32 " 1\r\nk 4\r\nquit\r\nmn\r\n", "", LONG_ID "MN\r\n");
    CHECK("lmultiappend s 1 noreply\r\nk 4\r\nquit\r\n", "",
          REFUSED("usage: lmultiappend <sid> <count>"));

    CHECK_CLOSES("lset s two words 0 0 2\r\nmn\r\n", "", SET_USAGE);
    CHECK_CLOSES("lset k 0 0 2\r\nmn\r\n", "", SET_USAGE);
    CHECK_CLOSES("lset s k 0 0 1\r\nab\nmn\r\n", "", REFUSED("bad data chunk"));
    CHECK_CLOSES("lwrite s add k\r\nmn\r\n", "", REFUSED("invalid length or count"));
    CHECK_CLOSES("lmultiappend s x\r\nmn\r\n", "", REFUSED("invalid length or count"));
}

static void check_long_line(const char *start, size_t key_count, const char *end,
                            size_t reply_bytes)
{
    struct conversation talk = {.piece_bytes = 1000};
    char *input = malloc(key_count * sizeof(KEY_250) + 100);
    char *at = stpcpy(input, start);

    for (size_t i = 0; i < key_count; i++)
        at = stpcpy(at, " " KEY_250);
    stpcpy(at, end);
    converse(&talk, span_of(input));
    assert_int_equal(buffer_length(&talk.replies), reply_bytes);
    assert_int_equal(talk.unused_bytes, 0);
    assert_false(talk.is_closed);
    conversation_free(&talk);
    free(input);
}

TEST(a_line_holds_all_the_keys_of_a_session)
{
    size_t refusal_bytes = strlen(REFUSED("more than 4096 keys"));

    check_long_line("lget s S", 4096, "\r\n", 4096 * strlen(HIT(KEY_250)) + strlen("END\r\n"));
    check_long_line("lget s S", 4097, "\r\n", refusal_bytes);
    check_long_line("lwrite s add 2", 4096, "\r\n[]\r\n", strlen("STORED\r\n"));
    check_long_line("lwrite s add 4", 4097, "\r\nquit\r\n", refusal_bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(beginnings_and_ends),
        cmocka_unit_test(reads_and_fills),
        cmocka_unit_test(changes),
        cmocka_unit_test(an_oversized_block_is_no_set),
        cmocka_unit_test(a_refusal_names_its_cause),
        cmocka_unit_test(the_block_of_a_refused_request_is_never_a_command),
        cmocka_unit_test(a_line_holds_all_the_keys_of_a_session),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
