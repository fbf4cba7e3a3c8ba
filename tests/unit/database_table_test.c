/* The tables and the statements that users bring, on the SQL databases. */
#include "unit/database_sql.h"

#define PLAIN "k INTEGER PRIMARY KEY, v VARCHAR(20)"
#define SQL(name, text) STATEMENT(name, "sql = " text)

static void expect_bad_refused(void)
{
    OK(rig_configure(TABLE));
    OK(COMMIT(PUT("1", "good")));
    EXPECT(DB_REFUSED, COMMIT(PUT("2", "lost"), PUT("1", "bad"), PUT("3", "lost")));
    EXPECT(DB_REFUSED, COMMIT(PUT("2", "bad")));
    EXPECT(DB_REFUSED, put_pair(SPAN("1"), SPAN("bad"), SPAN("2")));
    OK(COMMIT(PUT("4", "later")));
    assert_string_equal(sql("SELECT v FROM t ORDER BY k"), "good later ");
}

TEST(constraints_and_triggers_refuse)
{
    static const char *const actions[][3] = {
        {"raise(ABORT, 'no')", "SIGNAL SQLSTATE '45000'", "RAISE 'no'"},
        {"raise(ROLLBACK, 'no')", "SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO = 30001",
         "RAISE 'no' USING ERRCODE = 'U0001'"},
        {"raise(IGNORE)", "SIGNAL SQLSTATE 'HY000'", "RETURN NULL"},
        {"json(new.v)", "SET new.k = 1 / 0", "PERFORM NEW.v::json"},
    };

    make_table(PLAIN " CHECK (v <> 'bad')");
    expect_bad_refused();
    assert_false(is_linked());
    for (size_t i = 0; i < ARRAY_LENGTH(actions); i++) {
        make_table(PLAIN);
        add_triggers(pick(actions[i][0], actions[i][1], actions[i][2]));
        expect_bad_refused();
        assert_true(is_linked());
    }
}

TEST(a_delete_cannot_be_ignored_in_silence)
{
    ONLY_IF(!rig_is("mysql"));
    make_table(PLAIN);
    sql("%s", pick("CREATE TRIGGER d BEFORE DELETE ON t BEGIN SELECT raise(IGNORE); END", NULL,
                   "CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS "
                   "'BEGIN RETURN NULL; END'\n"
                   "CREATE TRIGGER d BEFORE DELETE ON t FOR EACH ROW EXECUTE FUNCTION keep()"));
    OK(rig_configure(TABLE));
    OK(COMMIT(PUT("1", "x"), DELETE("2")));
    expect_complaint(COMMIT(DELETE("1")), "a trigger ignored the write");
}

TEST(a_write_stays_on_its_own_row_and_columns)
{
    make_table(pick(PLAIN " UNIQUE ON CONFLICT REPLACE, born INTEGER NOT NULL",
                    PLAIN " UNIQUE, born INTEGER NOT NULL",
                    PLAIN " UNIQUE, born INTEGER NOT NULL"));
    sql("INSERT INTO t VALUES (1, 'a', 10), (2, 'b', 20)");
    OK(rig_configure(TABLE));
    assert_true(is_linked());
    OK(COMMIT(PUT("1", "c"), PUT("1", "c")));
    EXPECT(DB_REFUSED, COMMIT(PUT("2", "c")));
    EXPECT(DB_REFUSED, COMMIT(PUT("3", "d")));
    OK(COMMIT({.keyspace = rig.config->keyspaces, SPAN("1"), SPAN("e"), .is_loose = true},
              {.keyspace = rig.config->keyspaces, SPAN("2"), SPAN("f"), .is_loose = true}));
    assert_string_equal(sql("SELECT v FROM t WHERE born = 10 * k ORDER BY k"), "e f ");
}

TEST(foreign_keys_hold_and_link_both_tables)
{
    make_table(PLAIN);
    sql("CREATE TABLE u (k INTEGER PRIMARY KEY, v INTEGER, FOREIGN KEY (v) REFERENCES t (k) %s)",
        rig_is("mysql") ? "" : "DEFERRABLE INITIALLY DEFERRED");
    OK(rig_configure(TABLE));
    assert_true(is_linked());
    OK(COMMIT(PUT("1", "x")));
    OK(rig_configure(KEYSPACE("u", COLUMNS)));
    assert_true(is_linked());
    EXPECT(DB_REFUSED, COMMIT(PUT("1", "1"), PUT("2", "2")));
    OK(COMMIT(PUT("3", "1")));
    assert_string_equal(sql("SELECT k FROM u"), "3 ");
}

TEST(a_missing_table_refuses_only_statements)
{
    make_table(PLAIN);
    OK(rig_configure(TABLE SQL("s", "DELETE FROM t")));
    OK(COMMIT(PUT("1", "x")));
    sql("ALTER TABLE t RENAME TO u");
    EXPECT(DB_REFUSED, COMMIT(RUN(0, "[]")));

    int status = COMMIT(PUT("1", "x"));

    assert_true(status == -ENOENT || status == -EIO);
    sql("ALTER TABLE u RENAME TO t");
    OK(COMMIT(RUN(0, "[]")));
}

TEST(odd_and_qualified_names_work)
{
    char quote = rig_is("postgres") ? '"' : '`';
    char config[1024];

    sql("CREATE TABLE %cIt's a.?1%c (%cselect%c INTEGER PRIMARY KEY, %cx;%c%c$1%c TEXT)", quote,
        quote, quote, quote, quote, quote, quote, quote);
    snprintf(config, sizeof(config),
             KEYSPACE("It's a.?1", "key_column = SELECT\nvalue_column = x;%c$1") "\n", quote);
    memset(strchr(config, ' ') + 1, 'p', strlen("It's a.?1"));
    OK(rig_configure(config));
    OK(put_pair(SPAN("1"), SPAN("x"), SPAN("2")));
    OK(COMMIT(PUT("1", "y"), DELETE("2")));
    EXPECT_ROW("1", "y");

    char schema[SQL_NAME_BYTES];

    make_table(PLAIN);
    sscanf(sql("SELECT %s", pick("'main'", "DATABASE()", "'public'")), "%200s", schema);
    snprintf(config, sizeof(config), KEYSPACE("%s.t", COLUMNS), "p", schema);
    OK(rig_configure(config));
    OK(COMMIT(PUT("1", "z")));
    assert_string_equal(sql("SELECT v FROM t"), "z ");
    snprintf(config, sizeof(config), TABLE KEYSPACE("%s.t", COLUMNS), "p", schema);
    expect_complaint(rig_configure(config), "belongs to keyspace \"t:\"");
}

TEST(unfit_tables_are_refused_with_the_cause)
{
    static const char *const cases[][2] = {
        {"k INTEGER PRIMARY KEY, value TEXT", "has no column \"v\"; its columns are k, value"},
        {"k INTEGER, v TEXT", "column \"k\" of table \"t\" is not unique"},
        {"k INTEGER, v INTEGER, PRIMARY KEY (k, v)", "is not unique"},
        {"k REAL PRIMARY KEY, v TEXT", "holds floating-point numbers"},
        {"k INTEGER PRIMARY KEY, v INTEGER GENERATED ALWAYS AS (k) STORED", "is generated"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        make_table(cases[i][0]);
        expect_complaint(rig_configure(TABLE), cases[i][1]);
    }
    make_table(PLAIN);
    expect_complaint(rig_configure(TABLE "key_type = text"), "set key_type = integer");
    expect_complaint(rig_configure(KEYSPACE("weir_progress", COLUMNS)), "is Weir's own");
    expect_complaint(rig_configure(KEYSPACE("u", COLUMNS)),
                     "table \"u\" not found in database \"main\"; create it or set create_table");
    if (rig_is("mysql")) {
        sql("ALTER TABLE t ENGINE = MyISAM");
        expect_complaint(rig_configure(TABLE), "engine MyISAM, which has no transactions");
        expect_complaint(rig_configure(SQL("s", "UPDATE `t` SET v = 1")), "engine MyISAM");
        return;
    }
    make_table("k TEXT, v TEXT");
    sql("CREATE UNIQUE INDEX i ON t (k) WHERE v = '';\nCREATE UNIQUE INDEX j ON t (lower(k))");
    expect_complaint(rig_configure(TABLE), "is not unique");
}

TEST(only_one_plain_change_may_be_declared)
{
    static const struct {
        const char *sql;
        uint32_t arguments;
        const char *complaint;
    } cases[] = {
        {"DELETE FROM t; -- all ; of it?", 0, NULL},
        {"UPDATE t SET v = ?3 WHERE v = ';?4''' /* ?5 */", 3, NULL},
        {"insert into t values (?, ?)", 2, NULL},
        {"UPDATE t SET v = $2 WHERE k = $1", 2, NULL},
        {"UPDATE t SET", 0, ""},
        {"DELETE FROM nowhere", 0, "nowhere"},
        {"DELETE FROM t WHERE k = ?0", 0, "from ?1 to"},
        {"DELETE FROM t; DELETE FROM t", 0, "more after its first statement"},
        {"DELETE FROM t ; a comment", 0, "more after its first statement"},
        {"DELETE FROM Weir_Progress", 0, "Weir's own tables"},
        {"DELETE FROM \"weir_set_aside\"", 0, "Weir's own tables"},
        {"-- nothing", 0, "must be an INSERT"},
        {"SELECT * FROM t", 0, "must be an INSERT"},
        {"WITH x AS (SELECT 1) SELECT * FROM t FOR UPDATE", 0, "must be an INSERT"},
        {"EXPLAIN DELETE FROM t", 0, "must be an INSERT"},
        {"DROP TABLE t", 0, "must be an INSERT"},
        {"COMMIT", 0, "must be an INSERT"},
    };

    make_table(PLAIN);
    sql("INSERT INTO t VALUES (1, 'x')");
    OK(rig_configure(""));
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct statement_config statement = {.sql = cases[i].sql};
        uint32_t arguments = 0;
        int status = CALL(rig.db, check_statement, &statement, &arguments);

        if (cases[i].complaint != NULL)
            expect_complaint(status, cases[i].complaint);
        else if (status != 0 || arguments != cases[i].arguments)
            fail_msg("%s: %u, %s", cases[i].sql, arguments, rig.error.text);
    }
    assert_string_equal(sql("SELECT v FROM t"), "x ");
}

TEST(each_database_keeps_its_own_syntax)
{
    char config[1024];

    make_table(PLAIN);
    snprintf(
        config, sizeof(config), TABLE SQL("s", "%s"),
        pick(
            "WITH x AS (SELECT :k AS [?9]) REPLACE INTO t SELECT :k, :v || '\\' FROM x RETURNING k",
            "REPLACE INTO t VALUES (?1--0, CONCAT(?2, LEFT('\\\\\\'?9', 1))) # ?9",
            "WITH x AS (SELECT /* /* */ ?9 */ $a$?9$a$, E'\\'?9') INSERT INTO t SELECT ?1, ?2 || "
            "'\\' "
            "FROM x WHERE '{\"a\":1}'::jsonb ? 'a' RETURNING k"));
    OK(rig_configure(config));
    OK(COMMIT(RUN(0, "[1, \"a\"]"), PUT("2", "b")));
    EXPECT_ROW("1", "a\\");
    if (rig_is("mysql"))
        expect_complaint(rig_configure(SQL("s", "DELETE FROM t /*! LIMIT 1 */")), "/*! comment");
}

TEST(arguments_are_only_values_and_run_in_order)
{
    make_table(pick("k INTEGER PRIMARY KEY, v BLOB, n BIGINT",
                    "k INTEGER PRIMARY KEY, v BLOB, n BIGINT",
                    "k INTEGER PRIMARY KEY, v bytea, n BIGINT"));
    OK(rig_configure(TABLE SQL("add", "INSERT INTO t VALUES (?3, ?1, ?2)") SQL(
        "copy", "INSERT INTO t SELECT k + ?1, v, n + ?1 FROM t WHERE k = ?2")));
    OK(COMMIT(RUN(0, "[\"'); --\\\\x41\\u0000\\u00e9\", -9223372036854775808, 1]"),
              RUN(0, " [null, true, 2] "), RUN(1, "[2, 1]"), PUT("1", "new"), RUN(1, "[3, 1]"),
              DELETE("1"), RUN(1, "[4, 1]")));
    assert_true(has_value(SPAN("3"), SPAN("'); --\\x41\0é")));
    EXPECT_ROW("4", "new");
    assert_string_equal(sql("SELECT n FROM t ORDER BY k"),
                        "1 -9223372036854775806 -9223372036854775805 ");
    EXPECT(DB_REFUSED, COMMIT(RUN(0, "[[], 1, 9]")));
    EXPECT(DB_REFUSED, COMMIT(RUN(0, "[1, 9]")));
    EXPECT(DB_REFUSED, COMMIT(RUN(0, "[1, 1, 9")));
    EXPECT(DB_REFUSED, COMMIT(PUT("8", "x"), RUN(0, "[\"x\", 1, 2]"), PUT("9", "x")));
    assert_string_equal(sql("SELECT count(*) FROM t"), "3 ");
}

TEST(a_lock_is_busy_and_an_unknown_format_is_left_alone)
{
    make_table(PLAIN);
    OK(rig_configure(TABLE));
    OK(CALL(rig.db, begin, 0, rig.epoch));
    OK(rig_open(DB_WRITE, &rig.other));
    EXPECT(DB_BUSY, CALL(rig.other, begin, 0, rig.epoch));
    rig.other->operations->rollback(rig.other);
    OK(CALL(rig.db, commit, NULL));
    OK(CALL(rig.other, begin, 0, rig.epoch));
    OK(CALL(rig.other, commit, NULL));

    sql("UPDATE weir_progress SET format = 2 WHERE lane = 1");
    EXPECT(DB_UNKNOWN_FORMAT, CALL(rig.db, fence, &rig.epoch));
    EXPECT(DB_UNKNOWN_FORMAT, rig_open(DB_READ, &rig.other));
    sql("DELETE FROM weir_progress");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(constraints_and_triggers_refuse),
        RIG_TEST(a_delete_cannot_be_ignored_in_silence),
        RIG_TEST(a_write_stays_on_its_own_row_and_columns),
        RIG_TEST(foreign_keys_hold_and_link_both_tables),
        RIG_TEST(a_missing_table_refuses_only_statements),
        RIG_TEST(odd_and_qualified_names_work),
        RIG_TEST(unfit_tables_are_refused_with_the_cause),
        RIG_TEST(only_one_plain_change_may_be_declared),
        RIG_TEST(each_database_keeps_its_own_syntax),
        RIG_TEST(arguments_are_only_values_and_run_in_order),
        RIG_TEST(a_lock_is_busy_and_an_unknown_format_is_left_alone),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
