/* The contract of db.h, as far as every back end shares it. */
#include "unit/database_rig.h"

#define CREATED(table) KEYSPACE(table, COLUMNS "flags_column = f\ncreate_table = yes")
#define MANY 1500

struct seen {
    char text[512];
};

static void see(struct seen *seen, const char *format, ...) PRINTF_LIKE(2, 3);
static void see(struct seen *seen, const char *format, ...)
{
    size_t used = strlen(seen->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(seen->text + used, sizeof(seen->text) - used, format, arguments);
    va_end(arguments);
}

static void see_progress(void *context, const struct db_progress *progress)
{
    if (progress->lsn != 0 || progress->ahead.length != 0)
        see(context, "%lu+%.*s ", progress->lsn, (int)progress->ahead.length,
            progress->ahead.bytes);
}

static void see_entry(void *context, const struct db_entry *entry)
{
    see(context, "%lu.%u:%d,%u,%s", entry->commit, entry->position, entry->kind, entry->flags,
        log_escape(entry->key).text);
    see(context, ",%s", log_escape(entry->value).text);
    see(context, ",%.*s,%.*s ", (int)entry->definition.length, entry->definition.bytes,
        (int)entry->message.length, entry->message.bytes);
}

static const char *progress_of(struct db *db)
{
    static struct seen seen;

    seen.text[0] = '\0';
    OK(CALL(db, read_progress, see_progress, &seen));
    return seen.text;
}

static const char *entries(struct db_entry_query query)
{
    static struct seen seen;

    seen.text[0] = '\0';
    query.count_max = query.count_max != 0 ? query.count_max : 100;
    OK(CALL(rig.db, read_entries, &query, see_entry, &seen));
    return seen.text;
}

/* It comes first, while the database is still empty. */
TEST(reading_creates_nothing)
{
    rig_parse(CREATED("unmade"));
    if (rig_is("sqlite:")) {
        EXPECT(-ENOENT, rig_open(DB_READ, &rig.db));
        EXPECT(-ENOENT, rig_open(DB_WRITE, &rig.db));
        fclose(fopen(strchr(rig.url, ':') + 1, "w"));
    }
    OK(rig_open(DB_READ, &rig.other));
    OK(CALL(rig.other, check_table, rig.config->keyspaces));
    assert_int_equal(rig.config->keyspaces[0].key_type, KEY_TYPE_TEXT);
    assert_string_equal(progress_of(rig.other), "");

    OK(rig_open(DB_WRITE, &rig.db));
    assert_string_equal(rig.db->location, rig.other->location);
    rig.config->keyspaces[0].create_table = false;
    expect_complaint(CALL(rig.db, check_table, rig.config->keyspaces), "\"unmade\" not found");

    bool is_linked = false;

    OK(CALL(rig.db, is_linked, rig.config->keyspaces, &is_linked));
    assert_true(is_linked);
    rig.epoch = 0;
    OK(CALL(rig.db, fence, &rig.epoch));
    OK(CALL(rig.db, begin, 0, rig.epoch));
    OK(CALL(rig.db, commit, &(struct db_progress){.lsn = 8}));
    assert_string_equal(progress_of(rig.other), "8+ ");
}

TEST(rows_come_back_as_they_were_written)
{
    static const struct span values[] = {SPAN(""), SPAN("012"), SPAN("a\0'\\\"?1\xff\xc3'"),
                                         SPAN("Zoë ")};
    static const struct span keys[] = {SPAN("a"), SPAN("A"), SPAN("a "), SPAN("'\\?1é,{\"")};

    OK(rig_configure(CREATED("plain")));
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < ARRAY_LENGTH(keys); i++)
            OK(COMMIT({.keyspace = rig.config->keyspaces,
                       .key = keys[i],
                       .value = values[i ^ round],
                       .flags = UINT32_MAX - i}));
        for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
            assert_true(has_value(keys[i], values[i ^ round]));
            assert_int_equal(load(keys[i])->flags, UINT32_MAX - i);
        }
    }
    OK(COMMIT(PUT("x", "1"), DELETE("x"), PUT("y", "1"), DELETE("y"), PUT("y", "2"), PUT("y", "2"),
              DELETE("absent"), DELETE("\xff\0")));
    EXPECT_ROW("x", MISS);
    EXPECT_ROW("y", "2");
    EXPECT_ROW("\xff\0", MISS);
}

TEST(loose_rows_are_added_changed_and_deleted_in_bulk)
{
    static struct db_write writes[MANY];
    static struct loaded loaded[MANY];
    static struct span keys[MANY];
    static char digits[MANY][12];
    bool is_linked = true;

    OK(rig_configure(CREATED("bulk") "key_type = integer"));
    OK(CALL(rig.db, is_linked, rig.config->keyspaces, &is_linked));
    assert_false(is_linked);

    /* Adds every other row, then writes all, and then deletes every third. */
    size_t many = rig_is("mongodb") ? MANY / 10 : MANY;

    for (uint32_t round = 0; round < 3; round++) {
        size_t count = 0;

        for (size_t i = 0; i < many; i += (size_t[]){2, 1, 3}[round]) {
            keys[i] = (struct span){digits[i], (size_t)sprintf(digits[i], "%d", (int)i - 5)};
            writes[count++] = (struct db_write){.keyspace = rig.config->keyspaces,
                                                keys[i],
                                                keys[i],
                                                round,
                                                round == 2 ? DB_DELETE : DB_PUT,
                                                true};
        }
        OK(commit(writes, count));
    }
    OK(CALL(rig.db, read, rig.config->keyspaces, keys, many, take_loaded, loaded));
    for (size_t i = 0; i < many; i++) {
        assert_string_equal(loaded[i].text, i % 3 == 0 ? "" : digits[i]);
        assert_int_equal(loaded[i].flags, i % 3 != 0);
    }
    EXPECT_ROW("99999999999999999999", MISS);
    OK(COMMIT(DELETE("99999999999999999999")));
    EXPECT(DB_REFUSED, COMMIT(PUT("99999999999999999999", "x")));
}

TEST(an_object_is_the_whole_value)
{
    OK(rig_configure(
        KEYSPACE("objects", "key_column = k\nvalue_columns = a, b, c\ncreate_table = yes")));
    OK(COMMIT(PUT("1", " { \"c\": [1, {\"x\": \"a b\"}], \"a\": \"é\\n\", \"b\": 1.5 } "),
              PUT("2", "{\"a\":1,\"b\":true}"), PUT("2", "{\"b\":false}"), PUT("3", "{}")));
    EXPECT_ROW("1", "{\"a\":\"é\\n\",\"b\":1.5,\"c\":[1,{\"x\":\"a b\"}]}");
    EXPECT_ROW("2", "{\"b\":false}");
    EXPECT_ROW("3", "{}");
    EXPECT(DB_REFUSED, COMMIT(PUT("4", "{\"d\":1}")));
    EXPECT(DB_REFUSED, COMMIT(PUT("4", "{\"a\":1} x")));
    EXPECT_ROW("4", MISS);
}

TEST(a_transaction_is_seen_whole_or_not_at_all)
{
    OK(rig_configure(CREATED("whole")));
    OK(rig_open(DB_READ, &rig.other));
    for (int commits = 0; commits < 2; commits++) {
        OK(CALL(rig.db, begin, 0, rig.epoch));
        OK(CALL(rig.db, apply, (struct db_write[]){PUT("a", "1")}, 1));
        EXPECT_ROW("a", "1");
        assert_string_equal(load_from(rig.other, SPAN("a"))->text, MISS);
        if (commits)
            OK(CALL(rig.db, commit, &(struct db_progress){UINT64_C(1) << 40, SPAN("0,a8")}));
        else
            rig.db->operations->rollback(rig.db);
    }
    assert_string_equal(progress_of(rig.other), "1099511627776+0,a8 ");

    OK(CALL(rig.other, begin_snapshot));
    assert_string_equal(progress_of(rig.other), "1099511627776+0,a8 ");
    OK(COMMIT(PUT("a", "2")));

    struct loaded loaded = {0};
    int status = CALL(rig.other, read, rig.config->keyspaces, &SPAN("a"), 1, take_loaded, &loaded);

    if (status == 0)
        status = CALL(rig.other, end_snapshot);
    assert_true(status == DB_BUSY || (status == 0 && strcmp(loaded.text, "1") == 0));
    rig.other->operations->rollback(rig.other);
    assert_string_equal(load_from(rig.other, SPAN("a"))->text, "2");
}

TEST(a_fence_deposes_those_before_it)
{
    uint64_t epoch = 0;

    OK(rig_configure(CREATED("fenced")));
    OK(rig_open(DB_WRITE, &rig.other));
    OK(CALL(rig.db, begin, rig.db->lanes_max - 1, rig.epoch));

    /* Either it must wait for the transaction, or the transaction can no longer commit. */
    int fenced = CALL(rig.other, fence, &epoch);
    int committed = CALL(rig.db, commit, &(struct db_progress){.lsn = 8});

    assert_true(fenced == DB_BUSY ? committed == 0 : fenced == 0 && committed != 0);
    rig.other->operations->rollback(rig.other);
    OK(CALL(rig.other, fence, &epoch));
    OK(CALL(rig.other, fence, &epoch));
    assert_true(epoch > rig.epoch);
    assert_string_equal(progress_of(rig.other), committed == 0 ? "8+ " : "");
    OK(rig_open(DB_WRITE, &rig.db));
    EXPECT(DB_DEPOSED, CALL(rig.db, fence, &rig.epoch));
    OK(rig_open(DB_WRITE, &rig.db));
    EXPECT(DB_DEPOSED, CALL(rig.db, begin, 0, rig.epoch));
}

TEST(lanes_run_side_by_side)
{
    OK(rig_configure(CREATED("lanes")));
    OK(rig_open(DB_WRITE, &rig.other));
    if (rig.db->lanes_max == 1)
        return;
    OK(CALL(rig.db, begin, 1, rig.epoch));
    OK(CALL(rig.other, begin, 0, rig.epoch));
    OK(CALL(rig.db, apply, (struct db_write[]){DELETE("a"), PUT("b", "1")}, 2));
    OK(CALL(rig.other, apply, (struct db_write[]){DELETE("d"), PUT("c", "1")}, 2));
    OK(CALL(rig.other, commit, &(struct db_progress){.lsn = 8}));
    OK(CALL(rig.db, commit, &(struct db_progress){.lsn = 8}));
    assert_string_equal(progress_of(rig.db), "8+ 8+ ");
}

TEST(entries_are_kept_in_order)
{
#define FIRST "8.0:1,4294967295,k\\x00\\xff,v\\x00\\xff,é,no "
#define SECOND "8.1:5,0,,[1],, "
#define THIRD "16.0:2,0,K,,, "
    static const struct db_entry added[] = {
        {16, 0, CHANGE_DELETE, .key = SPAN("K")},
        {8, 1, CHANGE_STATEMENT, .value = SPAN("[1]")},
        {8, 0, CHANGE_PUT, UINT32_MAX, SPAN("k\0\xff"), SPAN("v\0\xff"), SPAN("é"), SPAN("no")},
    };

    OK(rig_configure(""));
    OK(CALL(rig.db, begin, 0, rig.epoch));
    OK(CALL(rig.db, add_entries, added, ARRAY_LENGTH(added)));
    assert_string_equal(entries((struct db_entry_query){0}), FIRST SECOND THIRD);
    OK(CALL(rig.db, commit, NULL));
    assert_string_equal(entries((struct db_entry_query){.count_max = 1}), FIRST);
    assert_string_equal(entries((struct db_entry_query){8, 1, .is_brief = true}), SECOND THIRD);
    assert_string_equal(entries((struct db_entry_query){.key = SPAN("k\0\xff")}), FIRST);
    assert_string_equal(entries((struct db_entry_query){.key = SPAN("k")}), "");
    OK(CALL(rig.db, begin, 0, rig.epoch));
    OK(CALL(rig.db, remove_entries, 8));
    OK(CALL(rig.db, commit, NULL));
    assert_string_equal(entries((struct db_entry_query){0}), THIRD);
    rig.journal_id++;
    OK(rig_configure(""));
    assert_string_equal(entries((struct db_entry_query){0}), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(reading_creates_nothing),
        RIG_TEST(rows_come_back_as_they_were_written),
        RIG_TEST(loose_rows_are_added_changed_and_deleted_in_bulk),
        RIG_TEST(an_object_is_the_whole_value),
        RIG_TEST(a_transaction_is_seen_whole_or_not_at_all),
        RIG_TEST(a_fence_deposes_those_before_it),
        RIG_TEST(lanes_run_side_by_side),
        RIG_TEST(entries_are_kept_in_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
