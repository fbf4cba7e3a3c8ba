/* lpending, with the drain moved by hand. */
#include "unit/rig_fixture.h"

#include "command/pending.h"

#include <inttypes.h>

#define STATEMENT(name, database, sql) \
    "[statement " name "]\ndatabase = " database "\nsql = " sql "\narguments = 1\n"
#define SETTINGS(sql)                                                                            \
    SMALL_NODE RIG_KEYSPACES "[database far]\nurl = sqlite:far\n" STATEMENT("note", "main", sql) \
        STATEMENT("away", "far", "unused")

static void start_paused(bool is_direct)
{
    start_rig(SETTINGS("first"), is_direct);
    rig->is_drain_paused = true;
}

static void drain(uint64_t record_count)
{
    table_drain(&rig->table, rig->node, record_count);
    rig_settle(rig);
}

/* Runs `count` times the changes of a session whose id is %1$u. Returns its LSN. */
static uint64_t commit_times(const char *changes, unsigned count)
{
    static unsigned id;
    struct buffer *unsent = &rig->peers[0].unsent;
    uint64_t lsn = rig->node->journal->tail_lsn;

    buffer_printf(unsent, "lbegin %u\r\n", ++id);
    while (count-- > 0)
        buffer_printf(unsent, changes, id);
    buffer_printf(unsent, "lcommit %u\r\n", id);
    rig_settle(rig);

    struct span replies = buffer_span(&rig->peers[0].received);

    require(memmem(replies.bytes, replies.length, "STORED\r\nCOMMITTED", 17) != NULL);
    heard(0);
    return lsn;
}

#define WRITE(statement, argument, keys) \
    "lwrite %1$u " statement " 3 " keys "\r\n[" #argument "]\r\n"
#define commit(changes) commit_times(changes, 1)
#define READ_K "lbegin r\r\nlpending r S k\r\nlabort r\r\n"
#define LISTED(name, argument) "STATEMENT %" PRIu64 " " name " 3\r\n[" #argument "]\r\n"
#define NOTHING_LISTED "OK\r\nLEASE k\r\nEND\r\nOK\r\n"

#define assert_listed(statements, ...)                                                          \
    do {                                                                                        \
        char expected[512];                                                                     \
                                                                                                \
        snprintf(expected, sizeof(expected),                                                    \
                 "OK\r\nLEASE k\r\nPENDING %016" PRIx64 " main\r\n" statements "END\r\nOK\r\n", \
                 rig->node->journal->id, __VA_ARGS__);                                          \
        assert_reply_to(1, READ_K, expected);                                                   \
    } while (0)

static void assert_waits_for_the_drain(void)
{
    assert_reply_to(1, READ_K, "OK\r\n");
    assert_true(table_is_wanted(&rig->table, rig->node));
    drain(UINT64_MAX);
    assert_heard(1, "LEASE k\r\nEND\r\nOK\r\n");
}

TEST(a_miss_lists_the_undrained_statements_that_name_the_key)
{
    start_paused(false);
    assert_reply(READ_K, NOTHING_LISTED);

    uint64_t first = commit(WRITE("log", 1, "k"));

    commit(WRITE("log", 2, "other"));

    uint64_t second = commit(WRITE("log", 3, "kk") WRITE("note", 4, "kk k k") WRITE("log", 5, "")
                                 WRITE("log", 6, "k") "lset %1$u row:a 0 0 1\r\n7\r\n");

    for (int round = 0; round < 2; round++) {
        assert_listed(LISTED("log", 1) LISTED("note", 4) LISTED("log", 6), first, second, second);
        assert_int_equal(rig_count(rig, pending_lists), 1);
        assert_int_equal(rig_count(rig, pending_statements), 3);
        assert_false(table_is_wanted(&rig->table, rig->node));
        restart();
    }

    uint64_t third = commit(WRITE("log", 8, "k"));

    drain(1);
    assert_listed(LISTED("note", 4) LISTED("log", 6) LISTED("log", 8), second, second, third);
    drain(UINT64_MAX);
    assert_reply(READ_K, NOTHING_LISTED);
}

TEST(the_reader_fills_and_others_wait_for_that)
{
    start_paused(false);
    commit(WRITE("log", 1, "k"));
    assert_non_null(strstr(ask("lbegin a\r\nlpending a S k\r\n"), "STATEMENT"));
    assert_reply_to(1, READ_K, "OK\r\n");
    assert_reply("lfill a k 0 0 1\r\nv\r\nget k\r\n", "STORED\r\nVALUE k 0 1\r\nv\r\nEND\r\n");
    assert_heard(1, "VALUE k 0 1\r\nv\r\nEND\r\nOK\r\n");
    assert_int_equal(rig_count(rig, pending_lists), 1);
}

TEST(no_commit_names_the_key_between_the_list_and_the_fill)
{
    start_paused(false);
    commit(WRITE("log", 1, "k"));
    ask_as(1, "lbegin a\r\nlpending a S k\r\n");
    commit(WRITE("log", 2, "k"));
    assert_reply_to(1, "lfill a k 0 0 1\r\nv\r\n", "NOT_STORED\r\n");

    ask_as(1, "lbegin b\r\nlpending b X k\r\n");
    assert_reply("lbegin w\r\nlwrite w log 3 k\r\n[3]\r\nlcommit w\r\n", "OK\r\n");
    assert_reply_to(1, "lfill b k 0 0 1\r\nv\r\nlabort b\r\n", "STORED\r\nOK\r\n");
    assert_heard(0, "STORED\r\nCOMMITTED\r\n");
    assert_non_null(strstr(ask(READ_K), "[3]\r\nEND"));
}

TEST(a_statement_is_not_listed_before_it_is_safe)
{
    start_paused(false);
    say(0, "lbegin w\r\nlwrite w log 3 k\r\n[1]\r\nlcommit w\r\n");
    say(1, READ_K);
    run_workers();
    assert_heard(1, "OK\r\n");
    assert_non_null(strstr(ask_as(1, ""), " log 3\r\n[1]\r\n"));
}

TEST(other_keyspaces_are_read_as_by_lget)
{
    start_paused(false);
    table_put(&rig->table, SPAN("row:k"), SPAN("v"), 0);
    commit(WRITE("log", 1, "row:k pin:k"));
    assert_reply("lbegin a\r\nlpending a S pin:k\r\nlpending a X row:k\r\n",
                 "OK\r\nLEASE pin:k\r\nEND\r\n");
    rig->is_drain_paused = false;
    assert_reply("", "VALUE row:k 0 1\r\nv\r\nEND\r\n");
}

TEST(too_many_statements_are_waited_for)
{
    start_paused(true);
    for (int i = 0; i < PENDING_STATEMENTS_MAX / SESSION_STATEMENTS_MAX; i++)
        commit_times(WRITE("log", 1, "k"), SESSION_STATEMENTS_MAX);
    ask(READ_K);
    assert_int_equal(rig_count(rig, pending_statements), PENDING_STATEMENTS_MAX);
    commit(WRITE("log", 2, "k"));
    assert_waits_for_the_drain();
    assert_int_equal(rig_count(rig, pending_waits), 1);
}

/* The value is not part of any list, but makes its record long. */
static void commit_with_bulk(unsigned id)
{
    char line[128];

    snprintf(line, sizeof(line),
             "lbegin b%1$u\r\nlwrite b%1$u log 3 k\r\n[1]\r\nlset b%1$u row:a 0 0", id);
    say_with_value(0, line, 256 * KIB);
    snprintf(line, sizeof(line), "lcommit b%u\r\n", id);
    assert_reply(line, "OK\r\nSTORED\r\nSTORED\r\nCOMMITTED\r\n");
}

TEST(too_many_bytes_are_waited_for)
{
    start_paused(true);
    for (unsigned i = 0; i < 15; i++)
        commit_with_bulk(i);
    ask(READ_K);
    assert_int_equal(rig_count(rig, pending_statements), 15);
    commit_with_bulk(15);
    assert_waits_for_the_drain();
}

TEST(statements_for_two_databases_or_of_an_old_declaration_are_waited_for)
{
    start_paused(true);
    commit(WRITE("log", 1, "k"));
    commit(WRITE("away", 2, "k"));
    assert_waits_for_the_drain();

    commit(WRITE("note", 3, "k"));
    cut_power();
    rig_configure(rig, SETTINGS("second"));
    require(rig_start(rig));
    assert_waits_for_the_drain();
}

/* As for a worker that has not looked at the drain's progress since the journal came round. */
TEST(a_record_that_has_been_overwritten_is_not_followed)
{
    start_paused(true);

    uint64_t first = commit(WRITE("log", 1, "k"));
    uint64_t second = commit(WRITE("log", 2, "k"));
    struct record *record = journal_record(rig->node->journal, first);
    struct executor *executor = &rig->workers[0]->executor;
    struct pending_list list;

    rig->node->journal->head_lsn = second;
    memset(record, 0xff, record->length);
    assert_true(
        pending_find(executor, &(struct call){0}, store_key(&executor->user, SPAN("k")), &list));
    assert_int_equal(list.count, 1);
    assert_int_equal(list.statements[0].lsn, second);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_miss_lists_the_undrained_statements_that_name_the_key),
        RIG_TEST(the_reader_fills_and_others_wait_for_that),
        RIG_TEST(no_commit_names_the_key_between_the_list_and_the_fill),
        RIG_TEST(a_statement_is_not_listed_before_it_is_safe),
        RIG_TEST(other_keyspaces_are_read_as_by_lget),
        RIG_TEST(too_many_statements_are_waited_for),
        RIG_TEST(too_many_bytes_are_waited_for),
        RIG_TEST(statements_for_two_databases_or_of_an_old_declaration_are_waited_for),
        RIG_TEST(a_record_that_has_been_overwritten_is_not_followed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
