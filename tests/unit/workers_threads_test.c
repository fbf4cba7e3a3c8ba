/* Two executors and the keeper, each on its own thread, write several laps of a real journal. */
#include "command/executor.h"
#include "keeper.h"
#include "unit/unit.h"

#include <stdlib.h>
#include <unistd.h>

#define WORKERS 2
#define LEASES 64
#define ROUNDS 3000
#define PAGE_BYTES (12 * KIB)
#define SETTINGS "[node]\ndata_dir = /nonexistent\nworkers = 2\n[keyspace pin:]\nmode = pinned\n"

struct player {
    struct executor executor;
    unsigned index;
    unsigned faults;
};

static struct node *node;
static struct keeper keeper;
static struct witness *witness;

static struct result run(struct player *player, struct request request)
{
    struct executor *executor = &player->executor;
    struct call call = {.request = &request, .waiting_since = UINT64_MAX, .ticket = &(uint64_t){0}};
    enum step step;

    if (request.key.length > 0)
        call.key = store_key(&executor->user, request.key);
    do {
        executor_begin_burst(executor, clock_monotonic_ns());
        step = executor_run(executor, &call);
        call.waiting_since = min_u64(call.waiting_since, store_clock(&executor->user));
        executor_end_burst(executor, clock_monotonic_ns());
        keeper_wake(&keeper);
    } while (step != STEP_DONE && sched_yield() == 0);
    player->faults += call.result.status != STATUS_OK && !(request.options & REQUEST_SESSION);
    return call.result;
}

/* The two workers take the same two keys in opposite orders, and "pin:count" meets plain writes. */
static void count_in_a_session(struct player *player, unsigned round)
{
    const struct span keys[] = {SPAN("pin:count"), SPAN("pin:sessions")};
    char id[SESSION_ID_BYTES_MAX];
    struct request request = {.options = REQUEST_SESSION};

    for (unsigned attempt = 0;; attempt++) {
        request.session = (struct span){
            id, (size_t)snprintf(id, sizeof(id), "%u.%u.%u", player->index, round, attempt)};
        request.command = COMMAND_SESSION_BEGIN;
        request.delta = attempt;
        run(player, request);
        request.command = COMMAND_INCREMENT;
        request.delta = 1;
        for (unsigned i = 0; i < 2; i++) {
            request.key = keys[(i + player->index) % 2];
            run(player, request);
        }
        request.command = COMMAND_SESSION_COMMIT;
        request.delta = 2;
        if (run(player, request).status == STATUS_OK)
            return;
    }
}

static void *play(void *argument)
{
    static const char page[PAGE_BYTES];
    struct player *player = argument;
    struct append_part parts[] = {{SPAN("pin:left"), SPAN("x")}, {SPAN("pin:right"), SPAN("x")}};
    char key[32];

    for (unsigned round = 0; round < ROUNDS; round++) {
        /* The first keys are written once, and have to be copied forward from then on. */
        int length = snprintf(key, sizeof(key), "pin:%u.%u", player->index, round < 50 ? round : 0);

        run(player, (struct request){.command = COMMAND_STORE,
                                     .key = {key, (size_t)length},
                                     .value = {page, sizeof(page)}});
        run(player, (struct request){.command = COMMAND_INCREMENT,
                                     .options = REQUEST_VIVIFY,
                                     .key = SPAN("pin:count"),
                                     .initial = 1,
                                     .delta = 1});
        run(player,
            (struct request){.command = COMMAND_MULTIAPPEND, .parts = parts, .part_count = 2});

        count_in_a_session(player, round);

        struct request get = {.command = COMMAND_GET, .key = parts[player->index].key};
        size_t first_length = run(player, get).value.length;

        get.key = parts[1 - player->index].key;
        player->faults += run(player, get).value.length < first_length;
    }
    return NULL;
}

static void open_node(const struct config *config, const char *path, struct player *players)
{
    struct error error;
    struct node_setting setting = {
        .medium = medium_open(path, 32 * MIB, &error),
        .monotonic_ns = clock_monotonic_ns(),
        .wall_ns = clock_wall_ns(),
        .witness = witness,
        .new_journal_id = 1,
    };

    require(setting.medium != NULL);
    node = node_open(config, &setting, &error);
    require(node != NULL);
    assert_int_equal(keeper_start(&keeper, node, &error), 0);
    for (unsigned i = 0; i < WORKERS; i++) {
        players[i] = (struct player){.index = i};
        assert_int_equal(executor_init(&players[i].executor, node, i, &error), 0);
    }
}

static void close_node(struct player *players)
{
    for (unsigned i = 0; i < WORKERS; i++) {
        assert_int_equal(players[i].faults, 0);
        executor_destroy(&players[i].executor);
    }
    keeper_stop(&keeper);
    node_close(node);
}

static void write_and_recover(void)
{
    char path[] = "/tmp/weir-journal-XXXXXX";
    struct error error;
    struct config *config = config_parse(SPAN(SETTINGS), "test", &error);
    struct player players[WORKERS];
    pthread_t threads[WORKERS];

    witness = calloc(1, witness_bytes(LEASES));
    require(config != NULL && witness != NULL && close(mkstemp(path)) == 0);
    witness->capacity = LEASES;
    open_node(config, path, players);
    run(players, (struct request){
                     .command = COMMAND_STORE, .key = SPAN("pin:sessions"), .value = SPAN("0")});
    for (unsigned i = 0; i < WORKERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, play, &players[i]), 0);
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    assert_true(journal_safe_lsn(node->journal) > node->journal->capacity_bytes);
    close_node(players);

    open_node(config, path, players);
    unlink(path);
    assert_int_equal(node->ledger.holdings.pinned_items, WORKERS * 50 + 4);
    assert_int_equal(
        run(players, (struct request){.command = COMMAND_DECREMENT, .key = SPAN("pin:count")})
            .number,
        2 * WORKERS * ROUNDS);
    assert_int_equal(run(players, (struct request){.command = COMMAND_GET, .key = SPAN("pin:left")})
                         .value.length,
                     WORKERS * ROUNDS);
    close_node(players);
    config_free(config);
    free(witness);
}

TEST(on_a_file)
{
    write_and_recover();
}

TEST(by_cache_line)
{
    setenv("PMEM2_FORCE_GRANULARITY", "CACHE_LINE", 1);
    write_and_recover();
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(on_a_file),
                                       cmocka_unit_test(by_cache_line)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
