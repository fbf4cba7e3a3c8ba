/* What the dataplane knows of rows by itself: which are missing, and what none can hold. */
#include "unit/rig_fixture.h"

#define TABLE(prefix, lines)                                                      \
    "[keyspace " prefix "]\nmode = write-back\ndatabase = main\ntable = t" prefix \
    "\nkey_column = id\n" lines "\n"
#define SETTINGS                                                                                \
    SMALL_NODE RIG_KEYSPACES TABLE("long:", "value_column = v\nabsent_time = 1m")               \
        TABLE("never:", "value_column = v\nabsent_time = 0s")                                   \
            TABLE("oid:", "value_column = v\nkey_type = objectid")                              \
                TABLE("user:", "value_columns = name, age") TABLE("doc:", "value_columns = *\n" \
                                                                          "flags_column = f")

#define NOT_AN_OBJECT \
    "CLIENT_ERROR value must be a JSON object, since this keyspace has value_columns\r\n"
#define NOT_LISTED \
    "CLIENT_ERROR value has a member that is not among this keyspace's value_columns\r\n"
#define NO_APPEND "CLIENT_ERROR cannot append or prepend, since this keyspace has value_columns\r\n"
#define NO_COUNT \
    "CLIENT_ERROR cannot increment or decrement, since this keyspace has value_columns\r\n"

/* Weir has just found the row missing, and then another program adds it. */
static void miss_and_add_behind(const char *key)
{
    char request[64];

    snprintf(request, sizeof(request), "mg %s v\r\n", key);
    assert_reply(request, "EN\r\n");
    table_put(&rig->table, span_of(key), SPAN("1"), 0);
}

TEST(a_missing_row_is_remembered_for_absent_time)
{
    start_rig(SETTINGS, true);
    miss_and_add_behind("long:k");
    assert_int_equal(rig_count(rig, absent_hits), 0);
    let_pass(59);
    assert_reply_to(1, "get long:k\r\nlbegin a\r\nlget a S long:k\r\nlabort a\r\n",
                    "END\r\nOK\r\nLEASE long:k\r\nEND\r\nOK\r\n");
    assert_int_equal(rig_count(rig, loads), 1);
    assert_int_equal(rig_count(rig, absent_hits), 2);
    let_pass(1);
    assert_reply("mg long:k v\r\n", "VA 1\r\n1\r\n");

    miss_and_add_behind("never:k");
    assert_reply("mg never:k v\r\n", "VA 1\r\n1\r\n");
    assert_int_equal(rig_count(rig, absent_hits), 2);
}

TEST(a_failed_load_is_not_remembered)
{
    start_rig(SETTINGS, true);
    table_put(&rig->table, SPAN("long:k"), SPAN("1"), 0);
    rig->table.fails_loads = true;
    assert_non_null(strstr(ask("mg long:k v\r\n"), "SERVER_ERROR"));
    rig->table.fails_loads = false;
    assert_reply("mg long:k v\r\n", "VA 1\r\n1\r\n");
}

TEST(writes_statements_and_flushes_end_the_memory_of_a_missing_row)
{
    static const char *const cases[][3] = {
        {"long:a", "set long:a 0 0 1\r\n2\r\n", "2"},
        {"long:b", "add long:b 0 0 1\r\n2\r\n", "1"},
        {"long:c", "incr long:c 2\r\n", "3"},
        {"long:d", "lbegin d\r\nlincr d long:d 3\r\nlcommit d\r\n", "4"},
        {"long:e", "lbegin e\r\nlwrite e log 3 long:e\r\n[1]\r\nlcommit e\r\n", "1"},
        {"long:f", "flush_all\r\n", "1"},
        {"through:g", "set through:g 0 0 1\r\n5\r\n", "5"},
        {"around:h", "set around:h 0 0 1\r\n6\r\n", "6"},
    };
    char request[64];
    char reply[64];

    start_rig(SETTINGS, true);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        miss_and_add_behind(cases[i][0]);
        ask(cases[i][1]);
        table_write_through(&rig->table, rig->node, true, WRITE_DONE);
        ask("");
        snprintf(request, sizeof(request), "mg %s v\r\n", cases[i][0]);
        snprintf(reply, sizeof(reply), "VA 1\r\n%s\r\n", cases[i][2]);
        assert_reply(request, reply);
    }
}

/* `line` is a storage command without its length. */
static const char *store(const char *line, const char *value)
{
    buffer_printf(&rig->peers[0].unsent, "%s %zu\r\n%s\r\n", line, strlen(value), value);
    return ask("");
}

TEST(an_object_id_has_one_spelling)
{
    static const char *const odd[] = {"0123456789ABCDEF01234567", "0123456789abcdef0123456",
                                      "0123456789abcdef012345678", "0123456789abcdeg01234567"};
    char line[64];

    start_rig(SETTINGS, true);
    for (size_t i = 0; i < ARRAY_LENGTH(odd); i++) {
        snprintf(line, sizeof(line), "get oid:%s\r\n", odd[i]);
        assert_reply(line, "END\r\n");
        snprintf(line, sizeof(line), "set oid:%s 0 0", odd[i]);
        assert_string_equal(
            store(line, "v"),
            "CLIENT_ERROR this keyspace's keys must end in 24 lower-case hex digits\r\n");
    }
    assert_int_equal(rig_count(rig, loads), 0);
    assert_string_equal(store("set oid:0123456789abcdef01234567 0 0", "v"), "STORED\r\n");
}

TEST(only_objects_with_listed_members_are_stored)
{
    static const char *const cases[][2] = {
        {"{}", NULL},
        {" {\"age\": 18446744073709551615, \"n\\u0061me\": {\"any\": [\"\\u0000\"]}} ", NULL},
        {"", NOT_AN_OBJECT},
        {"[]", NOT_AN_OBJECT},
        {"7", NOT_AN_OBJECT},
        {"{\"age\":1", NOT_AN_OBJECT},
        {"{}{}", NOT_AN_OBJECT},
        {"{\"name\":\"\xff\"}", NOT_AN_OBJECT},
        {"{\"age\":1,\"Name\":2}", NOT_LISTED},
        {"{\"nam\":1}", NOT_LISTED},
        {"{\"\":1}", NOT_LISTED},
        {"{\"age\":1,\"age\":2}", "CLIENT_ERROR value has two members of one name\r\n"},
    };

    start_rig(SETTINGS, true);
    ask("lbegin a\r\nlwrite a log 3 user:named\r\n[1]\r\n");
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        const char *value = cases[i][0];
        const char *refusal = cases[i][1];

        assert_string_equal(store("set user:1 0 0", value), refusal ? refusal : "STORED\r\n");
        assert_string_equal(store("ms user:1", value), refusal ? refusal : "HD\r\n");
        assert_string_equal(store("lset a user:named 0 0", value),
                            refusal ? refusal : "STORED\r\n");
    }
    assert_string_equal(row_value("user:1"), cases[1][0]);
    assert_reply("lcommit a 3\r\n", "COMMITTED\r\n");
}

TEST(a_document_leaves_out_its_key_and_flags)
{
    const char *refusal =
        "CLIENT_ERROR value must leave out this keyspace's key_column and flags_column\r\n";

    start_rig(SETTINGS, true);
    assert_string_equal(store("set doc:1 0 0", "{\"a\":{\"id\":1},\"*\":2}"), "STORED\r\n");
    assert_string_equal(store("set doc:1 0 0", "{\"id\":1}"), refusal);
    assert_string_equal(store("set doc:1 0 0", "{\"f\":1}"), refusal);
    assert_string_equal(store("set doc:1 0 0", "[]"), NOT_AN_OBJECT);
}

TEST(objects_are_not_appended_to_or_counted_and_no_row_is_loaded_to_say_so)
{
    start_rig(SETTINGS, true);
    assert_reply("append user:1 0 0 2\r\n{}\r\nprepend user:1 0 0 2\r\n{}\r\n"
                 "ms user:1 2 MA N0\r\n{}\r\nmultiappend 2\r\nplain 1\r\nx\r\nuser:1 2\r\n{}\r\n",
                 NO_APPEND NO_APPEND NO_APPEND NO_APPEND);
    assert_reply("incr user:1 1\r\ndecr user:1 1\r\nma user:1 N0\r\nadd user:1 0 0 1\r\n1\r\n",
                 NO_COUNT NO_COUNT NO_COUNT NOT_AN_OBJECT);
    assert_reply(
        "lbegin a\r\nlappend a user:1 0 0 2\r\n{}\r\nlincr a user:1 1\r\n"
        "lmultiappend a 2\r\nplain 1\r\nx\r\nuser:1 2\r\n{}\r\nlcommit a 0\r\nget plain\r\n",
        "OK\r\n" NO_APPEND NO_COUNT NO_APPEND "COMMITTED\r\nEND\r\n");
    assert_int_equal(rig_count(rig, loads), 0);
}

TEST(the_binary_protocol_is_refused_too)
{
    /* An append of "{}" to user:1. */
    struct span request = SPAN("\x80\x0e\0\6\0\0\0\0\0\0\0\10\0\0\0\0\0\0\0\0\0\0\0\0user:1{}");

    start_rig(SETTINGS, true);
    rig_send(rig, 0, request);
    rig_settle(rig);

    struct span reply = buffer_span(&rig->peers[0].received);

    require(reply.length > 24);
    assert_memory_equal(reply.bytes + 6, "\0\4", 2); /* invalid arguments */
    assert_non_null(memmem(reply.bytes, reply.length, "cannot append", 13));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_missing_row_is_remembered_for_absent_time),
        RIG_TEST(a_failed_load_is_not_remembered),
        RIG_TEST(writes_statements_and_flushes_end_the_memory_of_a_missing_row),
        RIG_TEST(an_object_id_has_one_spelling),
        RIG_TEST(only_objects_with_listed_members_are_stored),
        RIG_TEST(a_document_leaves_out_its_key_and_flags),
        RIG_TEST(objects_are_not_appended_to_or_counted_and_no_row_is_loaded_to_say_so),
        RIG_TEST(the_binary_protocol_is_refused_too),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
