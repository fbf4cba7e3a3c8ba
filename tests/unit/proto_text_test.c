#include "base/bytes.h"
#include "proto/line.h"
#include "unit/transcript.h"

#define HIT(key) "VALUE " key " 4294967295 2\r\n42\r\n"
#define BAD_FORMAT "CLIENT_ERROR bad command line format\r\n"
#define TOO_LARGE "SERVER_ERROR object too large for cache\r\n"

TEST(retrievals)
{
    CHECK("get k\r\n", "get k +value;", HIT("k") "END\r\n");
    CHECK("get m\r\nget m\n", "get m +value;get m +value;", "END\r\nEND\r\n");
    CHECK("  get  a m  b \r\n", "get a +value +more;get m +value +more;get b +value;",
          HIT("a") HIT("b") "END\r\n");
    CHECK("gets k m\r\n", "get k +value +more;get m +value;",
          "VALUE k 4294967295 2 18446744073709551615\r\n42\r\nEND\r\n");
    CHECK("gat -1 m m\r\nget m m\r\n",
          "get m T-1 +value +touch +more;get m T-1 +value +touch;get m +value +more;get m +value;",
          "END\r\nEND\r\n");
    CHECK("get " KEY_250 "\r\n", "get " KEY_250 " +value;", HIT(KEY_250) "END\r\n");
    CHECK("get a\tb\xff\r\n", "get a\tb\xff +value;", HIT("a\tb\xff") "END\r\n");
    CHECK("get m m\0 c\r\n", "get m +value +more;get m +value;", "END\r\n");
    CHECK("get e\r\n", "get e +value;", "SERVER_ERROR broken\r\n");
    CHECK("gat 0\r\n", "", "END\r\n");
    CHECK("gat x k\r\n", "", "CLIENT_ERROR invalid exptime argument\r\n");
    CHECK("get a k" KEY_250 "\r\nget k" KEY_250 "\r\n", "", BAD_FORMAT BAD_FORMAT);
}

TEST(stores)
{
    CHECK("set k 1 2 3\r\na\r\n\r\n", "store k =a\r\n F1 T2;", "STORED\r\n");
    CHECK("set k 4294967295 -1 +0\n\r\n", "store k F4294967295 T-1;", "STORED\r\n");
    CHECK("set k 0 0 1 noreply\r\na\r\nget m\r\n", "store k =a;get m +value;", "END\r\n");
    CHECK("add n 0 0 1\r\na\r\nreplace k 0 0 1 x\r\nb\r\n", "store add n =a;store replace k =b;",
          "NOT_STORED\r\nSTORED\r\n");
    CHECK("append o 0 0 1\r\na\r\nprepend k 0 0 1\r\nb\r\n",
          "store append o =a;store prepend k =b;",
          "SERVER_ERROR out of memory storing object\r\nSTORED\r\n");
    CHECK("cas x 0 0 1 18446744073709551615\r\na\r\ncas m 0 0 0 0\r\n\r\n",
          "store x =a C18446744073709551615 +cas;store m C0 +cas;", "EXISTS\r\nNOT_FOUND\r\n");
    CHECK("set k 0 0 2048\r\n" VALUE_2048 "\r\n", "store k =" VALUE_2048 ";", "STORED\r\n");
}

TEST(bad_stores)
{
    CHECK("set k 0 0 1\r\nabc\r\n", "", "CLIENT_ERROR bad data chunk\r\nERROR\r\n");
    CHECK("set k 0 0\r\nset k 0 0 1 a b\r\n", "", "ERROR\r\nERROR\r\n");
    CHECK("set k -1 0 1\r\nset k 0 1x 1\r\nset k 0 0 -1\r\n", "", BAD_FORMAT BAD_FORMAT BAD_FORMAT);
    CHECK("set k 0 0 2147483646\r\nset k 0 0 4294967297\r\n", "", BAD_FORMAT BAD_FORMAT);
    CHECK("cas k 0 0 1 18446744073709551616\r\n", "", BAD_FORMAT);
    CHECK("set k x 0 1 noreply\r\n", "", "");
    CHECK("set k 0 0 2049\r\n" VALUE_2048 "!\r\nmn\r\n", "oversized k;", TOO_LARGE "MN\r\n");
    CHECK("cas k 0 0 2049 1\r\n" VALUE_2048 "!\r\n", "oversized replace k;", TOO_LARGE);
}

TEST(updates)
{
    CHECK("delete k\r\ndelete m 0\r\ndelete k 0 noreply\r\ndelete noreply\r\n",
          "delete k;delete m;delete k;delete noreply;", "DELETED\r\nNOT_FOUND\r\nNOT_STORED\r\n");
    CHECK("delete k 1\r\n", "",
          "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n");
    CHECK("incr k 18446744073709551615\r\ndecr m 1\r\nincr k 1 noreply\r\n",
          "incr k D18446744073709551615;decr m D1;incr k D1;", "42\r\nNOT_FOUND\r\n");
    CHECK("incr t 1\r\nincr k 0.2\r\n", "incr t D1;",
          "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
          "CLIENT_ERROR invalid numeric delta argument\r\n");
    CHECK("touch k -1\r\ntouch m 5\r\n", "get k T-1 +touch;get m T5 +touch;",
          "TOUCHED\r\nNOT_FOUND\r\n");
}

TEST(other_commands)
{
    CHECK("version\r\n", "", "VERSION 1.6.18\r\n");
    CHECK("stats \r\nstats items\r\n", "stats;stats =items;",
          "STAT pid 1\r\nEND\r\nSTAT pid 1\r\nEND\r\n");
    CHECK("flush_all\r\nflush_all 9 noreply\r\nflush_all noreply\r\n", "flush;flush T9;flush;",
          "OK\r\n");
    CHECK("verbosity 2\r\nverbosity x\r\n", "verbosity F2;", "OK\r\n" BAD_FORMAT);
    CHECK("lru_crawler metadump all\r\nlru_crawler metadump 2,1\r\nlru_crawler metadump 2\r\n",
          "metadump;metadump;", "END\r\nEND\r\nEND\r\n");
    CHECK("lru_crawler metadump 1,64\r\n", "", "BADCLASS invalid class id\r\n");
    CHECK("stats cachedump 1 5\r\nstats cachedump 2 0\r\nstats cachedump 64 0\r\n", "cachedump F5;",
          "END\r\nEND\r\nCLIENT_ERROR Illegal slab id\r\n");
    CHECK("\n\r\n \r\nGET k\r\nget\r\n", "", "ERROR\r\nERROR\r\nERROR\r\nERROR\r\nERROR\r\n");
    CHECK_CLOSES("mn\r\nquit\r\nflush_all\r\n", "", "MN\r\n");
    CHECK_CLOSES("POST / HTTP/1.1\r\n\r\nflush_all\r\n", "", "");
    CHECK_CLOSES("set " TIMES_10(TIMES_10(KEY_250)) " 0 0 1\r\na\r\n", "",
                 "CLIENT_ERROR line too long\r\n");
}

TEST(multiappends)
{
    CHECK("multiappend 2\r\na 3\r\nx\r\n\r\nb 0\r\n\r\nmn\r\n", "multiappend a=x\r\n b=;",
          "STORED\r\nMN\r\n");
    CHECK("multiappend 1 noreply\r\na 1\r\nx\r\n", "multiappend a=x;", "");
    CHECK("multiappend 0\r\nmn\r\n", "", BAD_FORMAT "MN\r\n");
}

TEST(the_data_of_a_bad_multiappend_is_never_a_command)
{
#define FLUSH_PART "k 11\r\n\r\nflush_all\r\n"
    CHECK("multiappend 3\r\n" FLUSH_PART "k" KEY_250 " 4\r\nquit\r\n" FLUSH_PART "mn\r\n", "",
          BAD_FORMAT "MN\r\n");
    CHECK("multiappend 2\r\nk 2049\r\n" VALUE_2048 "!\r\n" FLUSH_PART "mn\r\n", "",
          TOO_LARGE "MN\r\n");
    CHECK_CLOSES("multiappend x\r\n" FLUSH_PART, "", BAD_FORMAT);
    CHECK_CLOSES("multiappend\r\n" FLUSH_PART, "", BAD_FORMAT);
    CHECK_CLOSES("multiappend 1 x\r\n" FLUSH_PART, "", BAD_FORMAT);
    CHECK_CLOSES("multiappend 2 noreply\r\nk\r\n" FLUSH_PART, "", BAD_FORMAT);
    CHECK_CLOSES("multiappend 2\r\nk 1\r\nab\r\n" FLUSH_PART, "",
                 "CLIENT_ERROR bad data chunk\r\n");
    CHECK_CLOSES("multiappend 2\r\nk 2049\r\n" VALUE_2048 "!!\r\n" FLUSH_PART, "", TOO_LARGE);
    CHECK_CLOSES("multiappend 2\r\nk 2049\r\n" VALUE_2048 "!\r\nk -1\r\nflush_all\r\n", "",
                 TOO_LARGE);
}

/* Converses with `head`, `count` times `part`, and `tail`. */
static void converse_at_length(struct conversation *talk, const char *head, size_t count,
                               const char *part, const char *tail)
{
    char *input = malloc(strlen(head) + count * strlen(part) + strlen(tail) + 1);

    require(input != NULL);

    char *end = stpcpy(input, head);

    for (size_t i = 0; i < count; i++)
        end = stpcpy(end, part);
    converse(talk, (struct span){input, (size_t)(stpcpy(end, tail) - input)});
    free(input);
}

static void finish(struct conversation *talk, const char *replies)
{
    assert_spans_equal(buffer_span(&talk->replies), span_of(replies), SPAN("(long)"));
    conversation_free(talk);
}

/* A parser that started over at every piece would need minutes for these. */
TEST(long_requests_in_small_pieces)
{
    struct conversation get = {.piece_bytes = 8};
    struct conversation append = {.piece_bytes = 5};

    converse_at_length(&get, "get", 10000, " m" TIMES_10("123456789012345678901234"), "\r\n");
    assert_int_equal(buffer_length(&get.requests), 10000 * (241 + 18) - 6);
    finish(&get, "END\r\n");

    converse_at_length(&append, "multiappend 4096\r\n", 4096, KEY_250 " 1\r\na\r\n", "");
    assert_int_equal(buffer_length(&append.requests), 12 + 4096 * 253);
    finish(&append, "STORED\r\n");
}

TEST(what_is_past_a_limit_is_not_buffered)
{
    struct conversation value = {.piece_bytes = 4096};
    struct conversation parts = value;
    struct conversation bytes = value;
    struct conversation line = {.piece_bytes = MIB};

    converse_at_length(&value, "set k 0 0 2048000\r\n", 1000, VALUE_2048, "\r\nmn\r\n");
    assert_int_equal(value.buffered_bytes_max, 4096);
    finish(&value, TOO_LARGE "MN\r\n");

    converse_at_length(&parts, "multiappend 4097\r\n", 4097, "k 4\r\nquit\r\n", "mn\r\n");
    assert_in_range(parts.buffered_bytes_max, 4096, 4200);
    finish(&parts, "CLIENT_ERROR too many parts\r\nMN\r\n");

    converse_at_length(&bytes, "multiappend 4000\r\n", 4000, "k 2048\r\n" VALUE_2048 "\r\n",
                       "mn\n");
    assert_in_range(bytes.buffered_bytes_max, 4 * MIB, 4 * MIB + 64 * KIB);
    finish(&bytes, TOO_LARGE "MN\r\n");

    converse_at_length(&line, "get", 80000, " " KEY_250, "\r\n");
    assert_int_equal(line.buffered_bytes_max, 16 * MIB);
    assert_true(line.is_closed);
    finish(&line, "CLIENT_ERROR line too long\r\n");
}

TEST(short_copies_comparisons_and_searches_match_the_plain_ones)
{
    char from[140];
    char to[sizeof(from)];

    for (size_t length = 0; length < sizeof(from); length++) {
        for (size_t i = 0; i < sizeof(from); i++)
            from[i] = (char)('!' + i);
        memset(to, 0, sizeof(to));
        assert_ptr_equal(bytes_copy(to, from, length), to + length);
        assert_true(memcmp(to, from, length) == 0 && to[length] == 0);
        assert_true(bytes_equal(to, from, length));
        assert_ptr_equal(find_low_byte(to, to + length), to + length);
        for (size_t at = 0; at < length; at++) {
            to[at] = (char)(at % (' ' + 1));
            assert_false(bytes_equal(to, from, length));
            assert_ptr_equal(find_low_byte(to, to + length), to + at);
            to[at] = from[at];
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(retrievals),
        cmocka_unit_test(stores),
        cmocka_unit_test(bad_stores),
        cmocka_unit_test(updates),
        cmocka_unit_test(other_commands),
        cmocka_unit_test(multiappends),
        cmocka_unit_test(the_data_of_a_bad_multiappend_is_never_a_command),
        cmocka_unit_test(long_requests_in_small_pieces),
        cmocka_unit_test(what_is_past_a_limit_is_not_buffered),
        cmocka_unit_test(short_copies_comparisons_and_searches_match_the_plain_ones),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
