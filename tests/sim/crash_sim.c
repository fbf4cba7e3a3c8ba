/*
 * Clients pipeline writes and read each other's keys while every part of the node runs at its own
 * random pace. The process is killed and the power is cut, also during recovery.
 *
 * Each key has one writer, so a writer's keys pass through one known sequence of states. A read
 * must show a state no older than any that had been seen when it was sent. After a crash the keys
 * must together be in one state, no older than any that was acknowledged or read, and the node must
 * know which sessions that state holds.
 */
#include "sim/crash_checks.h"
#include "unit/unit.h"

#include <inttypes.h>
#include <stdlib.h>

#define SETTINGS "memory = 32M\nitem_max = 256K\nrequest_timeout = 1h\n" RIG_KEYSPACES

/* The rig's database ignores a table's name, but the node takes another name for other rows. */
static void reconfigure(struct sim *sim)
{
    static const char *const edits[] = {
        "keyspace row:.order=keys", "keyspace row:.order=journal", "keyspace row:.table=a",
        "keyspace row:.table=b",    "keyspace row:.table=c",
    };
    struct rig *rig = sim->rig;
    /* These clients expect no session to be aborted. */
    size_t count = rig->node->sessions.count == 0 ? ARRAY_LENGTH(edits) : 2;

    if (chance(sim, 8))
        rig->disk->drains_left = 1 + random_below(&sim->random, 3);
    sim->change_count +=
        rig_propose(rig, edits[random_below(&sim->random, count)]) && rig_apply(rig);
}

static void run_for_a_while(struct sim *sim, bool reconfigures)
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
        if (reconfigures && chance(sim, 600) && !rig->disk->is_off)
            reconfigure(sim);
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

enum fault { NO_FAULT, DISK_LIES, DELTAS_APPLIED_TWICE };

static bool simulate(uint64_t seed, unsigned crashes, enum fault fault, bool reconfigures)
{
    struct sim *sim = calloc(1, sizeof(*sim));

    require(sim != NULL);
    sim->random.state = seed;
    sim->rig = rig_create(SETTINGS, seed % 2 == 1, seed);
    require(rig_start(sim->rig));
    sim->rig->disk->lies = fault == DISK_LIES;
    sim->rig->table.hides_progress = fault == DELTAS_APPLIED_TWICE;
    while (crashes-- > 0 && sim->violation == NULL) {
        run_for_a_while(sim, reconfigures);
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
        assert_true(sim->change_count > 0 || !reconfigures);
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
        assert_true(simulate(seed, 35, NO_FAULT, false));
}

TEST(nor_when_the_configuration_changes)
{
    const char *more = getenv("WEIR_SIM_SEEDS");

    for (uint64_t seed = 0; seed < (more != NULL ? strtoull(more, NULL, 10) : 1); seed++)
        assert_true(simulate(seed, 45, NO_FAULT, true));
}

TEST(planted_faults_are_caught)
{
    assert_false(simulate(0, 20, DISK_LIES, false));
    assert_false(simulate(1, 200, DELTAS_APPLIED_TWICE, false));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_acknowledged_write_is_lost_and_no_read_is_stale),
        cmocka_unit_test(nor_when_the_configuration_changes),
        cmocka_unit_test(planted_faults_are_caught),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
