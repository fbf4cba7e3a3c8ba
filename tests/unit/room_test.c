/* Full never means stuck: deletes and cleaning always have the room that they need. */
#include "unit/rig_fixture.h"

#define JOURNAL_FULL "SERVER_ERROR journal full\r\n"
#define MEMORY_FULL "SERVER_ERROR out of memory for pinned items and pending writes\r\n"

static const char *write_key(const char *verb, const char *prefix, unsigned number, size_t length)
{
    char line[64];

    snprintf(line, sizeof(line), "%s %s%u 0 0", verb, prefix, number);
    say_with_value(0, line, length);
    return ask("");
}

/* Writes until one has to wait, and leaves it waiting. Returns how many were stored. */
static unsigned fill(const char *prefix, unsigned key_count, size_t length)
{
    unsigned count = 0;

    while (*write_key("set", prefix, count % key_count, length) != '\0')
        count++;
    return count;
}

static const char *outcome_of_waiting(void)
{
    let_pass(61);
    return ask("");
}

static void set_many_pinned(unsigned count, size_t length)
{
    for (unsigned i = 0; i < count; i++) {
        char line[64];

        snprintf(line, sizeof(line), "set pin:%u 0 0", i);
        say_with_value(0, line, length);
    }
    ask("");
}

TEST(a_writer_waits_for_the_drain_and_then_goes_on)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    rig->is_drain_paused = true;
    fill("row:", 10, 100 * KIB);
    say(1, "mg row:1 s\r\nset plain 0 0 1\r\n1\r\n");
    run_workers();
    assert_heard(1, "HD s102400\r\nSTORED\r\n");
    rig->is_drain_paused = false;
    let_pass(1);
    assert_reply("", "STORED\r\n");
}

TEST(writes_behind_one_that_timed_out_fail_at_once)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    rig->is_drain_paused = true;
    fill("row:", 10, 100 * KIB);
    assert_string_equal(outcome_of_waiting(), JOURNAL_FULL);
    for (int i = 0; i < 3; i++)
        say_with_value(0, "set row:0 0 0", 100 * KIB);
    assert_reply("mn\r\n", "");
    assert_string_equal(outcome_of_waiting(), JOURNAL_FULL JOURNAL_FULL JOURNAL_FULL "MN\r\n");
    assert_int_equal(rig_count(rig, journal_full_errors), 4);
}

TEST(every_pinned_item_can_be_deleted_while_the_journal_is_full_of_pending_writes)
{
    enum { PINNED = 30000 };

    start_rig(SMALL_NODE RIG_KEYSPACES, false);
    rig->is_drain_paused = true;
    write_key("set", "row:", 0, 1);
    set_many_pinned(PINNED, 10);
    fill("row:", 10, 100 * KIB);
    assert_string_equal(outcome_of_waiting(), JOURNAL_FULL);
    for (unsigned i = 0; i < PINNED; i++)
        buffer_printf(&rig->peers[0].unsent, "delete pin:%u noreply\r\n", i);
    assert_reply("mn\r\n", "MN\r\n");
    assert_int_equal(rig_count(rig, delete_hits), PINNED);
    assert_string_equal(write_key("set", "row:", 0, 1000), "STORED\r\n");
}

TEST(at_the_pinned_limit_overwrites_go_on_for_ever_and_a_delete_makes_room)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, false);

    unsigned count = fill("pin:", UINT32_MAX, 200 * KIB);

    assert_string_equal(outcome_of_waiting(), JOURNAL_FULL);
    for (unsigned i = 0; i < 4 * RIG_JOURNAL_BYTES / (200 * KIB); i++) {
        const char *reply = write_key("set", "pin:", i % 3, 200 * KIB);

        for (int waits = 0; *reply == '\0' && waits < 10; waits++) {
            let_pass(1);
            reply = ask("");
        }
        assert_string_equal(reply, "STORED\r\n");
    }
    assert_true(rig_count(rig, journal_copied_bytes) > RIG_JOURNAL_BYTES);
    assert_reply("delete pin:0\r\n", "DELETED\r\n");
    assert_string_equal(write_key("set", "pin:", count, 100 * KIB), "STORED\r\n");
    restart();
    assert_int_equal(rig_count(rig, curr_items), count);
}

TEST(items_that_grew_by_appends_can_all_be_copied_forward)
{
    enum { KEYS = 30, APPENDS = 20 };

    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    set_many_pinned(KEYS, 0);

    uint64_t journal_bytes = rig_count(rig, journal_bytes);

    for (unsigned i = 0; i < KEYS * APPENDS; i++)
        assert_string_equal(write_key("append", "pin:", i % KEYS, 10000), "STORED\r\n");
    assert_int_equal(rig_count(rig, journal_bytes) - journal_bytes,
                     KEYS * APPENDS * record_bytes(change_bytes(strlen("pin:10"), 10000)));
    for (unsigned i = 0; i < 2000; i++)
        say_with_value(0, "set row:0 0 0", 20000);
    for (int waits = 0; waits < 50; waits++) {
        let_pass(1);
        ask("");
    }
    assert_int_equal(rig_count(rig, cmd_set), KEYS + KEYS * APPENDS + 2000);
    restart();
    assert_reply("mg pin:0 s\r\nmg pin:29 s\r\n", "HD s200000\r\nHD s200000\r\n");
}

TEST(held_memory_is_capped_and_loads_and_the_cache_still_work)
{
    rig = rig_create(SMALL_NODE RIG_KEYSPACES, true, 1);
    disk_destroy(rig->disk);
    rig->disk = disk_create(40 * MIB, true, 1);
    require(rig_start(rig));
    rig->is_drain_paused = true;
    fill("row:", UINT32_MAX, 200 * KIB);
    assert_string_equal(outcome_of_waiting(), MEMORY_FULL);
    assert_string_equal(write_key("set", "pin:", 0, 200 * KIB), "");
    assert_string_equal(outcome_of_waiting(), MEMORY_FULL);

    table_put(&rig->table, SPAN("row:cold"), SPAN("1"), 0);
    for (unsigned i = 0; i < 200; i++)
        assert_string_equal(write_key("set", "plain", i, 200 * KIB), "STORED\r\n");
    assert_reply("mg row:cold v\r\nmg row:0 s\r\n", "VA 1\r\n1\r\nHD s204800\r\n");
    assert_string_equal(write_key("set", "row:", 0, 200 * KIB), "STORED\r\n");
    rig->is_drain_paused = false;
    assert_string_equal(write_key("set", "pin:", 0, 200 * KIB), "STORED\r\n");
}

TEST(pinned_items_that_expire_give_their_room_back)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    for (unsigned i = 0; i < 20; i++) {
        char line[64];

        snprintf(line, sizeof(line), "set pin:%u 0 5", i);
        say_with_value(0, line, 100 * KIB);
    }
    ask("");
    assert_int_equal(rig->node->ledger.holdings.pinned_items, 20);
    for (int i = 0; i < 30; i++) {
        let_pass(1);
        ask("");
    }
    assert_int_equal(rig->node->ledger.holdings.pinned_journal_bytes, 0);
}

TEST(every_worker_can_write_after_a_replay_that_filled_the_store_with_garbage)
{
    rig = rig_create(SMALL_NODE RIG_KEYSPACES, true, 1);
    disk_destroy(rig->disk);
    rig->disk = disk_create(56 * MIB, true, 1);
    require(rig_start(rig));
    write_key("set", "pin:oldest", 0, 1);
    for (unsigned i = 0; i < 180; i++)
        write_key("set", "pin:", 0, 180 * KIB);
    for (unsigned i = 0; i < 3; i++) {
        assert_string_equal(write_key("set", "pin:", 0, 180 * KIB), "STORED\r\n");
        restart();
        assert_reply_to(1, "set k 0 0 1\r\n1\r\n", "STORED\r\n");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_writer_waits_for_the_drain_and_then_goes_on),
        RIG_TEST(writes_behind_one_that_timed_out_fail_at_once),
        RIG_TEST(every_pinned_item_can_be_deleted_while_the_journal_is_full_of_pending_writes),
        RIG_TEST(at_the_pinned_limit_overwrites_go_on_for_ever_and_a_delete_makes_room),
        RIG_TEST(items_that_grew_by_appends_can_all_be_copied_forward),
        RIG_TEST(held_memory_is_capped_and_loads_and_the_cache_still_work),
        RIG_TEST(pinned_items_that_expire_give_their_room_back),
        RIG_TEST(every_worker_can_write_after_a_replay_that_filled_the_store_with_garbage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
