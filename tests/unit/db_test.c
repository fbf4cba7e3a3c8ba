/* The database interface, against real SQLite files with the schemas that users bring. */
#include "base/random.h"
#include "drain/plan.h"
#include "unit/control_rig.h"

#include <errno.h>

#define TABLE RIG_KEYSPACE("t:", "t")

static const struct db_cursor cursor = {.journal_id = 1};

static struct db *connect_to(struct rig *rig, const char *schema)
{
    struct db *db = NULL;

    rig_sql(rig, "DROP TABLE IF EXISTS t");
    rig_sql(rig, schema);
    assert_int_equal(rig_configure(rig, TABLE), 0);
    assert_int_equal(db_open(rig->config->databases, DB_WRITE, 0, &db, &rig->error), 0);
    return db;
}

/* Commits changes as one batch, and returns how many writes are set aside afterwards. */
static uint64_t commit(struct rig *rig, struct db *db, const struct change *changes, size_t count)
{
    struct db_progress progress;
    uint64_t set_aside = 0;
    struct plan plan;
    int status = -EAGAIN;

    require(plan_init(&plan, 0) == 0);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(plan_add(&plan, rig->config->keyspaces, &changes[i]), 0);
    for (int pass = 0; pass < 2 && status == -EAGAIN; pass++) {
        db->operations->rollback(db);
        assert_int_equal(db->operations->begin(db, cursor, true, &progress, &rig->error), 0);
        status = db->operations->apply(db, &plan.writes, &rig->error);
    }
    assert_int_equal(status, 0);
    assert_int_equal(db->operations->count_set_aside(db, &set_aside, &rig->error), 0);
    assert_int_equal(db->operations->commit(db, cursor, &progress, &rig->error), 0);
    plan_destroy(&plan);
    return set_aside;
}

#define PUT(k, v)                                            \
    {                                                        \
        .kind = CHANGE_PUT, .key = SPAN(k), .value = SPAN(v) \
    }
#define APPEND(k, v)                                            \
    {                                                           \
        .kind = CHANGE_APPEND, .key = SPAN(k), .value = SPAN(v) \
    }
#define DELETE(k)                             \
    {                                         \
        .kind = CHANGE_DELETE, .key = SPAN(k) \
    }
#define COMMIT(...) \
    commit(rig, db, (struct change[]){__VA_ARGS__}, ARRAY_LENGTH(((struct change[]){__VA_ARGS__})))

/* A NULL value stands for a miss. */
static void expect_row(struct rig *rig, struct db *db, struct span key, struct span value,
                       uint32_t flags)
{
    struct db_row row;

    assert_int_equal(db->operations->read(db, rig->config->keyspaces, key, &row, &rig->error), 0);
    assert_int_equal(row.found, value.bytes != NULL);
    if (row.found) {
        assert_int_equal(row.flags, flags);
        assert_int_equal(row.value.length, value.length);
        assert_memory_equal(row.value.bytes, value.bytes, value.length);
    }
    db->operations->rollback(db);
}

#define EXPECT(k, v) expect_row(rig, db, SPAN(k), SPAN(v), 0)
#define EXPECT_MISS(k) expect_row(rig, db, SPAN(k), (struct span){0}, 0)

static const char *const types[] = {"TEXT", "BLOB", "", "JSON", "DECIMAL(9,2)", "INT", "REAL"};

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
    SPAN("{\"a\":1}"),
    SPAN("9223372036854775807"),
    SPAN("9223372036854775808"),
    SPAN("18446744073709551615"),
    SPAN("0.1234567890123456789"),
};

static void values_and_flags_come_back_unchanged_from_any_column(void **state)
{
    struct rig *rig = *state;
    struct random random = {3};

    for (size_t t = 0; t < ARRAY_LENGTH(types); t++) {
        char schema[128];

        snprintf(schema, sizeof(schema), "CREATE TABLE t (k TEXT PRIMARY KEY, v %s, f %s)",
                 types[t], types[t]);

        struct db *db = connect_to(rig, schema);

        for (size_t i = 0; i < 200; i++) {
            char digits[20];
            struct change put = {.kind = CHANGE_PUT, .key = SPAN("k"), .flags = UINT32_MAX};

            for (size_t j = 0; j < sizeof(digits); j++)
                digits[j] = "01234567890123456789.-e "[random_below(&random, 24)];
            put.value = i < ARRAY_LENGTH(awkward)
                            ? awkward[i]
                            : (struct span){digits, random_below(&random, sizeof(digits))};
            assert_int_equal(commit(rig, db, &put, 1), 0);
            expect_row(rig, db, put.key, put.value, UINT32_MAX);
        }
        db_close(&db);
    }
}

static void different_keys_never_share_a_row(void **state)
{
    struct rig *rig = *state;

    /* The last two types are not for text keys. */
    for (size_t t = 0; t < ARRAY_LENGTH(types) - 2; t++) {
        struct change puts[ARRAY_LENGTH(awkward)];
        char schema[128];

        snprintf(schema, sizeof(schema), "CREATE TABLE t (k %s UNIQUE, v BLOB, f)", types[t]);

        struct db *db = connect_to(rig, schema);

        for (size_t i = 0; i < ARRAY_LENGTH(awkward); i++)
            puts[i] = (struct change){.kind = CHANGE_PUT, .key = awkward[i], .value = awkward[i]};
        assert_int_equal(commit(rig, db, puts, ARRAY_LENGTH(puts)), 0);
        for (size_t i = 0; i < ARRAY_LENGTH(awkward); i++)
            expect_row(rig, db, awkward[i], awkward[i], 0);
        db_close(&db);
    }
}

static void other_programs_see_natural_types(void **state)
{
    struct rig *rig = *state;
    struct db *db = connect_to(rig, "CREATE TABLE t (k INTEGER PRIMARY KEY, v NUMERIC, f)");

    assert_int_equal(rig->config->keyspaces[0].key_type, KEY_TYPE_INTEGER);
    COMMIT(PUT("1", "12"), PUT("2", "1.5"), PUT("3", "é"), PUT("4", "012"), APPEND("5", "1"));
    COMMIT(APPEND("5", "2"));
    assert_string_equal(rig_sql(rig, "SELECT group_concat(quote(v), ' ') FROM t"),
                        "12 1.5 'é' X'303132' 12");
    db_close(&db);
}

static void rows_that_others_wrote_are_found_and_kept_whole(void **state)
{
    struct rig *rig = *state;
    struct db *db = connect_to(rig, "CREATE TABLE t (k PRIMARY KEY, v, f, born NOT NULL);"
                                    "INSERT INTO t VALUES (7, 1, NULL, 1), ('a', 'x', 0, 2), "
                                    "(x'62', 'y', 0, 3), ('null', NULL, 0, 4), "
                                    "('big', '', 4294967296, 5), ('word', '', 'x', 6)");
    struct db_row row;

    EXPECT("7", "1");
    EXPECT("a", "x");
    EXPECT("b", "y");
    EXPECT_MISS("07");
    EXPECT_MISS("null");
    assert_int_equal(
        db->operations->read(db, rig->config->keyspaces, SPAN("big"), &row, &rig->error), -EBADMSG);
    assert_int_equal(
        db->operations->read(db, rig->config->keyspaces, SPAN("word"), &row, &rig->error),
        -EBADMSG);
    db->operations->rollback(db);
    assert_int_equal(COMMIT(PUT("7", "p"), APPEND("b", "q"), APPEND("null", "r"), DELETE("a")), 0);
    assert_string_equal(rig_sql(rig, "SELECT group_concat(v || born, ' ') FROM t"),
                        "p1 yq3 r4 5 6");
    db_close(&db);
}

static void a_refused_write_is_set_aside_and_stands_in_for_its_row(void **state)
{
#define TRIGGER(action)                                                                        \
    "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f);"                                          \
    "CREATE TRIGGER i BEFORE INSERT ON t WHEN new.v LIKE 'bad%' BEGIN SELECT " action "; END;" \
    "CREATE TRIGGER u BEFORE UPDATE ON t WHEN new.v LIKE 'bad%' BEGIN SELECT " action "; END"
    static const char *const schemas[] = {
        "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT CHECK (v NOT LIKE 'bad%'), f)",
        "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT CHECK (v NOT LIKE 'bad%' OR json(v)), f)",
        TRIGGER("raise(ABORT, 'no')"),
        TRIGGER("raise(ROLLBACK, 'no')"),
        TRIGGER("raise(IGNORE)"),
    };
    struct rig *rig = *state;

    for (size_t i = 0; i < ARRAY_LENGTH(schemas); i++) {
        struct db *db = connect_to(rig, schemas[i]);

        COMMIT(PUT("a", "1"), PUT("b", "ba"));
        assert_int_equal(COMMIT(APPEND("a", "2"), APPEND("b", "d"), PUT("c", "bad"), PUT("d", "4")),
                         2);
        assert_int_equal(COMMIT(APPEND("b", "!")), 2);
        assert_string_equal(rig_sql(rig, "SELECT group_concat(v, ' ') FROM t"), "12 ba 4");
        EXPECT("b", "bad!");
        assert_int_equal(COMMIT(PUT("b", "good"), DELETE("c")), 0);
        EXPECT("b", "good");
        EXPECT_MISS("c");
        db_close(&db);
    }
}

static void a_table_cannot_drop_a_write_or_a_row_in_silence(void **state)
{
    struct rig *rig = *state;
    struct db *db =
        connect_to(rig, "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT UNIQUE ON CONFLICT REPLACE, f);"
                        "CREATE TRIGGER d BEFORE DELETE ON t BEGIN SELECT raise(IGNORE); END");

    assert_int_equal(COMMIT(PUT("a", "1"), PUT("b", "1"), DELETE("absent")), 1);
    EXPECT("a", "1");
    assert_int_equal(COMMIT(DELETE("a")), 2);
    EXPECT_MISS("a");
    db_close(&db);
}

static void a_table_that_is_rebuilt_is_looked_at_again(void **state)
{
    struct rig *rig = *state;
    struct db *db = connect_to(rig, "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f)");

    COMMIT(PUT("a", "007"));
    rig_sql(rig, "DROP TABLE t; CREATE TABLE t (k TEXT PRIMARY KEY, v INTEGER, f)");
    COMMIT(PUT("a", "007"));
    EXPECT("a", "007");
    db_close(&db);
}

static void unfit_tables_are_refused_with_the_cause(void **state)
{
    static const char *const cases[][2] = {
        {"other (k)",
         "rig:8: keyspace \"t:\": table \"t\" not found in database \"main\"; create it "
         "or set create_table = yes"},
        {"t (k PRIMARY KEY, value, f)", "has no column \"v\"; its columns are k, value, f"},
        {"t (k PRIMARY KEY, v)", "has no column \"f\""},
        {"t (k, v, f)", "column \"k\" of table \"t\" is not unique"},
        {"t (k INTEGER, v, f, PRIMARY KEY (k, f))", "is not unique"},
        {"t (k, v, f); CREATE UNIQUE INDEX i ON t (k) WHERE f", "is not unique"},
        {"t (k, v, f); CREATE UNIQUE INDEX i ON t (lower(k))", "is not unique"},
        {"t (k TEXT COLLATE NOCASE PRIMARY KEY, v, f)", "has collation NOCASE"},
        {"t (k UNIQUE, v, f); CREATE UNIQUE INDEX i ON t (k COLLATE RTRIM)", "has collation RTRIM"},
        {"t (k REAL PRIMARY KEY, v, f)", "holds floating-point numbers"},
        {"T (K TEXT PRIMARY KEY, V ANY, F INT) STRICT, WITHOUT ROWID", NULL},
    };
    struct rig *rig = *state;

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        char schema[256];

        snprintf(schema, sizeof(schema), "DROP TABLE IF EXISTS t; CREATE TABLE %s", cases[i][0]);
        rig_sql(rig, schema);
        assert_int_equal(rig_configure(rig, TABLE) == 0, cases[i][1] == NULL);
        if (cases[i][1] != NULL && strstr(rig->error.text, cases[i][1]) == NULL)
            fail_msg("%s: %s", cases[i][0], rig->error.text);
    }
    rig_sql(rig, "INSERT INTO weir_progress VALUES ('j', 'main', 0, 2, 1, 1)");
    assert_int_equal(rig_configure(rig, TABLE), -EPROTO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(values_and_flags_come_back_unchanged_from_any_column),
        RIG_TEST(different_keys_never_share_a_row),
        RIG_TEST(other_programs_see_natural_types),
        RIG_TEST(rows_that_others_wrote_are_found_and_kept_whole),
        RIG_TEST(a_refused_write_is_set_aside_and_stands_in_for_its_row),
        RIG_TEST(a_table_cannot_drop_a_write_or_a_row_in_silence),
        RIG_TEST(a_table_that_is_rebuilt_is_looked_at_again),
        RIG_TEST(unfit_tables_are_refused_with_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
