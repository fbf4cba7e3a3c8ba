/*
 * Clients pipeline writes and read each other's keys while every part of the node runs at its own
 * random pace. The process is killed and the power is cut, also during recovery.
 *
 * Each key has one writer, so a writer's keys pass through one known sequence of states. A read
 * must show a state no older than any that had been seen when it was sent. After a crash the keys
 * must together be in one state, no older than any that was acknowledged or read, and the node must
 * know which sessions that state holds.
 */
#include "sim/crash_clients.h"
#include "unit/unit.h"

#include <inttypes.h>
#include <stdlib.h>

#define STEPS_TO_ANSWER_MAX 20000
#define SETTINGS "memory = 32M\nitem_max = 256K\nrequest_timeout = 1h\n" RIG_KEYSPACES

static void run_for_a_while(struct sim *sim)
{
    struct rig *rig = sim->rig;
    uint64_t drain_one_in = (uint64_t[]){2, 50, 100000}[random_below(&sim->random, 3)];
    uint64_t steps = random_below(&sim->random, 4000);

    rig->disk->drains_left = chance(sim, 2) ? random_below(&sim->random, 500) : 0;
    while (steps-- > 0 && !rig->disk->is_off && sim->violation == NULL) {
        if (chance(sim, 3))
            send_request(sim, (unsigned)random_below(&sim->random, CLIENTS));
        if (chance(sim, 3))
            rig_turn(rig, (unsigned)random_below(&sim->random, RIG_WORKERS));
        if (chance(sim, 6) && !rig->disk->is_off)
            rig_sync(rig, chance(sim, 10));
        if (chance(sim, drain_one_in) && !rig->disk->is_off)
            table_drain(&rig->table, rig->node, random_below(&sim->random, 100));
        if (chance(sim, 5) && !rig->disk->is_off)
            table_fetch(&rig->table, rig->node);
        if (chance(sim, 5))
            table_answer(&rig->table, rig->node);
        if (chance(sim, 500))
            table_attach(&rig->table, rig->node);
        check_replies(sim);
    }
}

static void crash_and_recover(struct sim *sim)
{
    struct rig *rig = sim->rig;

    sim->copied_bytes += rig_count(rig, journal_copied_bytes);
    sim->load_count += rig_count(rig, loads);
    for (;;) {
        rig_halt(rig);
        (chance(sim, 2) ? disk_kill : disk_cut_power)(rig->disk);
        rig->disk->drains_left = chance(sim, 4) ? 1 + random_below(&sim->random, 4) : 0;
        if (rig_start(rig))
            return;
        if (!rig->disk->is_off) {
            sim->violation = rig->error.text;
            return;
        }
    }
}

static void await_replies(struct sim *sim)
{
    for (int steps = 0; check_replies(sim) > 0 && sim->violation == NULL; steps++) {
        if (steps == STEPS_TO_ANSWER_MAX)
            sim->violation = "a request was never answered";
        rig_step(sim->rig);
    }
}

/* Finds the states that the sessions' outcomes allow: from `seen`, and before the first abort. */
static void ask_outcomes(struct sim *sim, unsigned peer)
{
    struct client *client = &sim->clients[peer];
    struct peer *connection = &sim->rig->peers[peer];
    size_t latest = client->latest;

    for (size_t number = client->latest; number > 0; number--) {
        if (client->states[number].session != 0)
            buffer_printf(&connection->unsent, "lcommit s%" PRIu64 "\r\n",
                          client->states[number].session);
    }
    rig_settle(sim->rig);
    for (size_t number = latest; number > 0; number--) {
        if (client->states[number].session == 0)
            continue;

        bool is_committed = buffer_span(&connection->received).bytes[0] == 'C';

        buffer_consume(&connection->received, strlen(is_committed ? "COMMITTED\r\n" : "ABORT\r\n"));
        if (is_committed)
            client->seen = max_u64(client->seen, number);
        else
            client->latest = number - 1;
    }
    if (client->seen > client->latest)
        sim->violation = "a session that had committed was said to have aborted";
}

/* The drain stands still, so that pending writes have to come from the journal. */
static void check_survivors(struct sim *sim)
{
    sim->rig->is_drain_paused = true;
    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        sim->clients[peer].expected_count = 0;
        ask_outcomes(sim, peer);
    }
    for (unsigned peer = 0; peer < CLIENTS; peer++) {
        for (unsigned key = 0; key < KEYS; key++)
            send_read(sim, peer, peer, key);
    }
    await_replies(sim);
    for (unsigned peer = 0; peer < CLIENTS && sim->violation == NULL; peer++) {
        struct client *client = &sim->clients[peer];
        size_t number = client->seen;

        while (number <= client->latest && memcmp(client->states[number].keys, sim->last_read[peer],
                                                  sizeof(sim->last_read[peer])) != 0)
            number++;
        if (number > client->latest)
            sim->violation = "a crash kept a later write, or part of one, without an earlier";
        memcpy(client->states[0].keys, sim->last_read[peer], sizeof(sim->last_read[peer]));
        client->latest = client->seen = 0;
    }
}

static void check_table_and_accounts(struct sim *sim)
{
    struct rig *rig = sim->rig;

    rig->is_drain_paused = false;
    rig_settle(rig);
    for (unsigned i = 0; i < CLIENTS * KEYS; i++) {
        char name[32];
        int length = snprintf(name, sizeof(name), "row:%u.%u", i / KEYS, i % KEYS);
        const struct row *row = table_row(&rig->table, (struct span){name, (size_t)length});
        struct digest found = row->value != NULL ? digest_of((struct span){row->value, row->length})
                                                 : (struct digest){0};

        if (i % 2 == 1 && memcmp(&found, &sim->last_read[i / KEYS][i % KEYS], sizeof(found)) != 0)
            sim->violation = "the database differs from what clients read";
        send_key(sim, 0, "delete ", i / KEYS, i % KEYS);
        rig_send(rig, 0, SPAN(" noreply\r\n"));
    }
    rig_settle(rig);
    if (memcmp(&rig->node->ledger.holdings, &(struct holdings){0}, sizeof(struct holdings)) != 0)
        sim->violation = "the ledger's accounts did not return to zero";
}

enum fault { NO_FAULT, DISK_LIES, DELTAS_APPLIED_TWICE };

static bool simulate(uint64_t seed, unsigned crashes, enum fault fault)
{
    struct sim *sim = calloc(1, sizeof(*sim));

    require(sim != NULL);
    sim->random.state = seed;
    sim->rig = rig_create(SETTINGS, seed % 2 == 1, seed);
    require(rig_start(sim->rig));
    sim->rig->disk->lies = fault == DISK_LIES;
    sim->rig->table.hides_progress = fault == DELTAS_APPLIED_TWICE;
    while (crashes-- > 0 && sim->violation == NULL) {
        run_for_a_while(sim);
        if (sim->violation == NULL)
            crash_and_recover(sim);
        if (sim->violation == NULL) {
            sim->rig->disk->drains_left = 0;
            check_survivors(sim);
        }
    }
    if (sim->violation == NULL)
        check_table_and_accounts(sim);

    bool held = sim->violation == NULL;

    if (held && fault == NO_FAULT) {
        assert_true(sim->rig->node->journal->tail_lsn > 2 * RIG_JOURNAL_BYTES);
        assert_true(sim->copied_bytes > 0 && sim->load_count > 0);
    } else if (!held) {
        print_message("seed %" PRIu64 ": %s\n", seed, sim->violation);
    }
    rig_destroy(sim->rig);
    free(sim);
    return held;
}

TEST(no_acknowledged_write_is_lost_and_no_read_is_stale)
{
    const char *more = getenv("WEIR_SIM_SEEDS");

    for (uint64_t seed = 0; seed < (more != NULL ? strtoull(more, NULL, 10) : 2); seed++)
        assert_true(simulate(seed, 35, NO_FAULT));
}

TEST(planted_faults_are_caught)
{
    assert_false(simulate(0, 20, DISK_LIES));
    assert_false(simulate(1, 200, DELTAS_APPLIED_TWICE));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_acknowledged_write_is_lost_and_no_read_is_stale),
        cmocka_unit_test(planted_faults_are_caught),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
