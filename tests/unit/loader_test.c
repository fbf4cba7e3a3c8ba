/* Loads, asked for as a worker does. */
#include "unit/control_loop.h"

static void ask(struct rig *rig, struct span key, uint64_t token, uint64_t after_lsn)
{
    struct ring *ring = &rig->channel.memory->lanes[0].requests;
    struct load_request request = {token, after_lsn, rig->definitions[0], (uint8_t)key.length,
                                   true};

    assert_int_equal(ring_write(ring, &request, sizeof(request)), sizeof(request));
    assert_int_equal(ring_write(ring, key.bytes, key.length), key.length);
    channel_signal(rig->channel.load_fd);
}

static char value[MIB];

static struct load_reply receive(struct rig *rig)
{
    struct ring *ring = &rig->channel.memory->lanes[0].replies;
    struct load_reply reply;
    char key[KEY_BYTES_MAX];

    take(ring, &reply, sizeof(reply));
    take(ring, key, reply.key_length);
    assert_memory_equal(key, "t:", 2);
    require(reply.value_length <= sizeof(value));
    take(ring, value, reply.value_length);
    return reply;
}

static void a_row_holds_exactly_the_writes_below_its_progress(void **state)
{
    enum { WRITES = 400, IN_FLIGHT = 4 };
    struct rig *rig = *state;
    struct control control;
    uint64_t lsns[WRITES];

    start_control(&control, rig, "[node]\nrequest_timeout = 1m\n" RIG_KEYSPACE("t:", "t"));
    for (size_t i = 0; i < WRITES + IN_FLIGHT; i++) {
        if (i < WRITES) {
            lsns[i] = rig_append(rig, (struct change){.kind = CHANGE_APPEND,
                                                      .definition = rig->definitions[0],
                                                      .key = SPAN("t:a"),
                                                      .value = SPAN("x")});
            ask(rig, SPAN("t:a"), i, i % 2 == 0 ? lsns[i] + 1 : 0);
            rig_sync(rig);
        }
        if (i < IN_FLIGHT)
            continue;

        struct load_reply reply = receive(rig);
        size_t below = 0;

        while (below < min_u64(i + 1, WRITES) && lsns[below] < reply.progress_lsn)
            below++;
        assert_int_equal(reply.outcome, below > 0 ? LOAD_FOUND : LOAD_ABSENT);
        assert_int_equal(reply.value_length, below);
        assert_true(reply.token % 2 == 1 || below > reply.token);
    }
    stop_control(&control);
}

static void values_larger_than_the_ring_arrive_whole(void **state)
{
    struct rig *rig = *state;
    struct control control;

    start_control(&control, rig, "[node]\nrequest_timeout = 1m\n" RIG_KEYSPACE("t:", "t"));
    sqlite3_busy_timeout(rig->sqlite, 60000);
    rig_sql(rig, "INSERT INTO t VALUES ('a', printf('<%.1048574c>', '-'), 9)");
    for (uint64_t token = 0; token < 6; token++)
        ask(rig, SPAN("t:a"), token, 0);
    for (uint64_t token = 0; token < 6; token++) {
        struct load_reply reply = receive(rig);

        assert_int_equal(reply.flags, 9);
        assert_int_equal(reply.value_length, MIB);
        assert_true(value[0] == '<' && memchr(value, '>', MIB) == &value[MIB - 1]);
    }
    stop_control(&control);
}

static void what_cannot_be_loaded_fails_and_is_never_a_miss(void **state)
{
    struct rig *rig = *state;
    struct control control;

    start_control(&control, rig, "[node]\nrequest_timeout = 200ms\n" RIG_KEYSPACE("t:", "t"));
    sqlite3_busy_timeout(rig->sqlite, 60000);
    rig_sql(rig, "INSERT INTO t VALUES ('large', zeroblob(1048577), 0)");
    ask(rig, SPAN("t:large"), 0, 0);
    assert_int_equal(receive(rig).outcome, LOAD_FAILED);
    ask(rig, SPAN("t:never-drained"), 0, UINT64_MAX - 1);
    assert_int_equal(receive(rig).outcome, LOAD_FAILED);
    rig_sql(rig, "ALTER TABLE t RENAME COLUMN k TO id");
    ask(rig, SPAN("t:a"), 0, 0);
    assert_int_equal(receive(rig).outcome, LOAD_FAILED);
    stop_control(&control);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_row_holds_exactly_the_writes_below_its_progress),
        RIG_TEST(values_larger_than_the_ring_arrive_whole),
        RIG_TEST(what_cannot_be_loaded_fails_and_is_never_a_miss),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
