#include "unit/transcript.h"

/* Each argument but the CAS is one byte. The opaque value is "opaq". */
#define ASK(opcode, key, extras, body, cas) \
    "\x80" opcode "\0" key extras "\0\0\0\0\0\0" body "opaq" cas
#define TELL(opcode, key, extras, status, body, cas) \
    "\x81" opcode "\0" key extras "\0\0" status "\0\0\0" body "opaq" cas
#define BARE(opcode) ASK(opcode, "\0", "\0", "\0", NO_CAS)
#define KEYED(opcode, letter) ASK(opcode, "\1", "\0", "\1", NO_CAS) letter
#define STORE(opcode, letter, cas) \
    ASK(opcode, "\1", "\x08", "\x0a", cas) "\0\0\0\5\0\0\0\6" letter "v"
#define DONE(opcode, cas) TELL(opcode, "\0", "\0", "\0", "\0", cas)
#define FAILED(opcode, status, body) TELL(opcode, "\0", "\0", status, body, NO_CAS)

#define NO_CAS "\0\0\0\0\0\0\0\0"
#define CAS_258 "\0\0\0\0\0\0\1\2"
#define CAS "\xff\xff\xff\xff\xff\xff\xff\xff"
#define FLAGS "\xff\xff\xff\xff"

TEST(gets)
{
    CHECK(KEYED("\0", "k"), "get k +value;", TELL("\0", "\0", "\4", "\0", "\6", CAS) FLAGS "42");
    CHECK(KEYED("\0", "m"), "get m +value;", FAILED("\0", "\1", "\x09") "Not found");
    CHECK(KEYED("\x0c", "m"), "get m +value;", TELL("\x0c", "\1", "\0", "\1", "\1", NO_CAS) "m");
    CHECK(KEYED("\x0d", "m") KEYED("\x0d", "k") BARE("\x0a"), "get m +value;get k +value;",
          TELL("\x0d", "\1", "\4", "\0", "\7", CAS) FLAGS "k42" DONE("\x0a", NO_CAS));
    CHECK(KEYED("\x09", "e"), "get e +value;", FAILED("\x09", "\x84", "\6") "broken");
    CHECK(ASK("\x1c", "\1", "\4", "\5", NO_CAS) "\xff\xff\xff\xffk", "get k T4294967295 +touch;",
          TELL("\x1c", "\0", "\4", "\0", "\4", CAS) FLAGS);
}

TEST(writes)
{
    CHECK(STORE("\1", "k", NO_CAS) STORE("\x11", "k", NO_CAS), "store k =v F5 T6;store k =v F5 T6;",
          DONE("\1", CAS));
    CHECK(STORE("\x12", "n", NO_CAS), "store add n =v F5 T6;",
          FAILED("\x12", "\2", "\x14") "Data exists for key.");
    CHECK(STORE("\3", "n", NO_CAS), "store replace n =v F5 T6;",
          FAILED("\3", "\1", "\x09") "Not found");
    CHECK(STORE("\2", "k", CAS_258), "store k =v F5 T6 C258 +cas;", DONE("\2", CAS));
    CHECK(ASK("\x0e", "\1", "\0", "\2", NO_CAS) "nv", "store append n =v;",
          FAILED("\x0e", "\5", "\x0b") "Not stored.");
    CHECK(ASK("\4", "\1", "\0", "\1", CAS_258) "k", "delete k C258 +cas;", DONE("\4", NO_CAS));
    CHECK(ASK("\5", "\1", "\x14", "\x15", NO_CAS) CAS_258 NO_CAS "\0\0\0\7k",
          "incr k N7 D258 J0 +vivify;",
          TELL("\5", "\0", "\0", "\0", "\x08", CAS) "\0\0\0\0\0\0\0*");
    CHECK(ASK("\x16", "\1", "\x14", "\x15", NO_CAS) CAS_258 NO_CAS "\xff\xff\xff\xffk",
          "decr k D258;", "");
}

TEST(other_commands)
{
    CHECK(BARE("\x0b"), "", TELL("\x0b", "\0", "\0", "\0", "\6", NO_CAS) "1.6.18");
    CHECK(BARE("\x08") ASK("\x18", "\0", "\4", "\4", NO_CAS) "\0\0\0\2", "flush;flush T2;",
          DONE("\x08", NO_CAS));
    CHECK(BARE("\x10"), "stats;",
          TELL("\x10", "\3", "\0", "\0", "\4", NO_CAS) "pid1" DONE("\x10", NO_CAS));
    CHECK_CLOSES(BARE("\7") BARE("\x08"), "", DONE("\7", NO_CAS));
    CHECK_CLOSES(BARE("\x17") BARE("\x08"), "", "");
}

TEST(errors)
{
    CHECK(ASK("\x7f", "\1", "\0", "\3", NO_CAS) "kvv" BARE("\x0a"), "",
          FAILED("\x7f", "\x81", "\x0f") "Unknown command" DONE("\x0a", NO_CAS));
    CHECK("\x80\x1a\0\1\0\0\0\0\0\0\x08\2opaq" NO_CAS "k" VALUE_2048 "!" BARE("\x0a"),
          "oversized prepend k;", FAILED("\x1a", "\3", "\x0a") "Too large." DONE("\x0a", NO_CAS));
    CHECK_CLOSES(BARE("\x09") BARE("\x08"), "", FAILED("\x09", "\4", "\x11") "Invalid arguments");
    CHECK_CLOSES(ASK("\0", "\xfb", "\0", "\xfb", NO_CAS) KEY_250 "k", "",
                 FAILED("\0", "\4", "\x11") "Invalid arguments");
    CHECK_CLOSES(ASK("\1", "\1", "\x08", "\x08", NO_CAS), "",
                 FAILED("\1", "\x81", "\x0f") "Unknown command");
    CHECK_CLOSES(BARE("\x0a") "flush_all\r\nflush_all\r\nmn\r\n", "", DONE("\x0a", NO_CAS));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gets),
        cmocka_unit_test(writes),
        cmocka_unit_test(other_commands),
        cmocka_unit_test(errors),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
