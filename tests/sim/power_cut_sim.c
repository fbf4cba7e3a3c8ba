/*
 * The power fails at every flush point of one workload, from formatting the journal until the ring
 * has been cleaned and reused. At each point the process forks. The child loses power in the middle
 * of that flush, recovers, and is checked as in crash_sim.c, while the parent goes on unharmed.
 *
 * At some points a second child has the flush fail with the power on, which leaves what was written
 * readable but not durable. It recovers, is read, and only then loses power. In some children the
 * recovery forks in turn, at each of its own flush points.
 */
#include "sim/crash_checks.h"
#include "unit/unit.h"

#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define SETTINGS "memory = 32M\nitem_max = 128K\nrequest_timeout = 1h\n" RIG_KEYSPACES
#define STEPS_MAX 2000
/* How seldom the extra children are made, unless WEIR_SIM_SEEDS asks for a long run. */
#define EXTRAS_ONE_IN 30

/* Shared by all the processes, of which one runs at a time. */
struct tally {
    uint64_t in_workload;
    uint64_t in_recovery;
    uint64_t failed_flushes;
    uint64_t violations;
};

struct run {
    struct sim sim;
    struct tally *tally;
    uint64_t seed;
    uint64_t extras_one_in;
    uint64_t lie_at; /* a planted fault: the one flush point that makes nothing durable */
    bool is_child;
    bool forks;
};

typedef void mishap(struct disk *disk);

static void recover_and_check(struct run *run, mishap *befall)
{
    struct rig *rig = run->sim.rig;

    rig_halt(rig);
    rig->disk->medium.close(&rig->disk->medium);
    befall(rig->disk);

    bool has_started = rig_start(rig);

    run->forks = false;
    if (has_started)
        check_survivors(&run->sim);
    else
        run->sim.violation = rig->error.text;
}

/* The old node is left where it stands, since some of its memory is shared with the parent. */
static _Noreturn void be_the_child(struct run *run, mishap *befall)
{
    struct sim *sim = &run->sim;

    /* A crash must end the child, rather than have cmocka run the next test in it. */
    signal(SIGSEGV, SIG_DFL);
    run->forks = !run->is_child && run->tally->in_workload % run->extras_one_in == 0;
    run->is_child = true;
    sim->rig->disk->lies = false;
    sim->rig->node = NULL;
    memset(sim->rig->workers, 0, sizeof(sim->rig->workers));

    check_replies(sim);
    if (sim->violation == NULL)
        recover_and_check(run, befall);
    if (sim->violation == NULL && befall != disk_cut_power)
        recover_and_check(run, disk_cut_power);
    if (sim->violation == NULL)
        check_table_and_accounts(sim);
    if (sim->violation != NULL)
        print_message("seed %" PRIu64 ", flush point %" PRIu64 ": %s\n", run->seed,
                      run->tally->in_workload, sim->violation);
    _exit(sim->violation != NULL);
}

static void branch(struct run *run, mishap *befall)
{
    pid_t child = fork();
    int status = 0;

    ASSERT(child >= 0);
    if (child == 0)
        be_the_child(run, befall);
    ASSERT(waitpid(child, &status, 0) == child);
    run->tally->violations += status != 0;
    /* The next child tears differently. */
    run->sim.rig->disk->random.state = random_next(&run->sim.rig->disk->random);
}

static void at_flush_point(void *context)
{
    struct run *run = context;
    struct tally *tally = run->tally;
    struct disk *disk = run->sim.rig->disk;

    if (!run->forks || tally->violations > 0)
        return;
    if (run->is_child) {
        tally->in_recovery++;
        branch(run, disk_cut_power);
        return;
    }
    if (++tally->in_workload == run->lie_at && disk->flushed[0].offset < JOURNAL_HEADER_BYTES)
        run->lie_at++; /* A checkpoint that is lost loses no write. */
    disk->lies = tally->in_workload == run->lie_at;
    if (tally->in_workload <= run->lie_at)
        return;
    branch(run, disk_cut_power);
    if (tally->in_workload % (run->extras_one_in / 3 + 1) == 0) {
        tally->failed_flushes++;
        branch(run, disk_kill);
    }
}

/* Checkpoints are flushes of their own in some steps, and share one with records in others. */
static void work(struct run *run)
{
    struct sim *sim = &run->sim;
    struct rig *rig = sim->rig;
    const struct journal *journal = rig->node->journal;

    for (int step = 0; sim->violation == NULL && run->tally->violations == 0; step++) {
        if (journal->tail_lsn > journal->capacity_bytes + MIB &&
            rig_count(rig, journal_copied_bytes) > 0)
            return;
        if (step == STEPS_MAX)
            sim->violation = "the workload never went round the ring";
        for (uint64_t count = random_below(&sim->random, 40); count > 0; count--)
            send_request(sim, (unsigned)random_below(&sim->random, CLIENTS));
        rig_turn(rig, (unsigned)random_below(&sim->random, RIG_WORKERS));
        if (chance(sim, 3))
            rig_sync(rig, chance(sim, 6));
        if (chance(sim, 4))
            table_drain(&rig->table, rig->node, random_below(&sim->random, 100));
        table_fetch(&rig->table, rig->node);
        table_answer(&rig->table, rig->node);
        check_replies(sim);
    }
}

/* Odd seeds take the cache-line path. */
static struct tally simulate(uint64_t seed, uint64_t extras_one_in, uint64_t lie_at)
{
    struct run *run = calloc(1, sizeof(*run));
    struct tally *shared =
        mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    require(run != NULL && shared != MAP_FAILED);

    struct rig *rig = rig_create(SETTINGS, seed % 2 == 1, seed);

    rig->disk->before_drain = at_flush_point;
    rig->disk->context = run;
    run->sim.rig = rig;
    run->sim.is_bulky = true;
    run->sim.random.state = run->seed = seed;
    run->tally = shared;
    run->extras_one_in = extras_one_in;
    run->lie_at = lie_at;
    run->forks = true;
    require(rig_start(rig));
    work(run);

    struct tally tally = *shared;

    assert_string_equal(run->sim.violation != NULL ? run->sim.violation : "", "");
    rig_destroy(rig);
    munmap(shared, sizeof(*shared));
    free(run);
    return tally;
}

TEST(a_power_cut_at_any_flush_point_loses_no_acknowledged_write)
{
    const char *more = getenv("WEIR_SIM_SEEDS");

    for (uint64_t seed = 0; seed < (more != NULL ? strtoull(more, NULL, 10) : 2); seed++) {
        struct tally tally = simulate(seed, more != NULL ? 1 : EXTRAS_ONE_IN, 0);

        print_message("%s: %" PRIu64 " cuts in the workload, %" PRIu64 " in recovery, %" PRIu64
                      " failed flushes\n",
                      seed % 2 == 1 ? "cache lines" : "file", tally.in_workload, tally.in_recovery,
                      tally.failed_flushes);
        assert_int_equal(tally.violations, 0);
        assert_true(tally.in_workload > 50 && tally.in_recovery > 0 && tally.failed_flushes > 0);
    }
}

TEST(one_flush_that_does_nothing_is_caught)
{
    assert_int_not_equal(simulate(0, EXTRAS_ONE_IN, 20).violations, 0);
    assert_int_not_equal(simulate(1, EXTRAS_ONE_IN, 20).violations, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_power_cut_at_any_flush_point_loses_no_acknowledged_write),
        cmocka_unit_test(one_flush_that_does_nothing_is_caught),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
