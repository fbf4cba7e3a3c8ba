#include "store/index.h"
#include "unit/store_fixture.h"

#define VALUE_BYTES_MAX (4 * MIB)

static struct store *store;
static struct hand hand;
static char value[VALUE_BYTES_MAX];
static char expected[VALUE_BYTES_MAX];

static void open_store(bool evicts)
{
    store_destroy(store);
    store = make_store(evicts);
    hand_join(&hand, store, 0);
}

static void put_range(unsigned first, unsigned count, struct entry entry)
{
    for (unsigned i = first; i < first + count; i++)
        require(hand_put(&hand, i, entry, value));
}

static unsigned count_hits(unsigned first, unsigned count)
{
    unsigned hits = 0;

    for (unsigned i = first; i < first + count; i++)
        hits += hand_get(&hand, i, &(struct entry){0}, NULL);
    return hits;
}

static uint32_t random_length(struct random *random)
{
    uint64_t kind = random_below(random, 1000);

    return (uint32_t)random_below(random, kind < 2 ? MIB : (kind < 100 ? 40 * KIB : 200));
}

TEST(it_agrees_with_a_model_while_it_evicts)
{
    enum { KEYS = 40000, PINNED_KEYS = 1000 };
    static struct entry model[KEYS];
    struct random random = {1};

    open_store(true);
    for (uint32_t stamp = 1; stamp < 200000; stamp++) {
        unsigned key = (unsigned)random_below(&random, KEYS);
        uint64_t action = random_below(&random, 10);
        bool is_pinned = key < PINNED_KEYS;
        struct entry found;

        if (action == 0) {
            hand_remove(&hand, key);
            model[key].flags = 0;
        } else if (action < 6) {
            model[key] = (struct entry){.value_length = random_length(&random),
                                        .flags = stamp,
                                        .lsn = is_pinned,
                                        .hold = is_pinned ? HOLD_PINNED : HOLD_NONE};
            fill_value(value, model[key].value_length, stamp);
            require(hand_put(&hand, key, model[key], value));
        } else if (hand_get(&hand, key, &found, value)) {
            assert_int_equal(found.flags, model[key].flags);
            assert_int_equal(found.value_length, model[key].value_length);
            fill_value(expected, found.value_length, found.flags);
            assert_int_equal(memcmp(value, expected, found.value_length), 0);
        } else {
            assert_true(!is_pinned || model[key].flags == 0);
        }
    }
    assert_true(counter_read(&hand.counters.evictions) > 0);
    assert_int_equal(counter_read(&hand.counters.curr_items), count_hits(0, KEYS));
    for (unsigned key = 0; key < KEYS; key++)
        hand_remove(&hand, key);
    assert_int_equal(counter_read(&hand.counters.bytes), 0);
}

TEST(matching_tags_by_vector_agrees_with_matching_them_one_by_one)
{
    struct random random = {2};
    _Alignas(CACHE_LINE_BYTES) struct bucket bucket;

    for (int round = 0; round < 100000; round++) {
        uint64_t tag = tag_of(random_next(&random)) | (round % 2 ? SLOT_SPECIAL : 0);

        /* Each slot has the tag, but for one bit that may or may not be part of it. */
        for (unsigned i = 0; i < BUCKET_SLOTS; i++)
            bucket.slots[i] = (tag | random_below(&random, SLOT_SPECIAL)) ^
                              UINT64_C(1) << random_below(&random, 64);
        assert_int_equal(bucket_matches(&bucket, tag), bucket_matches_plainly(&bucket, tag));
    }
}

TEST(a_scan_does_not_displace_items_that_are_used)
{
    open_store(true);
    put_range(0, 5000, (struct entry){.value_length = 1000});
    assert_int_equal(count_hits(0, 5000), 5000);
    put_range(5000, 100000, (struct entry){.value_length = 1000});
    assert_int_equal(count_hits(0, 5000), 5000);
}

TEST(a_key_that_returns_soon_after_its_eviction_joins_the_main_queue)
{
    open_store(true);
    put_range(0, 35000, (struct entry){.value_length = 1000});
    assert_int_equal(count_hits(0, 1000), 0);
    put_range(0, 1000, (struct entry){.value_length = 1000});
    put_range(100000, 100000, (struct entry){.value_length = 1000});
    assert_true(count_hits(0, 1000) > 500);
}

TEST(a_key_that_returns_long_after_its_eviction_is_new)
{
    open_store(true);
    put_range(0, 100, (struct entry){.value_length = 10000});
    put_range(100000, 12000, (struct entry){.value_length = 10000});
    put_range(0, 100, (struct entry){.value_length = 10000});
    put_range(200000, 4000, (struct entry){.value_length = 10000});
    assert_int_equal(count_hits(0, 100), 0);
}

/* A segment holds over 6,000 of these items. */
TEST(no_write_and_no_sweep_goes_through_a_whole_segment_of_tiny_items)
{
    enum { SLICE_ITEMS_MAX = 1000 };
    const struct worker_counters *counters = &hand.counters;

    open_store(true);
    for (unsigned key = 0; key < 700000; key++) {
        uint64_t before = counter_read(&counters->evictions);

        put_range(key, 1, (struct entry){.value_length = 8, .expires_s = NOW_S + 1});
        require(counter_read(&counters->evictions) - before <= SLICE_ITEMS_MAX);
    }
    assert_true(counter_read(&counters->evictions) > 50000);
    hand.user.now_s++;
    for (uint64_t before = 0; store_sweep(&hand.user); before = counter_read(&counters->reclaimed))
        require(counter_read(&counters->reclaimed) - before <= SLICE_ITEMS_MAX);
    assert_true(counter_read(&counters->reclaimed) > 500000);
}

/* Segments whose items are all in use free nothing, and must not be left for one write to do. */
TEST(cleaning_keeps_ahead_of_bursts_of_writes_when_every_item_is_used)
{
    enum { BURST = 64, USED = 1400000 };
    struct store_user *user = &hand.user;
    struct entry entry = {.value_length = 32, .key_length = 16};
    struct error error;

    store_destroy(store);
    store = store_create(&(struct store_settings){128 * MIB, 7, true, false}, &error);
    hand_join(&hand, store, 0);
    for (unsigned number = 0; number < 2000000; number++) {
        struct key key = hand_key(&hand, number);
        uint64_t cleaned = counter_read(&hand.counters.segments_cleaned);

        require(store_make_room(user, store_footprint(16, 32), 1));
        require(counter_read(&hand.counters.segments_cleaned) == cleaned);
        store_lock(user, store_partition_of(key));
        entry.cas = store_next_cas(user, key);
        store_put(user, key, &entry, value);
        if (number < USED)
            store_note_use(user, key, true);
        store_unlock(user, store_partition_of(key));
        if (number % BURST == 0)
            store_tidy(user);
    }
    assert_true(counter_read(&hand.counters.evictions) > 0);
}

TEST(garbage_is_taken_before_anything_is_evicted)
{
    open_store(true);
    for (uint32_t round = 0; round < 10; round++)
        put_range(0, 12000, (struct entry){.value_length = 900 + round * 8});
    assert_int_equal(counter_read(&hand.counters.evictions), 0);
}

TEST(memory_follows_a_change_from_tiny_items_to_huge_ones)
{
    open_store(true);
    put_range(0, 500000, (struct entry){.value_length = 1});

    uint64_t full_index_bytes = store_usage(store).index_bytes;

    put_range(1000000, 40, (struct entry){.value_length = MIB});
    assert_true(store_usage(store).index_bytes < full_index_bytes / 4);
    assert_true(count_hits(1000000, 40) >= 25);
    for (unsigned key = 2000000; key < 2000020; key++) {
        put_range(key, 1, (struct entry){.value_length = VALUE_BYTES_MAX});
        assert_int_equal(count_hits(key, 1), 1);
    }
}

TEST(held_items_outlast_eviction_and_flushes_and_pending_ones_their_expiry)
{
    open_store(true);
    put_range(0, 100, (struct entry){.hold = HOLD_PINNED, .lsn = 1});
    put_range(100, 100, (struct entry){.hold = HOLD_PENDING, .lsn = 5, .expires_s = 1});
    put_range(200, 100, (struct entry){0});
    store_flush(&hand.user);
    assert_int_equal(count_hits(200, 100), 0);
    put_range(1000, 100000, (struct entry){.value_length = 1000});
    assert_int_equal(count_hits(0, 200), 200);
    hand.user.drained_lsn = 6;
    assert_int_equal(count_hits(0, 200), 100);
}

TEST(the_largest_write_fits_beside_all_that_may_be_held)
{
    open_store(true);

    unsigned count = (unsigned)(store_held_limit_bytes(store, 1) / store_footprint(16, 500));

    put_range(0, count / 2, (struct entry){.hold = HOLD_PINNED, .lsn = 1, .value_length = 500});
    put_range(count / 2, count / 2,
              (struct entry){.hold = HOLD_PENDING, .lsn = 1, .value_length = 500});
    put_range(count, 10, (struct entry){.value_length = VALUE_BYTES_MAX});
    assert_int_equal(count_hits(0, count / 2 * 2), count / 2 * 2);
}

TEST(without_eviction_a_full_store_refuses_until_items_lapse)
{
    struct entry entry = {.value_length = 1000, .expires_s = NOW_S + 5};
    unsigned count = 0;

    open_store(false);
    while (hand_put(&hand, count, entry, value))
        count++;
    assert_int_equal(count_hits(0, count), count);
    hand.user.now_s += 5;
    put_range(count, count * 9 / 10, (struct entry){.value_length = 1000});
    store_flush(&hand.user);
    put_range(0, count * 9 / 10, (struct entry){.value_length = 1000});
    assert_int_equal(counter_read(&hand.counters.evictions), 0);
}

TEST(the_sweep_drops_expired_items_that_nobody_asks_for)
{
    open_store(true);
    put_range(0, 2000, (struct entry){.value_length = 1000, .expires_s = NOW_S + 5});
    put_range(2000, 2000, (struct entry){.value_length = 1000});
    assert_false(store_sweep(&hand.user));
    hand.user.now_s += 5;
    while (store_sweep(&hand.user))
        continue;
    assert_int_equal(counter_read(&hand.counters.curr_items), 2000);
    assert_int_equal(counter_read(&hand.counters.expired_unfetched), 2000);
}

static void note_visit(void *context, struct span key, const struct entry *entry)
{
    (void)key;
    ((bool *)context)[entry->flags] = true;
}

TEST(a_scan_meets_every_item_while_the_index_grows_and_shrinks)
{
    enum { STAYING = 20000, PASSING = 100000 };
    static bool is_met[STAYING + 1];
    uint64_t cursor = 0;
    unsigned steps = 0;

    open_store(true);
    for (uint32_t i = 1; i <= STAYING; i++)
        put_range(i, 1, (struct entry){.flags = i});
    do {
        cursor = store_scan(&hand.user, cursor, note_visit, is_met);
        if (++steps == 1000)
            put_range(STAYING + 1, PASSING, (struct entry){0});
        for (unsigned i = 1; steps == 6000 && i <= PASSING; i++)
            hand_remove(&hand, STAYING + i);
    } while (cursor != 0);
    assert_true(steps > 6000);
    for (unsigned i = 1; i <= STAYING; i++)
        assert_true(is_met[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_a_model_while_it_evicts),
        cmocka_unit_test(matching_tags_by_vector_agrees_with_matching_them_one_by_one),
        cmocka_unit_test(a_scan_does_not_displace_items_that_are_used),
        cmocka_unit_test(a_key_that_returns_soon_after_its_eviction_joins_the_main_queue),
        cmocka_unit_test(a_key_that_returns_long_after_its_eviction_is_new),
        cmocka_unit_test(no_write_and_no_sweep_goes_through_a_whole_segment_of_tiny_items),
        cmocka_unit_test(cleaning_keeps_ahead_of_bursts_of_writes_when_every_item_is_used),
        cmocka_unit_test(garbage_is_taken_before_anything_is_evicted),
        cmocka_unit_test(memory_follows_a_change_from_tiny_items_to_huge_ones),
        cmocka_unit_test(held_items_outlast_eviction_and_flushes_and_pending_ones_their_expiry),
        cmocka_unit_test(the_largest_write_fits_beside_all_that_may_be_held),
        cmocka_unit_test(without_eviction_a_full_store_refuses_until_items_lapse),
        cmocka_unit_test(the_sweep_drops_expired_items_that_nobody_asks_for),
        cmocka_unit_test(a_scan_meets_every_item_while_the_index_grows_and_shrinks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
