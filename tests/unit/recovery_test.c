/* Torn tails, damage, and starts under another configuration. */
#include "unit/rig_fixture.h"

#define PINNED_ONLY "[keyspace pin:]\nmode = pinned\n"
/* The length of the record that sets a key such as "pin:a" to one byte. */
#define RECORD_BYTES 80

static char *durable_record(unsigned number)
{
    return rig->disk->durable + JOURNAL_HEADER_BYTES + JOURNAL_FIRST_LSN +
           (size_t)number * RECORD_BYTES;
}

/* The node finds exactly what is in `durable`. */
static void stop_for_tampering(void)
{
    rig_halt(rig);
    rig->disk->is_off = true;
}

static void assert_refused_untouched(const char *cause)
{
    cut_power();
    assert_false(rig_start(rig));
    if (strstr(rig->error.text, cause) == NULL)
        fail_msg("\"%s\" does not mention \"%s\"", rig->error.text, cause);
    assert_int_equal(
        memcmp(rig->disk->medium.bytes, rig->disk->durable, rig->disk->medium.size_bytes), 0);
}

/* The three records of one burst all reach the medium, and nothing says that they were safe. */
static void write_three_at_once(void)
{
    start_rig(SMALL_NODE PINNED_ONLY, true);
    say(0, "set pin:a 0 0 1\r\n1\r\nset pin:b 0 0 1\r\n2\r\nset pin:c 0 0 1\r\n3\r\n");
    rig_turn(rig, 0);
}

TEST(the_log_ends_at_a_hole_and_what_follows_never_comes_back)
{
    write_three_at_once();
    stop_for_tampering();
    memset(durable_record(1), 0, CACHE_LINE_BYTES);
    restart();
    assert_reply("mg pin:a\r\nmg pin:b\r\nmg pin:c\r\n", "HD\r\nEN\r\nEN\r\n");

    /* This record ends just where the third one began. */
    assert_reply("set pin:d 0 0 1\r\n4\r\n", "STORED\r\n");
    restart();
    assert_reply("mg pin:c\r\nmg pin:d\r\n", "EN\r\nHD\r\n");
}

TEST(a_later_record_proves_that_a_hole_is_damage)
{
    write_three_at_once();
    say(0, "set pin:d 0 0 1\r\n4\r\n");
    rig_turn(rig, 0);
    stop_for_tampering();
    durable_record(1)[RECORD_BYTES - 8] ^= 1;
    assert_refused_untouched("damaged at byte 1048720");
}

TEST(a_checkpoint_proves_that_the_last_record_is_damaged)
{
    write_three_at_once();
    rig_settle(rig);
    stop_for_tampering();
    durable_record(2)[RECORD_BYTES - 8] ^= 1;
    assert_refused_untouched("damaged");
}

TEST(what_recovery_has_served_survives_a_power_cut)
{
    start_rig(SMALL_NODE PINNED_ONLY, true);
    rig->disk->lies = true;
    ask("set pin:a 0 0 1\r\n1\r\n");
    rig_halt(rig);
    memcpy(rig->disk->medium.bytes, rig->disk->durable, JOURNAL_HEADER_BYTES);
    rig->disk->lies = false;
    require(rig_start(rig));
    stop_for_tampering();
    restart();
    assert_reply("mg pin:a v\r\n", "VA 1\r\n1\r\n");
}

TEST(an_unknown_version_and_a_foreign_file_are_refused)
{
    write_three_at_once();
    stop_for_tampering();
    ((struct superblock *)rig->disk->durable)->version++;
    assert_refused_untouched("unknown format version 2");
    stop_for_tampering();
    memset(rig->disk->durable, 0, JOURNAL_HEADER_BYTES);
    assert_refused_untouched("not a Weir journal");
}

TEST(either_checkpoint_is_enough_but_not_neither)
{
    write_three_at_once();
    for (uint64_t block = 1; block <= 2; block++) {
        stop_for_tampering();
        rig->disk->durable[block * JOURNAL_BLOCK_BYTES + 8] ^= 1;
        restart();
        assert_int_equal(rig_count(rig, curr_items), 3);
    }
    stop_for_tampering();
    memset(rig->disk->durable + JOURNAL_BLOCK_BYTES, 1, 2 * JOURNAL_BLOCK_BYTES);
    assert_refused_untouched("both its checkpoints are damaged");
}

TEST(pinned_attributes_and_expiry_survive)
{
    start_rig(SMALL_NODE PINNED_ONLY, false);
    ask("set pin:flags 4294967295 0 2\r\n10\r\ndecr pin:flags 1\r\n"
        "set pin:brief 0 0 1\r\n1\r\nset pin:brief 0 5 1\r\n2\r\nappend pin:brief 0 0 1\r\n3\r\n"
        "set pin:touched 0 5 1\r\n1\r\ntouch pin:touched 100\r\n"
        "set pin:stale 0 0 1\r\n1\r\nmd pin:stale I\r\nflush_all\r\n");
    let_pass(10);
    restart();
    assert_reply("mg pin:flags f v\r\nmg pin:brief\r\nmg pin:touched t\r\nmg pin:stale\r\n",
                 "VA 1 f4294967295\r\n9\r\nEN\r\nHD t90\r\nHD X W\r\n");
}

TEST(pinned_items_are_not_stranded_by_a_new_configuration)
{
    write_three_at_once();
    rig_halt(rig);
    rig_configure(rig, SMALL_NODE);
    assert_refused_untouched("in no pinned keyspace");
    rig_configure(rig, SMALL_NODE PINNED_ONLY);
    restart();
    ask("delete pin:a\r\ndelete pin:b\r\ndelete pin:c\r\n");
    rig_halt(rig);
    rig_configure(rig, SMALL_NODE);
    restart();
}

TEST(too_little_memory_is_refused_and_a_lower_item_max_is_not)
{
    rig = rig_create("memory = 128M\n" PINNED_ONLY, true, 1);
    disk_destroy(rig->disk);
    rig->disk = disk_create(64 * MIB, true, 1);
    require(rig_start(rig));
    for (int i = 0; i < 33; i++) {
        char line[64];

        snprintf(line, sizeof(line), "set pin:%d 0 0", i);
        say_with_value(0, line, MIB);
        assert_reply("", "STORED\r\n");
    }
    rig_halt(rig);
    rig_configure(rig, SMALL_NODE PINNED_ONLY);
    assert_refused_untouched("raise node.memory");
    rig_configure(rig, "memory = 40M\nitem_max = 1K\n" PINNED_ONLY);
    restart();
    say(0, "mg pin:32 v\r\n");
    rig_settle(rig);
    assert_int_equal(buffer_length(&rig->peers[0].received), strlen("VA 1048576\r\n\r\n") + MIB);
}

TEST(a_pending_write_keeps_its_definition_when_the_keyspace_changes)
{
    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    rig->is_drain_paused = true;
    ask("set row:k 0 0 1\r\n1\r\n");
    rig_halt(rig);
    rig_configure(rig, SMALL_NODE "[database main]\nurl = sqlite:x\n[keyspace row:]\n"
                                  "mode = write-back\ndatabase = main\ntable = rows\n"
                                  "key_column = id\nvalue_column = other\nkey_type = text\n");
    restart();
    restart();
    assert_string_equal(catalog_find(rig->node->journal->catalog, 1)->value_column, "value");
    assert_int_equal(rig_count(rig, curr_items), 0);
    assert_int_equal(rig->node->load_barrier_lsn, JOURNAL_FIRST_LSN + 1);
}

/* Replay gathers what is added to a long value beside the store, and must end with the same. */
TEST(long_runs_of_appends_and_prepends_are_replayed_exactly)
{
    static const char *const keys[] = {"pin:a", "pin:b", "row:a", "row:b"};
    struct random random = {3};
    char request[128];
    char before[ARRAY_LENGTH(keys)][4096];

    start_rig(SMALL_NODE RIG_KEYSPACES, true);
    /* These rows drain, so what is added to them is replayed without its base. */
    ask("set row:a 0 0 1\r\n-\r\nset row:b 0 0 1\r\n-\r\n");
    restart();
    rig->is_drain_paused = true;
    for (unsigned round = 0; round < 4; round++) {
        for (unsigned step = 0; step < 1000; step++) {
            const char *key = keys[random_below(&random, ARRAY_LENGTH(keys))];
            bool starts_over = (step < 20 || step % 300 == 0) && key[4] == 'b';

            snprintf(request, sizeof(request), "%s %s 0 0 3 noreply\r\n%03u\r\n",
                     starts_over ? "set" : (random_below(&random, 2) ? "append" : "prepend"), key,
                     step);
            say(0, step + round == 0 ? "set pin:a 5 0 0 noreply\r\n\r\n" : request);
        }
        for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
            snprintf(request, sizeof(request), "get %s\r\n", keys[i]);
            snprintf(before[i], sizeof(before[i]), "%s", ask(request));
        }
        assert_true(strlen(before[0]) > 600 && strlen(before[2]) > 600);
        restart();
        for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
            snprintf(request, sizeof(request), "get %s\r\n", keys[i]);
            assert_reply(request, before[i]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_log_ends_at_a_hole_and_what_follows_never_comes_back),
        RIG_TEST(a_later_record_proves_that_a_hole_is_damage),
        RIG_TEST(a_checkpoint_proves_that_the_last_record_is_damaged),
        RIG_TEST(what_recovery_has_served_survives_a_power_cut),
        RIG_TEST(an_unknown_version_and_a_foreign_file_are_refused),
        RIG_TEST(either_checkpoint_is_enough_but_not_neither),
        RIG_TEST(long_runs_of_appends_and_prepends_are_replayed_exactly),
        RIG_TEST(pinned_attributes_and_expiry_survive),
        RIG_TEST(pinned_items_are_not_stranded_by_a_new_configuration),
        RIG_TEST(too_little_memory_is_refused_and_a_lower_item_max_is_not),
        RIG_TEST(a_pending_write_keeps_its_definition_when_the_keyspace_changes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
