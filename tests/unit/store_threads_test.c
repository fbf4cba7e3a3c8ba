/* Threads read each other's keys without locks while the store evicts, compacts and resizes. */
#include "unit/store_fixture.h"

#include <pthread.h>

#define THREADS 3
#define KEYS 90000
#define HOT_KEYS 30
#define ROUNDS 80000
#define VALUE_BYTES_MAX (64 * KIB)

/* The stamp of each key's last finished write. Key n is written by thread n % THREADS alone. */
static _Atomic uint32_t written[KEYS];

struct player {
    struct hand hand;
    struct random random;
    unsigned number;
    unsigned faults;
    char value[VALUE_BYTES_MAX];
    char expected[VALUE_BYTES_MAX];
};

static bool is_pinned(unsigned key)
{
    return key % 100 < THREADS;
}

static void write_key(struct player *player, unsigned key, uint32_t stamp)
{
    bool is_long = random_below(&player->random, 25) == 0;
    struct entry entry = {
        .value_length = is_long ? (uint32_t)random_below(&player->random, VALUE_BYTES_MAX) : 200,
        .flags = stamp,
        .expires_s = !is_pinned(key) && stamp % 50 == 0,
        .lsn = is_pinned(key),
        .hold = is_pinned(key) ? HOLD_PINNED : HOLD_NONE,
    };

    fill_value(player->value, entry.value_length, stamp);
    player->faults += !hand_put(&player->hand, key, entry, player->value);
    written[key] = stamp;
}

static void read_key(struct player *player, unsigned key)
{
    uint32_t oldest = written[key];
    struct entry entry;

    if (!hand_get(&player->hand, key, &entry, player->value)) {
        player->faults += is_pinned(key) && oldest != 0;
        return;
    }
    fill_value(player->expected, entry.value_length, entry.flags);
    player->faults +=
        entry.flags < oldest || memcmp(player->value, player->expected, entry.value_length) != 0;
}

static void *play(void *argument)
{
    struct player *player = argument;

    for (uint32_t round = 1; round <= ROUNDS; round++) {
        unsigned key = (unsigned)random_below(&player->random, round % 2 ? KEYS : HOT_KEYS);

        write_key(player, key - key % THREADS + player->number, round);
        read_key(player, (unsigned)random_below(&player->random, HOT_KEYS));
        read_key(player, (unsigned)random_below(&player->random, KEYS));
        if (round % 2000 == 0)
            store_sweep(&player->hand.user);
        if (round == ROUNDS - 1000 * (player->number + 1))
            store_flush(&player->hand.user);
    }
    return NULL;
}

TEST(no_read_is_torn_or_stale_and_no_pinned_item_goes_missing)
{
    static struct player players[THREADS];
    struct store *store = make_store(true);
    pthread_t threads[THREADS];
    uint64_t evictions = 0;

    for (unsigned i = 0; i < THREADS; i++) {
        hand_join(&players[i].hand, store, i);
        players[i].random.state = i;
        players[i].number = i;
    }
    for (unsigned i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, play, &players[i]), 0);
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    for (unsigned i = 0; i < THREADS; i++) {
        assert_int_equal(players[i].faults, 0);
        evictions += counter_read(&players[i].hand.counters.evictions);
    }
    assert_true(evictions > 0);
    store_destroy(store);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_read_is_torn_or_stale_and_no_pinned_item_goes_missing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
