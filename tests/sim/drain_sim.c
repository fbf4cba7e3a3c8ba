/* A drainer between a real journal and real SQLite, with commits that fail in both ways. */
#include "base/random.h"
#include "unit/control_rig.h"

#define KEYS 8
#define CONFIG(prefix) "[drain]\nbatch_size = 1K\n" RIG_KEYSPACE(prefix, "t")

static const struct db_operations *honest;
static struct db_operations faulty;
static struct random dice;
static unsigned lost_replies;

static int commit_or_not(struct db *db, struct db_cursor cursor, const struct db_progress *progress,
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

static void append(struct rig *rig, const char *key, enum change_kind kind, const char *value)
{
    rig_append(rig, rig_change(kind, rig->definitions[0], key, value));
    rig_sync(rig);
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
    rig_open_drainer(rig, &drainer);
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
            rig_open_drainer(rig, &drainer);
        }
        if (round % 10 != 9)
            continue;
        rig_sync(rig);
        rig_drain(rig, &drainer);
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

/*
 * Commit n appends a letter to up to two rows, logs how long one of them then is, and adds a pair
 * of entries. While the gate is shut, the second entry of some commits is refused.
 */
#define LEDGER_SCHEMA                                                                            \
    "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f); CREATE TABLE seen (n, length);"             \
    "CREATE TABLE entries (n, half); CREATE TABLE gate (is_shut); INSERT INTO gate VALUES (1);"  \
    "CREATE TRIGGER picky BEFORE INSERT ON entries WHEN (SELECT is_shut FROM gate) BEGIN "       \
    "SELECT RAISE(ABORT, 'no') WHERE NEW.half = 2; SELECT RAISE(FAIL, 'no') WHERE NEW.half = 3;" \
    "SELECT RAISE(ROLLBACK, 'no') WHERE NEW.half = 4; END"
#define LEDGER_CONFIG                                                                  \
    CONFIG("t:")                                                                       \
    RIG_STATEMENT("look", "INSERT INTO seen SELECT ?2, length(v) FROM t WHERE k = ?1") \
    RIG_STATEMENT("enter", "INSERT INTO entries VALUES (?, ?)")

struct ledger {
    unsigned lengths[KEYS];
    unsigned looks;
    unsigned pairs;
    unsigned refusals;
};

static void commit_at_random(struct rig *rig, struct ledger *ledger)
{
    uint64_t kind = random_below(&dice, 4);
    struct change changes[3];
    char texts[3][32];
    size_t count = 0;

    if (kind == 0) {
        unsigned half = 1 + (random_below(&dice, 4) == 0 ? 1 + ledger->refusals++ % 3 : 0);

        for (; count < 2; count++) {
            snprintf(texts[count], sizeof(texts[0]), "[%u, %u]", ledger->pairs, count ? half : 0);
            changes[count] = rig_change(CHANGE_STATEMENT, rig->statements[1], "", texts[count]);
        }
        ledger->pairs++;
    } else {
        uint64_t index = random_below(&dice, KEYS);

        for (; count < min_u64(kind, 2); count++) {
            index = (index + 1) % KEYS;
            snprintf(texts[count], sizeof(texts[0]), "t:%u", (unsigned)index);
            changes[count] = rig_change(CHANGE_APPEND, rig->definitions[0], texts[count], "x");
            ledger->lengths[index]++;
        }
        if (kind == 3) {
            snprintf(texts[2], sizeof(texts[0]), "[\"%u\", %u]", (unsigned)index,
                     ledger->lengths[index]);
            changes[count++] = rig_change(CHANGE_STATEMENT, rig->statements[0], "", texts[2]);
            ledger->looks++;
        }
    }
    rig_append_all(rig, changes, count);
}

static void expect_number(struct rig *rig, const char *query, unsigned number)
{
    assert_int_equal(strtoul(rig_sql(rig, query), NULL, 10), number);
}

static void commits_apply_whole_once_and_in_order_through_failures_and_refusals(void **state)
{
    struct rig *rig = *state;
    struct ledger ledger = {0};
    struct drainer drainer;

    dice.state = 12;
    rig_sql(rig, LEDGER_SCHEMA);
    assert_int_equal(rig_configure(rig, LEDGER_CONFIG), 0);
    rig_start_journal(rig);
    rig_open_drainer(rig, &drainer);
    for (int round = 0; round < 300; round++) {
        for (uint64_t i = random_below(&dice, 12); i > 0; i--)
            commit_at_random(rig, &ledger);
        rig_sync(rig);
        for (uint64_t i = random_below(&dice, 4); i > 0; i--) {
            make_faulty(&drainer);
            (random_below(&dice, 4) == 0 ? drainer_retry : drainer_step)(&drainer, &rig->error);
        }
        if (random_below(&dice, 10) == 0) {
            drainer_close(&drainer);
            rig_open_drainer(rig, &drainer);
        }
        if (random_below(&dice, 20) == 0)
            rig_sql(rig, "UPDATE gate SET is_shut = NOT is_shut");
        assert_string_equal(rig_sql(rig, "SELECT n FROM entries GROUP BY n HAVING count(*) != 2"),
                            "");
    }
    rig_drain(rig, &drainer);
    expect_number(rig, "SELECT seq > 20 FROM sqlite_sequence", true);
    rig_sql(rig, "UPDATE gate SET is_shut = 0");
    for (int i = 0; i < 1000 && *rig_sql(rig, "SELECT id FROM weir_unrun") != '\0'; i++)
        drainer_retry(&drainer, &rig->error);
    expect_number(rig, "SELECT count(*) FROM entries", 2 * ledger.pairs);
    expect_number(rig, "SELECT count(DISTINCT n) FROM entries", ledger.pairs);
    expect_number(rig, "SELECT count(*) FROM seen", ledger.looks);
    expect_number(rig, "SELECT count(*) FROM seen WHERE n = length", ledger.looks);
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
    rig_open_drainer(rig, &drainer);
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
    rig_open_drainer(rig, &drainer);
    rig_drain(rig, &drainer);
    assert_string_equal(rig_sql(rig, "SELECT k || v FROM t"), "a123");
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(appends_apply_once_through_failures_restarts_and_wraps),
        RIG_TEST(commits_apply_whole_once_and_in_order_through_failures_and_refusals),
        RIG_TEST(only_safe_records_drain),
        RIG_TEST(a_replaced_drainer_is_fenced_off),
        RIG_TEST(a_journal_behind_its_database_is_refused_even_once_it_has_grown),
        RIG_TEST(a_row_keeps_its_order_when_its_table_changes_keyspace),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
