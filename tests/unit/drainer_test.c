/* What a drainer must leave alone, refuse or keep in order, one case at a time. */
#include "unit/drain_rig.h"

static void only_safe_records_drain(void **state)
{
    struct rig *rig = start(state);
    struct drainer drainer;

    append(rig, "t:a", CHANGE_APPEND, "1");

    uint64_t safe_lsn = journal_safe_lsn(rig->journal);

    append(rig, "t:a", CHANGE_APPEND, "2");
    rig->channel.memory->safe_lsn = safe_lsn;
    rig_open_drainer(rig, &drainer);
    rig_drain(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT v FROM t"), "1");
    drainer_close(&drainer);
}

static void a_replaced_drainer_is_fenced_off(void **state)
{
    struct rig *rig = start(state);
    struct drainer old;
    struct drainer new;

    rig_open_drainer(rig, &old);
    append(rig, "t:a", CHANGE_APPEND, "1");
    rig_drain(rig, &old);
    append(rig, "t:a", CHANGE_APPEND, "2");
    rig_open_drainer(rig, &new);
    rig_drain(rig, &new);
    append(rig, "t:a", CHANGE_APPEND, "3");
    assert_int_equal(drainer_step(&old, &rig->error), DB_DEPOSED);
    assert_non_null(strstr(rig->error.text, "another node has taken over"));
    assert_string_equal(rig_sql(rig, "SELECT v FROM t"), "12");
    drainer_close(&old);
    drainer_close(&new);
}

static void a_journal_behind_its_database_is_refused_even_once_it_has_grown(void **state)
{
    struct rig *rig = start(state);
    struct drainer drainer;

    rig_sql(rig, "INSERT INTO weir_progress VALUES ('000000000000002a', 'main', 0, 1, 1, 136, '')");
    assert_int_not_equal(preflight_journal(rig->config, &rig->error), 0);
    rig_open_drainer(rig, &drainer);
    for (int i = 0; i < 3; i++)
        append(rig, "t:a", CHANGE_APPEND, "1");
    assert_int_equal(drainer_step(&drainer, &rig->error), DB_DEPOSED);
    assert_non_null(strstr(rig->error.text, "is behind the database"));
    assert_string_equal(rig_sql(rig, "SELECT count(*) FROM t"), "0");
    drainer_close(&drainer);
}

static void a_row_keeps_its_order_when_its_table_changes_keyspace(void **state)
{
    struct rig *rig = start(state);
    struct drainer drainer;

    append(rig, "t:a", CHANGE_APPEND, "1");
    assert_int_equal(rig_configure(rig, CONFIG("other:")), 0);
    rig_start_journal(rig);
    append(rig, "other:a", CHANGE_APPEND, "2");
    assert_int_equal(rig_configure(rig, CONFIG("t:")), 0);
    rig_start_journal(rig);
    append(rig, "t:a", CHANGE_APPEND, "3");
    rig_open_drainer(rig, &drainer);
    rig_drain(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT k || v FROM t"), "a123");
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(only_safe_records_drain),
        RIG_TEST(a_replaced_drainer_is_fenced_off),
        RIG_TEST(a_journal_behind_its_database_is_refused_even_once_it_has_grown),
        RIG_TEST(a_row_keeps_its_order_when_its_table_changes_keyspace),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
