/* Keys and values in the columns that users bring, on the SQL databases. */
#include "base/random.h"
#include "unit/database_sql.h"

static const struct span awkward[] = {
    SPAN(""),
    SPAN("7"),
    SPAN("07"),
    SPAN("+7"),
    SPAN("7.0"),
    SPAN("7 "),
    SPAN("-0"),
    SPAN("-0.0"),
    SPAN("1.5"),
    SPAN("1.50"),
    SPAN("1e3"),
    SPAN("1.0e+20"),
    SPAN("a"),
    SPAN("A"),
    SPAN("a\0b"),
    SPAN("a\0c"),
    SPAN("7\0"),
    SPAN("\xff\xfe"),
    SPAN("Inf"),
    SPAN("0x10"),
    SPAN("é"),
    SPAN("e"),
    SPAN("?"),
    SPAN("😀"),
    SPAN("\xed\xa0\x80"),
    SPAN("abcd"),
    SPAN("abcde"),
    SPAN("abcd "),
    SPAN("abcd\n"),
    SPAN("\\x41"),
    SPAN("\xe2'"),
    SPAN("\xf0\\'"),
    SPAN("NULL"),
    SPAN("{\"a\":1}"),
    SPAN("70000"),
    SPAN("9223372036854775807"),
    SPAN("9223372036854775808"),
    SPAN("18446744073709551615"),
    SPAN("0.1234567890123456789"),
};

/* Types that give back exactly what they take. The first five are fit for text keys. */
static const char *exact_type(size_t index)
{
    static const char *const types[][3] = {
        {"TEXT", "VARCHAR(4)", "varchar(4)"},
        {"BLOB", "VARBINARY(4)", "bytea"},
        {"", "BINARY(4)", "char(4)"},
        {"JSON", "CHAR(4) CHARSET latin1", "citext"},
        {"DECIMAL(9,2)", "VARCHAR(30) COLLATE utf8mb3_nopad_bin", "text COLLATE \"C\""},
        {"INT", "SMALLINT(5) ZEROFILL", "smallint"},
        {"REAL", "BIGINT UNSIGNED", "json"},
    };

    if (index == 0 && rig_is("postgres"))
        sql("CREATE EXTENSION IF NOT EXISTS citext");
    if (index == 4 && is_oracle_mysql())
        return "VARCHAR(30) COLLATE utf8mb4_0900_bin";
    return index < ARRAY_LENGTH(types) ? pick(types[index][0], types[index][1], types[index][2])
                                       : NULL;
}

static int use_table(const char *key_type, const char *value_type, const char *config)
{
    char columns[256];

    snprintf(columns, sizeof(columns), "k %s UNIQUE, v %s", key_type, value_type);
    make_table(columns);
    return rig_configure(config);
}

TEST(a_value_comes_back_unchanged_or_is_refused)
{
    struct random random = {3};
    const char *type = NULL;

    for (size_t t = 0; (type = exact_type(t)) != NULL; t++) {
        size_t taken = 0;

        OK(use_table("INTEGER", type, TABLE));
        for (size_t i = 0; i < (rig_is("sqlite") ? 200 : ARRAY_LENGTH(awkward)); i++) {
            char digits[20];

            for (size_t j = 0; j < sizeof(digits); j++)
                digits[j] = "01234567890123456789.-e "[random_below(&random, 24)];

            struct span value = i < ARRAY_LENGTH(awkward)
                                    ? awkward[i]
                                    : (struct span){digits, random_below(&random, sizeof(digits))};
            int status = COMMIT({.keyspace = rig.config->keyspaces, SPAN("1"), value});

            EXPECT(status, put_pair(SPAN("2"), value, SPAN("3")));
            if (status == 0 ? !has_value(SPAN("1"), value) || !has_value(SPAN("2"), value)
                            : status != DB_REFUSED || rig_is("sqlite"))
                fail_msg("%s, %s: %s", type, log_escape(value).text, rig.error.text);
            taken += status == 0;
        }
        assert_true(taken > 0);
    }
}

TEST(different_keys_never_share_a_row)
{
    for (size_t t = 0; t < 5; t++) {
        bool is_taken[ARRAY_LENGTH(awkward)];
        size_t taken = 0;

        OK(use_table(exact_type(t), pick("BLOB", "BLOB", "bytea"), TABLE));
        for (size_t i = 0; i < ARRAY_LENGTH(awkward); i++) {
            int status = COMMIT({.keyspace = rig.config->keyspaces, awkward[i], awkward[i]});

            is_taken[i] = status == 0;
            taken += is_taken[i];
            if (is_taken[i])
                continue;
            EXPECT(DB_REFUSED, status);
            OK(COMMIT({.keyspace = rig.config->keyspaces, awkward[i], .kind = DB_DELETE}));
        }
        assert_true(rig_is("sqlite") ? taken == ARRAY_LENGTH(awkward) : taken > 0);
        for (size_t i = 0; i < ARRAY_LENGTH(awkward); i++) {
            if (is_taken[i] ? !has_value(awkward[i], awkward[i])
                            : load(awkward[i])->length != SIZE_MAX)
                fail_msg("%s, %s", exact_type(t), log_escape(awkward[i]).text);
        }
    }
}

TEST(a_case_blind_key_matches_only_its_own_bytes)
{
    OK(use_table(pick("TEXT COLLATE NOCASE", "VARCHAR(9)", exact_type(3)), "TEXT", TABLE));
    assert_true(is_linked());
    OK(COMMIT(PUT("alice", "1"), DELETE("Alice")));
    EXPECT(DB_REFUSED, COMMIT(PUT("Alice", "2")));
    EXPECT(DB_REFUSED, put_pair(SPAN("Alice"), SPAN("2"), SPAN("bob")));
    EXPECT_ROW("Alice", MISS);
    EXPECT_ROW("alice", "1");
}

TEST(a_uuid_has_one_spelling)
{
#define UUID "123e4567-e89b-42d3-a456-42661417400"
    ONLY_IF(!rig_is("sqlite") && !is_oracle_mysql());
    OK(use_table("UUID", "TEXT", TABLE));
    assert_false(is_linked());
    OK(COMMIT(PUT(UUID "a", "1"), DELETE(UUID "A"), DELETE("x")));
    EXPECT(DB_REFUSED, COMMIT(PUT(UUID "A", "2")));
    EXPECT_ROW(UUID "A", MISS);
    EXPECT_ROW(UUID "a", "1");
}

TEST(typed_keys_have_one_spelling)
{
    ONLY_IF(!rig_is("sqlite"));
    OK(use_table("SMALLINT", "TEXT", TABLE));
    assert_int_equal(rig.config->keyspaces[0].key_type, KEY_TYPE_INTEGER);
    OK(COMMIT(PUT("32767", "1"), DELETE("32768")));
    EXPECT(DB_REFUSED, COMMIT(PUT("32768", "2")));
    EXPECT_ROW("32768", MISS);
    EXPECT_ROW("32767", "1");

    OK(use_table("NUMERIC(20)", "TEXT", TABLE));
    OK(COMMIT(PUT("18446744073709551615", "1"), PUT("18446744073709551614", "2")));
    EXPECT_ROW("18446744073709551615", "1");

    OK(use_table("VARCHAR(9)", "TEXT", TABLE "key_type = integer"));
    sql("INSERT INTO t VALUES ('07', 'other')");
    OK(COMMIT(PUT("7", "1"), DELETE("7")));
    assert_string_equal(sql("SELECT v FROM t"), "other ");

    expect_complaint(use_table("DATE", "TEXT", TABLE), "several spellings");
    expect_complaint(use_table("DECIMAL(9,2)", "TEXT", TABLE), "several spellings");
}

TEST(members_are_typed_as_their_columns_are)
{
#define FULL                                                                                  \
    "{\"I\":-9007199254740993,\"d\":12.25,\"r\":0.30000000000000004,\"b\":true,\"s\":\"12\"," \
    "\"day\":\"2024-02-29\",\"j\":{\"x\":[0.1,null]}}"
    char columns[256];

    snprintf(columns, sizeof(columns),
             "k INTEGER PRIMARY KEY, i BIGINT, d DECIMAL(30,2), r DOUBLE PRECISION, b BOOLEAN, "
             "s TEXT, day DATE, j %s, other TEXT",
             pick("JSON", "JSON", "jsonb"));
    make_table(columns);
    OK(rig_configure(KEYSPACE("t", "key_column = k\nvalue_columns = I, d, r, b, s, day, j")));
    sql("INSERT INTO t (k, other) VALUES (1, 'kept')");
    EXPECT_ROW("1", "{}");
    OK(put_pair(SPAN("1"), SPAN(FULL), SPAN("2")));
    EXPECT_ROW("1", FULL);
    EXPECT_ROW("2", FULL);
    OK(COMMIT(PUT("1", "{\"b\":false,\"s\":null,\"j\":\"7\"}")));
    EXPECT_ROW("1", "{\"b\":false,\"j\":\"7\"}");
    assert_string_equal(sql("SELECT other FROM t WHERE i IS NULL"), "kept ");
    expect_complaint(COMMIT(PUT("1", "{\"s\":12}")),
                     "\"s\" cannot hold the member: it takes a str");
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"I\":\"12\"}")));
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"I\":9223372036854775808}")));
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"s\":[]}")));
    ONLY_IF(!rig_is("sqlite"));
    expect_complaint(COMMIT(PUT("1", "{\"d\":1.005}")), "would be rounded");
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"d\":1e-3}")));
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"I\":1.5}")));
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "{\"day\":\"2023-02-29\"}")));
    OK(COMMIT(PUT("1", "{\"d\":1234567890123456789012345.500}"), PUT("2", "{\"d\":1.005e1}")));
    EXPECT_ROW("1", "{\"d\":1234567890123456789012345.50}");
    EXPECT_ROW("2", "{\"d\":10.05}");
}

TEST(a_row_that_cannot_be_an_item_has_a_fault)
{
    make_table("k INTEGER PRIMARY KEY, v TEXT, f DECIMAL(20,1)");
    OK(rig_configure(TABLE "flags_column = f"));
    sql("INSERT INTO t VALUES (1, NULL, 0), (2, 'x', NULL), (3, 'x', 4294967296), (4, 'x', -1), "
        "(5, 'x', 1.5), (6, 'x', 10)");
    EXPECT_ROW("1", MISS);
    assert_int_equal(load(SPAN("2"))->flags, 0);
    EXPECT_ROW("3", "(fault)");
    EXPECT_ROW("4", "(fault)");
    EXPECT_ROW("5", "(fault)");
    assert_int_equal(load(SPAN("6"))->flags, 10);
}

TEST(sqlite_shares_natural_types_with_other_programs)
{
    ONLY_IF(rig_is("sqlite"));
    OK(use_table("INTEGER", "NUMERIC", TABLE));
    OK(COMMIT(PUT("1", "12"), PUT("2", "1.5"), PUT("3", "é"), PUT("4", "012")));
    assert_string_equal(sql("SELECT quote(v) FROM t"), "12 1.5 'é' X'303132' ");

    OK(use_table("", "", TABLE));
    sql("INSERT INTO t VALUES (7, 1), ('a', 'x'), (x'62', 'y')");
    EXPECT_ROW("7", "1");
    EXPECT_ROW("07", MISS);
    OK(COMMIT(PUT("7", "p"), PUT("b", "q"), DELETE("a")));
    assert_string_equal(sql("SELECT quote(k) || v FROM t"), "7p X'62'q ");

    sql("DROP TABLE t; CREATE TABLE t (k TEXT PRIMARY KEY, v INTEGER)");
    OK(COMMIT(PUT("a", "007")));
    EXPECT_ROW("a", "007");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_value_comes_back_unchanged_or_is_refused),
        RIG_TEST(different_keys_never_share_a_row),
        RIG_TEST(a_case_blind_key_matches_only_its_own_bytes),
        RIG_TEST(a_uuid_has_one_spelling),
        RIG_TEST(typed_keys_have_one_spelling),
        RIG_TEST(members_are_typed_as_their_columns_are),
        RIG_TEST(a_row_that_cannot_be_an_item_has_a_fault),
        RIG_TEST(sqlite_shares_natural_types_with_other_programs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
