#include "unit/transcript.h"

#define CAS "18446744073709551615"
#define OPAQUE_32 "O1234567890123456789012345678901"

TEST(gets)
{
    CHECK("mg k\r\nmg m v\r\n", "get k +meta;get m +value +meta;", "HD\r\nEN\r\n");
    CHECK("mg k s v t c f h k Oab\r\n", "get k +value +meta;",
          "VA 2 s2 t100 c" CAS " f4294967295 h0 kk Oab\r\n42\r\n");
    CHECK("mg k  l  u Pa Lb \r\n", "get k +no-bump +access-time +meta;", "HD l3\r\n");
    CHECK("mg m s k " OPAQUE_32 "\r\n", "get m +meta;", "EN km " OPAQUE_32 "\r\n");
    CHECK("mg m q\r\nmg k q\r\nmg e q\r\nmn\r\n", "get m +meta;get k +meta;get e +meta;",
          "HD\r\nSERVER_ERROR broken\r\nMN\r\n");
    CHECK("mg w N30 R5\r\n", "get w N30 R5 +vivify +recache +meta;", "HD X W\r\n");
}

TEST(flags_take_effect_in_their_order)
{
    CHECK("mg k T100 t\r\nmg k t T100\r\n", "get k T100 +touch +meta;get k T100 +touch +meta;",
          "HD t100\r\nHD t7\r\n");
    CHECK("mg k N1 T2\r\nmg k T2 N1\r\n",
          "get k T2 N2 +touch +vivify +meta;get k T2 N1 +touch +vivify +meta;", "HD\r\nHD\r\n");
    CHECK("mg k R1 T2\r\n", "get k T2 R1 +touch +recache +meta +recache-first;", "HD\r\n");
}

TEST(base64_keys)
{
    CHECK("mg YQ== b k\r\nmg YSA= k b\r\nmg YQ0K b k\r\n",
          "get a +meta;get a  +meta;get a\r\n +meta;",
          "HD kYQ== b\r\nHD kYSA= b\r\nHD kYQ0K b\r\n");
    CHECK("mg +/+/ b k\r\n", "get \xfb\xff\xbf +meta;", "HD k+/+/ b\r\n");
    CHECK("mg YQ= b\r\nmg ==== b\r\n", "",
          "CLIENT_ERROR error decoding key\r\nCLIENT_ERROR error decoding key\r\n");
}

TEST(sets)
{
    CHECK("ms k 1 F5 T9 c k O1\r\na\r\n", "store k =a F5 T9 +meta;", "HD c" CAS " kk O1\r\n");
    CHECK("ms k 0 q\r\n\r\nms n 0 q ME c\r\n\r\n", "store k +meta;store add n +meta;", "NS c0\r\n");
    CHECK("ms x 1 MR C7 I\r\na\r\n", "store x =a C7 +cas +invalidate +meta;", "EX\r\n");
    CHECK("ms k 1 MA C7 I\r\na\r\nms k 1 MP C0\r\na\r\n",
          "store append k =a C7 +cas +meta;store prepend k =a +meta;", "HD\r\nHD\r\n");
    CHECK("ms k 1 q\r\nabc", "", "CLIENT_ERROR bad data chunk\r\n");
    CHECK("ms k 2049 q MA\r\n" VALUE_2048 "!\r\n", "oversized k;",
          "SERVER_ERROR object too large for cache\r\n");
    CHECK("ms k 4 MX q\r\nquit\r\nms k 4 !\r\nquit\r\nmn\r\n", "",
          "CLIENT_ERROR invalid mode for ms M token\r\nCLIENT_ERROR invalid flag\r\nMN\r\n");
}

TEST(deletes_and_arithmetic)
{
    CHECK("md k q\r\nmd m q O1\r\nmd x C0 c\r\n",
          "delete k +meta;delete m +meta;delete x C0 +cas +meta;", "NF O1\r\nEX\r\n");
    CHECK("md k I T30\r\n", "delete k T30 +touch +invalidate +meta;", "HD\r\n");
    CHECK("ma k\r\nma k q v\r\n", "incr k D1 +meta;incr k D1 +value +meta;", "HD\r\n");
    CHECK("ma k M- D5 N0 J9 v t c s\r\n", "decr k N0 D5 J9 +value +vivify +meta;",
          "VA 2 t100 c" CAS "\r\n42\r\n");
    CHECK("me k\r\nme bQ== b\r\n",
          "get k +access-time +meta +inspect;get m +access-time +meta +inspect;",
          "ME k exp=100 la=3 cas=" CAS " fetch=no cls=1 size=3\r\nEN\r\n");
}

TEST(errors)
{
    CHECK("mg\r\nmx k\r\n", "", "ERROR\r\nERROR\r\n");
    CHECK("mg k v v\r\n", "", "CLIENT_ERROR duplicate flag\r\n");
    CHECK("mg k q x\r\n", "", "CLIENT_ERROR invalid flag\r\n");
    CHECK("mg k q Tx\r\n", "", "CLIENT_ERROR bad token in command line format\r\n");
    CHECK("mg k q " OPAQUE_32 "2\r\n", "", "CLIENT_ERROR opaque token too long\r\n");
    CHECK("mg k" KEY_250 "\r\n", "", "CLIENT_ERROR bad command line format\r\n");
    CHECK("mg k" TIMES_10(" v v") "\r\n", "", "CLIENT_ERROR options flags are too long\r\n");
    CHECK("md k Cx\r\n", "", "CLIENT_ERROR invalid or duplicate flag\r\n");
    CHECK("ma k MS\r\n", "", "CLIENT_ERROR invalid mode for ma M token\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gets),
        cmocka_unit_test(flags_take_effect_in_their_order),
        cmocka_unit_test(base64_keys),
        cmocka_unit_test(sets),
        cmocka_unit_test(deletes_and_arithmetic),
        cmocka_unit_test(errors),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
