/* Declared statements, and commits that the database refuses, against real SQLite. */
#include "unit/control_rig.h"

#define SCHEMA                                                                     \
    "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f); CREATE TABLE log (a UNIQUE);" \
    "CREATE VIRTUAL TABLE words USING fts5(word);"
#define PICKY(how)                                                          \
    "CREATE TRIGGER picky AFTER INSERT ON t WHEN NEW.v LIKE '%bad%' BEGIN " \
    "SELECT RAISE(" how ", 'not that'); END"
#define CONFIG                                                                           \
    RIG_KEYSPACE("t:", "t")                                                              \
    RIG_STATEMENT("log", "INSERT INTO log VALUES (?1) RETURNING a")                      \
    RIG_STATEMENT("copy", "INSERT INTO log SELECT v FROM t WHERE k = :key")              \
    RIG_STATEMENT("count", "INSERT INTO log WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL " \
                           "SELECT n + 1 FROM c WHERE n < 20000) SELECT ?1 + 0 * max(n) FROM c")

enum { LOG, COPY, COUNT };

#define PUT(key, value) rig_change(CHANGE_PUT, rig->definitions[0], "t:" key, value)
#define APPEND(key, value) rig_change(CHANGE_APPEND, rig->definitions[0], "t:" key, value)
#define RUN(which, arguments) rig_change(CHANGE_STATEMENT, rig->statements[which], "", arguments)
#define COMMIT(...) rig_append_all(rig, RIG_CHANGES(__VA_ARGS__))

static struct drainer drainer;

static struct rig *start(void **state)
{
    struct rig *rig = *state;

    rig_sql(rig, SCHEMA);
    assert_int_equal(rig_configure(rig, CONFIG), 0);
    rig_start_journal(rig);
    rig_open_drainer(rig, &drainer);
    return rig;
}

/* Drains, and compares with "rows|log|entries set aside". */
static void expect(struct rig *rig, const char *expected)
{
    rig_sync(rig);
    rig_drain(rig, &drainer);
    assert_string_equal(
        rig_sql(rig, "SELECT printf('%s|%s|%d', "
                     "(SELECT group_concat(k || '=' || v) FROM (SELECT * FROM t ORDER BY k)), "
                     "(SELECT group_concat(quote(a)) FROM (SELECT a FROM log ORDER BY rowid)), "
                     "(SELECT count(*) FROM weir_set_aside) + (SELECT count(*) FROM weir_unrun))"),
        expected);
}

static void retry(struct rig *rig)
{
    do
        assert_int_equal(drainer_retry(&drainer, &rig->error), 0);
    while (drainer.retried_commit != 0);
}

static void only_one_plain_data_change_may_be_declared(void **state)
{
    static const struct {
        const char *sql;
        uint32_t arguments;
        const char *complaint;
    } cases[] = {
        {"DELETE FROM log; -- all ; of it", 0, NULL},
        {"UPDATE t SET v = ?3 WHERE k = ';'", 3, NULL},
        {"REPLACE INTO t VALUES (:a, :b, :a)", 2, NULL},
        {"WITH x AS (SELECT value FROM json_each(?)) INSERT INTO log SELECT * FROM x", 1, NULL},
        {"INSERT INTO words VALUES (?)", 1, NULL},
        {"UPDATE t SET", 0, "incomplete input"},
        {"DELETE FROM nowhere", 0, "no such table: nowhere"},
        {"DELETE FROM log; DELETE FROM t", 0, "more after its first statement"},
        {"DELETE FROM log ; a comment", 0, "more after its first statement"},
        {"DELETE FROM Weir_Progress", 0, "Weir's own tables"},
        {"DELETE FROM log WHERE a = ?\narguments = 2", 0, "has 1 parameters, but arguments is 2"},
        {"-- nothing", 0, "must be an INSERT"},
        {"SELECT * FROM t", 0, "must be an INSERT"},
        {"EXPLAIN DELETE FROM t", 0, "must be an INSERT"},
        {"DROP TABLE log", 0, "must be an INSERT"},
        {"CREATE TABLE u AS SELECT 1", 0, "must be an INSERT"},
        {"ALTER TABLE log ADD b", 0, "must be an INSERT"},
        {"COMMIT", 0, "must be an INSERT"},
        {"VACUUM", 0, "must be an INSERT"},
        {"PRAGMA user_version = 1", 0, "must be an INSERT"},
    };
    struct rig *rig = *state;

    rig_sql(rig, SCHEMA "INSERT INTO log VALUES (1)");
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        char config[256];

        snprintf(config, sizeof(config), RIG_STATEMENT("s", "%s"), cases[i].sql);

        bool is_refused = rig_configure(rig, config) != 0;

        if (is_refused != (cases[i].complaint != NULL) ||
            (is_refused && (strstr(rig->error.text, cases[i].complaint) == NULL ||
                            strstr(rig->error.text, "rig:7: statement \"s\": ") == NULL)))
            fail_msg("%s: %s", cases[i].sql, is_refused ? rig->error.text : "accepted");
        if (!is_refused)
            assert_int_equal(rig->config->statements[0].arguments, cases[i].arguments);
    }
    assert_string_equal(rig_sql(rig, "SELECT a FROM log"), "1");
}

static void arguments_are_bound_with_their_types(void **state)
{
    struct rig *rig = start(state);

    COMMIT(RUN(LOG, "[\"'); --\\u00e9\"]"), RUN(LOG, "[-9223372036854775808]"), RUN(LOG, "[2.5]"),
           RUN(LOG, "[true]"), RUN(LOG, "[false]"), RUN(LOG, " [null] "), RUN(LOG, "[\"7\"]"));
    COMMIT(RUN(LOG, "[[1]]"));
    COMMIT(RUN(LOG, "[3, 4]"));
    COMMIT(RUN(LOG, "[3"));
    expect(rig, "|'''); --é',-9223372036854775808,2.5,1,0,NULL,'7'|3");
    drainer_close(&drainer);
}

static void a_statement_sees_its_own_commit_and_no_later_one(void **state)
{
    struct rig *rig = start(state);

    COMMIT(PUT("a", "1"));
    COMMIT(RUN(COPY, "[\"a\"]"), rig_change(CHANGE_GUARD, DEFINITION_PINNED, "t:a", ""));
    COMMIT(APPEND("a", "2"));
    COMMIT(RUN(COPY, "[\"a\"]"), APPEND("a", "3"));
    COMMIT(PUT("a", "4"));
    expect(rig, "a=4|'1','123'|0");
    drainer_close(&drainer);
}

static void a_pending_statement_outlives_its_declaration(void **state)
{
    struct rig *rig = start(state);

    drainer_close(&drainer);
    COMMIT(RUN(LOG, "[1]"));
    rig_sync(rig);
    assert_int_equal(rig_configure(rig, RIG_STATEMENT("log", "INSERT INTO log VALUES (-?)")), 0);
    rig_start_journal(rig);
    COMMIT(RUN(LOG, "[2]"));
    rig_open_drainer(rig, &drainer);
    expect(rig, "|1,-2|0");
    drainer_close(&drainer);
    rig->config->database_count = 0;
    assert_int_equal(preflight_journal(rig->config, &rig->error), -ENOENT);
}

static void a_refused_commit_is_set_aside_whole_and_retried_once(void **state)
{
    static const char *const triggers[] = {PICKY("ABORT"), PICKY("FAIL"), PICKY("ROLLBACK")};
    struct rig *rig = start(state);

    for (size_t i = 0; i < ARRAY_LENGTH(triggers); i++) {
        rig_sql(rig, "DELETE FROM t; DELETE FROM log");
        rig_sql(rig, triggers[i]);
        COMMIT(PUT("a", "1"), PUT("b", "1"));
        COMMIT(APPEND("a", "2"), PUT("c", "bad"));
        COMMIT(APPEND("b", "2"));
        COMMIT(PUT("d", "1"), APPEND("e", "bad"), RUN(LOG, "[1]"));
        COMMIT(RUN(LOG, "[2]"));
        expect(rig, "a=1,b=12|2|5");
        retry(rig);
        expect(rig, "a=1,b=12|2|5");
        rig_sql(rig, "DROP TRIGGER picky");
        retry(rig);
        retry(rig);
        expect(rig, "a=12,b=12,c=bad,d=1,e=bad|2,1|0");
    }
    drainer_close(&drainer);
}

static void refused_commits_that_share_a_row_wait_for_each_other(void **state)
{
    struct rig *rig = start(state);
    bool was_there = false;

    COMMIT(RUN(LOG, "[1]"), RUN(LOG, "[2]"));
    COMMIT(APPEND("a", "x"), PUT("b", "x"), RUN(LOG, "[1]"));
    COMMIT(APPEND("a", "y"), RUN(LOG, "[2]"));
    expect(rig, "|1,2|4");
    rig_sql(rig, "DELETE FROM log WHERE a = 1");
    retry(rig);
    expect(rig, "|2|4");
    assert_int_equal(drainer_discard(&drainer, 2, &was_there, &rig->error), 0);
    assert_true(was_there);
    assert_int_equal(drainer_discard(&drainer, 2, &was_there, &rig->error), 0);
    assert_false(was_there);
    retry(rig);
    expect(rig, "a=xy,b=x|2,1|0");
    drainer_close(&drainer);
}

static void a_retry_never_undoes_a_later_write(void **state)
{
    struct rig *rig = start(state);

    rig_sql(rig, "ALTER TABLE log RENAME TO away");
    COMMIT(PUT("a", "old"), PUT("b", "old"), RUN(LOG, "[1]"));
    COMMIT(PUT("a", "new"));
    rig_sync(rig);
    rig_drain(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT message FROM weir_unrun"), "no such table: log");
    rig_sql(rig, "ALTER TABLE away RENAME TO log");
    retry(rig);
    expect(rig, "a=new,b=old|1|0");
    drainer_close(&drainer);
}

static void slow_statements_are_spread_over_transactions(void **state)
{
    struct rig *rig = start(state);

    for (int i = 0; i < 2000; i++)
        COMMIT(RUN(COUNT, "[null]"));
    rig_sync(rig);
    for (int i = 0; i < 2; i++) {
        assert_int_equal(drainer_step(&drainer, &rig->error), 0);
        assert_true(drainer_has_batch(&drainer));
        assert_int_equal(strtoul(rig_sql(rig, "SELECT count(*) FROM log"), NULL, 10),
                         drainer.totals.changes);
    }
    assert_true(drainer.totals.changes >= 2);
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(only_one_plain_data_change_may_be_declared),
        RIG_TEST(arguments_are_bound_with_their_types),
        RIG_TEST(a_statement_sees_its_own_commit_and_no_later_one),
        RIG_TEST(a_pending_statement_outlives_its_declaration),
        RIG_TEST(a_refused_commit_is_set_aside_whole_and_retried_once),
        RIG_TEST(refused_commits_that_share_a_row_wait_for_each_other),
        RIG_TEST(a_retry_never_undoes_a_later_write),
        RIG_TEST(slow_statements_are_spread_over_transactions),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
