/* Write-through requests, sent as a worker does. */
#include "unit/control_loop.h"

#include <poll.h>

#define CONFIG(timeout)                                                      \
    "[node]\nrequest_timeout = " timeout                                     \
    "\n[drain]\ninterval = 1h\n" RIG_KEYSPACE_IN("write-through", "t:", "t") \
        RIG_KEYSPACE("b:", "back") "create_table = yes\n"

#define PUT(key, value) rig_change(CHANGE_PUT, rig->definitions[0], "t:" key, value)
#define PUT_BACK(key, value) rig_change(CHANGE_PUT, rig->definitions[1], "b:" key, value)
#define ASK(token, after_lsn, ...) ask(rig, token, after_lsn, RIG_CHANGES(__VA_ARGS__))

static struct control control;

static struct rig *start(void **state, const char *config)
{
    struct rig *rig = *state;

    sqlite3_busy_timeout(rig->sqlite, 60000);
    start_control(&control, rig, config);
    return rig;
}

static void give(struct rig *rig, const void *bytes, size_t length)
{
    struct ring *ring = &rig->channel.memory->lanes[0].writes;

    for (size_t given = ring_write(ring, bytes, length); given < length;) {
        channel_signal(rig->channel.load_fd);
        usleep(100);
        given += ring_write(ring, (const char *)bytes + given, length - given);
    }
}

static void ask(struct rig *rig, uint64_t token, uint64_t after_lsn, const struct change *changes,
                size_t count)
{
    struct write_request request = {token, after_lsn, rig_record_bytes(changes, count)};
    struct record *record = calloc(1, request.record_bytes);

    require(record != NULL);
    rig_fill(record, changes, count);
    give(rig, &request, sizeof(request));
    give(rig, record, request.record_bytes);
    free(record);
}

/* Collects verdicts by token. */
static struct write_verdict verdicts[8];

static void await(struct rig *rig, unsigned count)
{
    channel_signal(rig->channel.load_fd);
    for (; count > 0; count--) {
        struct write_verdict verdict;

        take(&rig->channel.memory->lanes[0].verdicts, &verdict, sizeof(verdict));
        require(verdict.token < ARRAY_LENGTH(verdicts));
        verdicts[verdict.token] = verdict;
    }
}

static void expect_refusal(uint64_t token, const char *message)
{
    assert_int_equal(verdicts[token].outcome, WRITE_REFUSED);
    assert_string_equal(verdicts[token].message, message);
}

static void a_refusal_affects_only_its_own_request(void **state)
{
    struct rig *rig = start(state, CONFIG("1m"));

    rig_sql(rig, "CREATE TRIGGER picky AFTER INSERT ON t BEGIN "
                 "SELECT RAISE(FAIL, 'two\r\nlines') WHERE NEW.k = 'fail';"
                 "SELECT RAISE(ROLLBACK, 'undone') WHERE NEW.k = 'undo'; END;"
                 "DROP TABLE back; BEGIN IMMEDIATE");
    ASK(0, 0, PUT("a", "1"));
    ASK(1, 0, PUT("b", "1"), PUT("fail", "1"));
    ASK(2, 0, PUT("c", "1"), PUT("d", "1"));
    ASK(3, 0, PUT("e", "1"), PUT("undo", "1"));
    ASK(4, 0, PUT("f", "1"));
    ASK(5, 0, PUT("g", "1"), PUT_BACK("h", "1"));
    ASK(6, 0, rig_change(CHANGE_APPEND, rig->definitions[0], "t:i", "1"));
    rig_sql(rig, "COMMIT");
    await(rig, 7);
    for (int token = 0; token < 7; token += 2)
        assert_int_equal(verdicts[token].outcome, WRITE_DONE);
    expect_refusal(1, "two  lines");
    expect_refusal(3, "undone");
    assert_int_equal(verdicts[5].outcome, WRITE_REFUSED);
    assert_string_equal(rig_sql(rig, "SELECT group_concat(k || v) FROM t"), "a1,c1,d1,f1,i1");
    assert_string_equal(rig_sql(rig, "SELECT count(*) FROM weir_set_aside"), "0");
    stop_control(&control);
}

static void a_value_larger_than_the_ring_arrives_whole(void **state)
{
    static char value[MIB];
    struct rig *rig = start(state, CONFIG("1m"));

    memset(value, 'x', sizeof(value) - 1);
    ASK(0, 0, PUT("a", value));
    await(rig, 1);
    assert_int_equal(verdicts[0].outcome, WRITE_DONE);
    assert_string_equal(rig_sql(rig, "SELECT length(v) FROM t"), "1048575");
    stop_control(&control);
}

static void a_request_waits_for_its_lsn_and_holds_up_no_other(void **state)
{
    struct rig *rig = start(state, CONFIG("1m"));
    uint64_t lsn = rig_append(rig, PUT("a", "first"));

    ASK(0, lsn + 1, rig_change(CHANGE_PREPEND, rig->definitions[0], "t:a", "after "));
    ASK(1, 0, PUT("b", "1"));
    await(rig, 1);
    assert_string_equal(rig_sql(rig, "SELECT group_concat(k) FROM t"), "b");
    rig_sync(rig);
    while (rig->channel.memory->drained_lsn <= lsn)
        usleep(100);

    /* Until a checkpoint says so too, a replay would take the first value for the row's latest. */
    ASK(2, 0, PUT("c", "1"));
    await(rig, 1);
    assert_string_equal(rig_sql(rig, "SELECT v FROM t WHERE k = 'a'"), "first");
    rig->channel.memory->checkpointed_lsn = lsn + 1;
    await(rig, 1);
    assert_string_equal(rig_sql(rig, "SELECT v FROM t WHERE k = 'a'"), "after first");
    stop_control(&control);
}

static void a_request_that_runs_out_of_time_is_never_applied(void **state)
{
    struct rig *rig = start(state, CONFIG("100ms"));

    ASK(0, UINT64_MAX, PUT("a", "1"));
    await(rig, 1);
    expect_refusal(0, "earlier writes did not drain in time");
    rig_sql(rig, "BEGIN IMMEDIATE");
    ASK(1, 0, PUT("b", "1"));
    await(rig, 1);
    assert_int_equal(verdicts[1].outcome, WRITE_REFUSED);
    rig_sql(rig, "COMMIT");
    do {
        ASK(2, 0, PUT("c", "1"));
        await(rig, 1);
    } while (verdicts[2].outcome != WRITE_DONE);
    stop_control(&control);
    assert_string_equal(rig_sql(rig, "SELECT group_concat(k) FROM t"), "c");
}

static void a_wanted_record_drains_alone_and_wakes_the_worker(void **state)
{
    struct rig *rig = start(state, CONFIG("1m"));
    struct pollfd wake = {.fd = rig->channel.worker_fds[0], .events = POLLIN};
    struct channel_memory *memory = rig->channel.memory;

    /*
     * Lets the first tick pass, after which the next batch is due in an hour. The first request may
     * go ahead of that tick's batch, but the second cannot.
     */
    for (int i = 0; i < 2; i++) {
        ASK(0, 0, PUT("a", "1"));
        await(rig, 1);
    }
    for (int i = 0; i < 20; i++) {
        rig_append(rig, PUT_BACK("other", "1"));

        uint64_t lsn = rig_append(rig, PUT_BACK("a", "1"));

        memory->wanted_lsns[channel_want_slot(lsn)] = lsn;
        channel_signal(rig->channel.load_fd);
        rig_sync(rig);
        do {
            assert_int_equal(poll(&wake, 1, 60000), 1);
            channel_clear_signal(wake.fd);
        } while (memory->served_lsns[channel_want_slot(lsn)] != lsn);
        assert_string_equal(rig_sql(rig, "SELECT group_concat(k) FROM back"), "a");
    }
    stop_control(&control);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_refusal_affects_only_its_own_request),
        RIG_TEST(a_value_larger_than_the_ring_arrives_whole),
        RIG_TEST(a_request_waits_for_its_lsn_and_holds_up_no_other),
        RIG_TEST(a_request_that_runs_out_of_time_is_never_applied),
        RIG_TEST(a_wanted_record_drains_alone_and_wakes_the_worker),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
