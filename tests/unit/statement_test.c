/* Declared statements, and commits that the database refuses, against real SQLite. */
#include "unit/control_rig.h"

#define SCHEMA "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f); CREATE TABLE log (a UNIQUE);"
#define PICKY(how)                                                          \
    "CREATE TRIGGER picky AFTER INSERT ON t WHEN NEW.v LIKE '%bad%' BEGIN " \
    "SELECT RAISE(" how ", 'not that'); END"
#define CONFIG                                                                                     \
    "[drain]\nbatch_time = 20ms\n" RIG_KEYSPACE("t:", "t")                                         \
        RIG_STATEMENT("log", "INSERT INTO log VALUES (?1) RETURNING a")                            \
            RIG_STATEMENT("copy", "INSERT INTO log SELECT v FROM t WHERE k = :key") RIG_STATEMENT( \
                "count", "INSERT INTO log WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL "             \
                         "SELECT n + 1 FROM c WHERE n < 20000) SELECT ?1 + 0 * max(n) FROM c")

enum { LOG, COPY, COUNT };

#define PUT(key, value) rig_change(CHANGE_PUT, rig->definitions[0], "t:" key, value)
#define APPEND(key, value) rig_change(CHANGE_APPEND, rig->definitions[0], "t:" key, value)
#define RUN(which, arguments) rig_change(CHANGE_STATEMENT, rig->statements[which], "", arguments)
#define GUARD(key) rig_change(CHANGE_GUARD, DEFINITION_PINNED, key, "")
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
                     "(SELECT count(*) FROM weir_set_aside))"),
        expected);
}

static void retry(struct rig *rig)
{
    assert_int_equal(rig_retry(rig, &drainer, true), 0);
}

static void count_entry(void *count, const struct db_entry *entry)
{
    (void)entry;
    ++*(unsigned *)count;
}

/* Returns how many entries the commit had. */
static unsigned discard(struct rig *rig, uint64_t commit)
{
    unsigned count = 0;

    assert_int_equal(drainer_discard(&drainer, commit, count_entry, &count, &rig->error), 0);
    return count;
}

static enum held_state held(struct rig *rig, const char *key)
{
    return held_find(rig->held, held_name(rig->held, (struct span){key, strlen(key)}),
                     HELD_ANY_OWNER);
}

static void a_statement_sees_its_own_commit_and_no_later_one(void **state)
{
    struct rig *rig = start(state);

    COMMIT(PUT("a", "1"));
    COMMIT(GUARD("t:a"), RUN(COPY, "[\"a\"]"));
    COMMIT(APPEND("a", "2"));
    COMMIT(APPEND("a", "3"), RUN(COPY, "[\"a\"]"));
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

static void what_depends_on_a_refused_commit_waits_and_the_rest_flows(void **state)
{
    struct rig *rig = start(state);

    COMMIT(RUN(LOG, "[1]"));

    uint64_t refused = COMMIT(APPEND("a", "x"), GUARD("one"), RUN(LOG, "[1]"));

    COMMIT(GUARD("one"), GUARD("two"), RUN(LOG, "[2]"));
    COMMIT(GUARD("two"), RUN(LOG, "[3]"));
    COMMIT(GUARD("three"), RUN(LOG, "[4]"));
    COMMIT(APPEND("a", "y"));
    COMMIT(PUT("b", "1"));
    expect(rig, "b=1|1,4|9");
    assert_int_equal(drainer.aside.write_count, 5);
    assert_int_equal(held(rig, "two"), HELD_FIRMLY);
    assert_int_equal(held(rig, "three"), HELD_NOT);
    retry(rig);
    expect(rig, "b=1|1,4|9");

    assert_int_equal(discard(rig, refused), 3);
    assert_int_equal(discard(rig, refused), 0);
    assert_true(drainer.aside.may_release);
    assert_int_equal(rig_retry(rig, &drainer, false), 0);
    expect(rig, "a=y,b=1|1,4,2,3|0");
    assert_true(held_is_empty(rig->held));
    drainer_close(&drainer);
}

static void a_new_value_replaces_a_refused_one(void **state)
{
    struct rig *rig = start(state);

    rig_sql(rig, PICKY("ABORT"));
    COMMIT(PUT("a", "bad"));
    COMMIT(PUT("b", "bad"));
    COMMIT(APPEND("a", "!"));
    expect(rig, "||3");
    assert_int_equal(held(rig, "t:a"), HELD_LOOSELY);
    rig_sql(rig, "DROP TRIGGER picky");
    COMMIT(PUT("a", "good"));
    expect(rig, "||2");
    assert_true(drainer.aside.may_release);
    assert_int_equal(rig_retry(rig, &drainer, false), 0);
    expect(rig, "a=good||1");
    assert_false(drainer.aside.may_release);
    assert_int_equal(held(rig, "t:a"), HELD_NOT);
    drainer_close(&drainer);
}

static bool keeps_none(const void *context, uint64_t name, uint16_t owner)
{
    (void)context, (void)name, (void)owner;
    return false;
}

static void held_keys_are_learnt_from_the_database(void **state)
{
    struct rig *rig = start(state);

    COMMIT(GUARD("key"), RUN(LOG, "[1]"), RUN(LOG, "[1]"));
    expect(rig, "||3");
    drainer_close(&drainer);
    held_retain(rig->held, keeps_none, NULL);
    held_set(rig->held, held_name(rig->held, SPAN("stray")), held_owner("main"), HELD_FIRMLY);
    rig_open_drainer(rig, &drainer);
    COMMIT(GUARD("key"), RUN(LOG, "[2]"));
    COMMIT(GUARD("stray"), RUN(LOG, "[3]"));
    expect(rig, "|3|5");
    drainer_close(&drainer);
}

static void a_new_prefix_is_refused_while_its_table_has_writes_set_aside(void **state)
{
    struct rig *rig = start(state);

    rig_sql(rig, PICKY("ABORT"));
    COMMIT(PUT("a", "bad"));
    expect(rig, "||1");
    drainer_close(&drainer);
    assert_int_equal(rig_configure(rig, RIG_KEYSPACE("new:", "t")), 0);
    rig_start_journal(rig);
    rig_open_drainer(rig, &drainer);
    assert_int_equal(drainer_survey(&drainer, NULL, NULL, &rig->error), -EINVAL);
    assert_non_null(strstr(rig->error.text, "under the prefix \"t:\""));
    assert_false(drainer.may_load);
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
    assert_non_null(
        strstr(rig_sql(rig, "SELECT max(message) FROM weir_set_aside"), "no such table"));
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
        assert_true(drainer.has_more);
        assert_int_equal(strtoul(rig_sql(rig, "SELECT count(*) FROM log"), NULL, 10),
                         drainer.totals.changes);
    }
    assert_true(drainer.totals.changes >= 2);
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_statement_sees_its_own_commit_and_no_later_one),
        RIG_TEST(a_pending_statement_outlives_its_declaration),
        RIG_TEST(a_refused_commit_is_set_aside_whole_and_retried_once),
        RIG_TEST(what_depends_on_a_refused_commit_waits_and_the_rest_flows),
        RIG_TEST(a_new_value_replaces_a_refused_one),
        RIG_TEST(held_keys_are_learnt_from_the_database),
        RIG_TEST(a_new_prefix_is_refused_while_its_table_has_writes_set_aside),
        RIG_TEST(a_retry_never_undoes_a_later_write),
        RIG_TEST(slow_statements_are_spread_over_transactions),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
