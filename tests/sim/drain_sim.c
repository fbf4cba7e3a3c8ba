/* A drainer between a real journal and real SQLite, with commits that fail in both ways. */
#include "base/random.h"
#include "drain/drainer.h"
#include "unit/control_rig.h"

#define KEYS 8
#define CONFIG(prefix) "[drain]\nbatch_size = 1K\n" RIG_KEYSPACE(prefix, "t")

static const struct db_operations *honest;
static struct db_operations faulty;
static struct random dice;
static unsigned lost_replies;

static int commit_or_not(struct db *db, struct db_cursor cursor, struct db_progress progress,
                         struct error *error)
{
    uint64_t fate = random_below(&dice, 4);
    int status = fate == 0 ? -EIO : honest->commit(db, cursor, progress, error);

    lost_replies += fate == 1;
    return fate == 1 ? -EIO : status;
}

static void make_faulty(struct drainer *drainer)
{
    struct error error;

    if (drainer->db != NULL)
        return;
    assert_int_equal(db_open(drainer->database, DB_WRITE, 0, &drainer->db, &error), 0);
    honest = drainer->db->operations;
    faulty = *honest;
    faulty.commit = commit_or_not;
    drainer->db->operations = &faulty;
}

static struct rig *start(void **state)
{
    struct rig *rig = *state;

    rig_sql(rig, "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f)");
    assert_int_equal(rig_configure(rig, CONFIG("t:")), 0);
    rig_start_journal(rig);
    return rig;
}

/* Knows nothing of earlier progress, like one that starts after a crash. */
static void open_drainer(struct rig *rig, struct drainer *drainer)
{
    struct channel_memory *memory = rig->channel.memory;
    struct drain_source source = {rig->config->journal_path, &memory->safe_lsn, &memory->head_lsn};

    require(drainer_open(drainer, rig->config, rig->config->databases, source, JOURNAL_FIRST_LSN,
                         &rig->error) == 0);
}

static void append(struct rig *rig, const char *key, enum change_kind kind, const char *value)
{
    rig_append(rig, (struct change){.kind = kind,
                                    .definition = rig->definitions[0],
                                    .key = {key, strlen(key)},
                                    .value = {value, strlen(value)}});
    rig_sync(rig);
}

static void drain_all(struct rig *rig, struct drainer *drainer)
{
    for (int i = 0; i < 1000 && drainer->totals.lsn < journal_safe_lsn(rig->journal); i++)
        drainer_step(drainer, &rig->error);
    assert_int_equal(drainer->totals.lsn, journal_safe_lsn(rig->journal));
}

static void write_at_random(struct rig *rig, char model[KEYS][200])
{
    uint64_t index = random_below(&dice, KEYS);
    char key[] = {'t', ':', (char)('0' + index), '\0'};
    char letter[] = {(char)('a' + random_below(&dice, 26)), '\0'};
    size_t length = strlen(model[index]);

    if (length > 150 || random_below(&dice, 100) == 0) {
        append(rig, key, CHANGE_DELETE, "");
        model[index][0] = '\0';
    } else {
        append(rig, key, CHANGE_APPEND, letter);
        memcpy(model[index] + length, letter, sizeof(letter));
    }
}

static void appends_apply_once_through_failures_restarts_and_wraps(void **state)
{
    static const char filler[200 * 1024];
    struct rig *rig = start(state);
    char model[KEYS][200] = {{0}};
    struct drainer drainer;

    dice.state = 11;
    open_drainer(rig, &drainer);
    for (int round = 0; round < 400; round++) {
        for (uint64_t i = random_below(&dice, 20); i > 0; i--)
            write_at_random(rig, model);
        rig_append(rig, (struct change){.kind = CHANGE_PUT,
                                        .key = SPAN("t:0"),
                                        .definition = DEFINITION_PINNED,
                                        .value = {filler, sizeof(filler)}});
        for (uint64_t i = random_below(&dice, 3); i > 0; i--) {
            make_faulty(&drainer);
            assert_int_not_equal(drainer_step(&drainer, &rig->error), DRAINER_DEPOSED);
        }
        if (random_below(&dice, 10) == 0) {
            drainer_close(&drainer);
            open_drainer(rig, &drainer);
        }
        if (round % 10 != 9)
            continue;
        rig_sync(rig);
        drain_all(rig, &drainer);
        for (int i = 0; i < KEYS; i++) {
            char query[64];

            snprintf(query, sizeof(query), "SELECT v FROM t WHERE k = '%d'", i);
            assert_string_equal(rig_sql(rig, query), model[i]);
        }
        if (round % 50 == 49)
            assert_true(journal_release(rig->journal, drainer.totals.lsn));
    }
    assert_true(lost_replies > 20 && drainer.totals.lsn > 2 * rig->journal->capacity_bytes);
    drainer_close(&drainer);
}

static void only_safe_records_drain(void **state)
{
    struct rig *rig = start(state);
    struct drainer drainer;

    append(rig, "t:a", CHANGE_APPEND, "1");

    uint64_t safe_lsn = journal_safe_lsn(rig->journal);

    append(rig, "t:a", CHANGE_APPEND, "2");
    rig->channel.memory->safe_lsn = safe_lsn;
    open_drainer(rig, &drainer);
    drain_all(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT v FROM t"), "1");
    drainer_close(&drainer);
}

static void a_replaced_drainer_is_fenced_off(void **state)
{
    struct rig *rig = start(state);
    struct drainer old;
    struct drainer new;

    open_drainer(rig, &old);
    append(rig, "t:a", CHANGE_APPEND, "1");
    drain_all(rig, &old);
    append(rig, "t:a", CHANGE_APPEND, "2");
    open_drainer(rig, &new);
    drain_all(rig, &new);
    append(rig, "t:a", CHANGE_APPEND, "3");
    assert_int_equal(drainer_step(&old, &rig->error), DRAINER_DEPOSED);
    assert_non_null(strstr(rig->error.text, "another node has taken over"));
    assert_string_equal(rig_sql(rig, "SELECT v FROM t"), "12");
    drainer_close(&old);
    drainer_close(&new);
}

static void a_journal_behind_its_database_is_refused_even_once_it_has_grown(void **state)
{
    struct rig *rig = start(state);
    struct drainer drainer;

    rig_sql(rig, "INSERT INTO weir_progress VALUES ('000000000000002a', 'main', 0, 1, 1, 136)");
    assert_int_equal(preflight_journal(rig->config, &rig->error), DRAINER_DEPOSED);
    open_drainer(rig, &drainer);
    for (int i = 0; i < 3; i++)
        append(rig, "t:a", CHANGE_APPEND, "1");
    assert_int_equal(drainer_step(&drainer, &rig->error), DRAINER_DEPOSED);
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
    open_drainer(rig, &drainer);
    drain_all(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT k || v FROM t"), "a123");
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(appends_apply_once_through_failures_restarts_and_wraps),
        RIG_TEST(only_safe_records_drain),
        RIG_TEST(a_replaced_drainer_is_fenced_off),
        RIG_TEST(a_journal_behind_its_database_is_refused_even_once_it_has_grown),
        RIG_TEST(a_row_keeps_its_order_when_its_table_changes_keyspace),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
