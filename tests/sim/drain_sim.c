/* A drainer between a real journal and real SQLite, with commits that fail in both ways. */
#include "base/random.h"
#include "unit/drain_rig.h"

#define KEYS 8

static const struct db_operations *_Atomic honest;
static struct db_operations faulty;
static struct random dice;
static atomic_uint commit_count;
static atomic_uint lost_replies;
static atomic_uint other_lanes;
static bool is_flaky;

static int commit_or_not(struct db *db, const struct db_progress *progress, struct error *error)
{
    struct random own = {commit_count++};
    uint64_t fate = is_flaky ? random_below(&own, 4) : 2;
    int status = fate == 0 ? -EIO : honest->commit(db, progress, error);

    lost_replies += fate == 1;
    return fate == 1 ? -EIO : status;
}

static int begin_and_count(struct db *db, uint32_t lane, uint64_t epoch, struct error *error)
{
    other_lanes += lane > 0;
    return honest->begin(db, lane, epoch, error);
}

/* SQLite's lanes take turns, but each commits on its own as a server's would. */
static int open_faulty(const struct db_request *request, struct db **db, struct error *error)
{
    int status = db_open(request, db, error);

    if (status != 0)
        return status;
    if (honest == NULL) {
        honest = (*db)->operations;
        faulty = *honest;
        faulty.begin = begin_and_count;
        faulty.commit = commit_or_not;
    }
    (*db)->operations = &faulty;
    (*db)->lanes_max = DB_LANES_MAX;
    return 0;
}

static void open_drainer(struct rig *rig, struct drainer *drainer)
{
    rig_open_drainer(rig, drainer);
    drainer->open = open_faulty;
    is_flaky = true;
}

static void maybe_restart(struct rig *rig, struct drainer *drainer)
{
    if (random_below(&dice, 10) == 0) {
        drainer_close(drainer);
        open_drainer(rig, drainer);
    }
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
        for (uint64_t i = random_below(&dice, 3); i > 0; i--)
            assert_int_not_equal(drainer_step(&drainer, &rig->error), DB_DEPOSED);
        maybe_restart(rig, &drainer);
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
    assert_int_equal(rig_number(rig, query), number);
}

static void commits_apply_whole_once_and_in_order_through_failures_and_refusals(void **state)
{
    struct rig *rig = *state;
    struct ledger ledger = {0};
    uint64_t most_set_aside = 0;
    struct drainer drainer;

    dice.state = 12;
    rig_sql(rig, LEDGER_SCHEMA);
    assert_int_equal(rig_configure(rig, LEDGER_CONFIG), 0);
    rig_start_journal(rig);
    open_drainer(rig, &drainer);
    for (int round = 0; round < 300; round++) {
        for (uint64_t i = random_below(&dice, 12); i > 0; i--)
            commit_at_random(rig, &ledger);
        rig_sync(rig);
        for (uint64_t i = random_below(&dice, 4); i > 0; i--) {
            if (random_below(&dice, 4) == 0)
                rig_retry(rig, &drainer, true);
            else
                drainer_step(&drainer, &rig->error);
            most_set_aside = max_u64(most_set_aside, drainer.aside.write_count);
        }
        maybe_restart(rig, &drainer);
        if (random_below(&dice, 20) == 0)
            rig_sql(rig, "UPDATE gate SET is_shut = NOT is_shut");
        assert_string_equal(rig_sql(rig, "SELECT n FROM entries GROUP BY n HAVING count(*) != 2"),
                            "");
    }
    rig_drain(rig, &drainer);
    assert_true(most_set_aside > 10);
    rig_sql(rig, "UPDATE gate SET is_shut = 0");
    for (int i = 0; i < 1000 && *rig_sql(rig, "SELECT 1 FROM weir_set_aside") != '\0'; i++)
        rig_retry(rig, &drainer, true);
    expect_number(rig, "SELECT count(*) FROM entries", 2 * ledger.pairs);
    expect_number(rig, "SELECT count(DISTINCT n) FROM entries", ledger.pairs);
    expect_number(rig, "SELECT count(*) FROM seen", ledger.looks);
    expect_number(rig, "SELECT count(*) FROM seen WHERE n = length", ledger.looks);
    drainer_close(&drainer);
}

/*
 * Rows get rising numbers, and a trigger notes any that falls or comes twice. Statements fold a
 * number into one or two sums, in a way that shows their order. All of it may overtake by key,
 * but for a chain of statements that fold into one sum and share no key.
 */
#define RACE_KEYS 20000
#define RACE_SCHEMA                                                               \
    "CREATE TABLE t (k TEXT PRIMARY KEY, v INTEGER, f); CREATE TABLE faults (k);" \
    "CREATE TABLE sums (k INTEGER PRIMARY KEY, sum);"                             \
    "CREATE TRIGGER watch AFTER UPDATE ON t WHEN NEW.v <= OLD.v BEGIN "           \
    "INSERT INTO faults VALUES (NEW.k); END"
#define FOLD_SQL \
    "INSERT INTO sums VALUES (?1, ?2) ON CONFLICT DO UPDATE SET sum = (sum * 31 + ?2) % 1000003"
#define BY_KEYS "order = keys\n"
#define RACE_CONFIG                                                 \
    RIG_KEYSPACE("t:", "t") BY_KEYS RIG_STATEMENT("fold", FOLD_SQL) \
    BY_KEYS RIG_STATEMENT("chain", FOLD_SQL)

struct race {
    unsigned serial;
    unsigned rows[RACE_KEYS];
    unsigned sums[RACE_KEYS];
    unsigned chain_sum;
    uint64_t last_lsn; /* of the last commit with a statement, which was for this sum */
    unsigned last_sum;
};

static unsigned pick_key(void)
{
    return random_below(&dice, random_below(&dice, 4) == 0 ? 50 : RACE_KEYS);
}

static void extend_chain(struct rig *rig, struct race *race)
{
    char key[32];
    char arguments[32];

    race->chain_sum = (race->chain_sum * 31 + ++race->serial) % 1000003;
    snprintf(key, sizeof(key), "link:%u", race->serial);
    snprintf(arguments, sizeof(arguments), "[%u, %u]", RACE_KEYS, race->serial);

    struct change changes[] = {rig_change(CHANGE_GUARD, DEFINITION_PINNED, key, ""),
                               rig_change(CHANGE_STATEMENT, rig->statements[1], "", arguments)};

    rig_append_all(rig, changes, ARRAY_LENGTH(changes));
}

static void race_at_random(struct rig *rig, struct race *race)
{
    unsigned count = random_below(&dice, 8);
    struct change changes[4];
    char texts[4][32];

    if (count > 2 || count == 0) {
        unsigned key = pick_key();

        snprintf(texts[0], sizeof(texts[0]), "t:%u", key);
        snprintf(texts[1], sizeof(texts[0]), "%u", race->rows[key] = ++race->serial);
        rig_append(rig, rig_change(CHANGE_PUT, rig->definitions[0], texts[0], texts[1]));
        return;
    }
    for (unsigned i = 0; i < count; i++) {
        unsigned key = race->last_sum = pick_key();

        race->sums[key] = (race->sums[key] * 31 + ++race->serial) % 1000003;
        snprintf(texts[i], sizeof(texts[0]), "sum:%u", key);
        snprintf(texts[count + i], sizeof(texts[0]), "[%u, %u]", key, race->serial);
        changes[i] = rig_change(CHANGE_GUARD, DEFINITION_PINNED, texts[i], "");
        changes[count + i] = rig_change(CHANGE_STATEMENT, rig->statements[0], "", texts[count + i]);
    }
    race->last_lsn = rig_append_all(rig, changes, 2 * (size_t)count);
}

static void expect_keyed(struct rig *rig, const char *column, const char *table, unsigned key,
                         unsigned number)
{
    char query[96];

    snprintf(query, sizeof(query), "SELECT %s FROM %s WHERE k = %u", column, table, key);
    expect_number(rig, query, number);
}

static void lanes_and_favours_keep_each_keys_order_through_failures(void **state)
{
    static struct race race;
    struct rig *rig = *state;
    struct drainer drainer;
    unsigned overtakings = 0;

    dice.state = 13;
    rig_sql(rig, RACE_SCHEMA);
    assert_int_equal(rig_configure(rig, RACE_CONFIG), 0);
    rig_start_journal(rig);
    open_drainer(rig, &drainer);
    for (int round = 0; round < 30; round++) {
        for (int i = 0; i < 2500; i++)
            (i % 50 == 0 ? extend_chain : race_at_random)(rig, &race);
        rig_sync(rig);
        while (!drainer_has_applied(&drainer, race.last_lsn))
            assert_int_not_equal(drainer_favour(&drainer, &race.last_lsn, 1, &rig->error),
                                 DB_DEPOSED);
        expect_keyed(rig, "sum", "sums", race.last_sum, race.sums[race.last_sum]);
        overtakings += drainer.backlog.unapplied_count > 2000;
        maybe_restart(rig, &drainer);
        for (uint64_t i = random_below(&dice, 4); i > 0; i--) {
            drainer.pace = (struct pace){.batch_ns = 60000000000, .budget = 2100};
            assert_int_not_equal(drainer_step(&drainer, &rig->error), DB_DEPOSED);
            maybe_restart(rig, &drainer);
        }
    }
    rig_drain(rig, &drainer);
    expect_number(rig, "SELECT count(*) FROM faults", 0);
    for (unsigned key = 0; key < RACE_KEYS; key++) {
        expect_keyed(rig, "v", "t", key, race.rows[key]);
        expect_keyed(rig, "sum", "sums", key, race.sums[key]);
    }
    expect_keyed(rig, "sum", "sums", RACE_KEYS, race.chain_sum);
    assert_true(overtakings > 20 && other_lanes > 20);
    drainer_close(&drainer);
}

/*
 * A child holds its parent's key. Every write is valid in its place, but not once they are merged.
 */
#define FAMILY_SCHEMA                                              \
    "CREATE TABLE parents (k TEXT PRIMARY KEY, v TEXT UNIQUE, f);" \
    "CREATE TABLE children (k TEXT PRIMARY KEY, v TEXT REFERENCES parents (k), f)"

struct family {
    unsigned names[KEYS];   /* unique, or 0 if there is no such parent */
    unsigned parents[KEYS]; /* 1 + each child's parent, or 0 */
};

static bool is_among(const unsigned *numbers, unsigned number)
{
    for (int i = 0; i < KEYS; i++) {
        if (numbers[i] == number)
            return true;
    }
    return false;
}

static void change_family(struct rig *rig, struct family *family)
{
    bool is_child = random_below(&dice, 2) == 0;
    unsigned index = random_below(&dice, KEYS);
    unsigned number = random_below(&dice, 3) == 0 ? 0 : 1 + random_below(&dice, KEYS);
    char key[] = {is_child ? 'c' : 'p', (char)('1' + index), '\0'};
    char value[] = {(char)(number != 0 ? '0' + number : '\0'), '\0'};
    bool is_valid = is_child      ? number == 0 || family->names[number - 1] != 0
                    : number != 0 ? !is_among(family->names, number)
                                  : !is_among(family->parents, index + 1);

    if (!is_valid)
        return;
    (is_child ? family->parents : family->names)[index] = number;
    rig_append(rig, rig_change(number != 0 ? CHANGE_PUT : CHANGE_DELETE, rig->definitions[is_child],
                               key, value));
}

static void foreign_keys_and_unique_columns_hold_though_writes_merge(void **state)
{
    struct rig *rig = *state;
    struct family family = {0};
    struct drainer drainer;

    dice.state = 14;
    rig_sql(rig, FAMILY_SCHEMA);
    assert_int_equal(rig_configure(rig, RIG_KEYSPACE("p", "parents") RIG_KEYSPACE("c", "children")),
                     0);
    rig_start_journal(rig);
    open_drainer(rig, &drainer);
    for (int round = 0; round < 300; round++) {
        for (uint64_t i = random_below(&dice, 40); i > 0; i--)
            change_family(rig, &family);
        rig_sync(rig);
        is_flaky = round % 4 == 0;
        drainer.pace.careful_until_ns = 0;
        rig_drain(rig, &drainer);
        expect_number(rig, "SELECT count(*) FROM weir_set_aside", 0);
        for (unsigned i = 0; i < KEYS; i++) {
            expect_keyed(rig, "v", "parents", i + 1, family.names[i]);
            expect_keyed(rig, "v", "children", i + 1, family.parents[i]);
        }
    }
    assert_true(drainer.totals.rows < drainer.totals.changes);
    drainer_close(&drainer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(appends_apply_once_through_failures_restarts_and_wraps),
        RIG_TEST(commits_apply_whole_once_and_in_order_through_failures_and_refusals),
        RIG_TEST(lanes_and_favours_keep_each_keys_order_through_failures),
        RIG_TEST(foreign_keys_and_unique_columns_hold_though_writes_merge),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
