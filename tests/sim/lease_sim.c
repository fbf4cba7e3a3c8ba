/*
 * The lease table against a serial model. Sessions read, write and fill a few hot keys in a random
 * order, among plain writes, evictions and clients that die.
 *
 * The model applies each commit at one instant. Every value that a session read must still be the
 * model's at its commit, so the order of commits is a serial order, and agrees with real time. A
 * value in the cache must always be the model's. And every client must finish its work.
 */
#include "base/clock.h"
#include "base/random.h"
#include "lease/table.h"
#include "unit/unit.h"

#include <stdlib.h>
#include <string.h>

#define CLIENTS 12
#define KEYS 5
#define STEPS_MAX 4
#define CAPACITY 64
#define TICK_NS (20 * NS_PER_US)
/* In ticks. Nothing expires in the meantime but clients that have died. */
#define LIFE_AFTER_DEATH 200
#define WORK_TICKS_MAX 20000

enum fault { NO_FAULT, READS_WITHOUT_LEASES, FILLS_WITHOUT_THE_RIGHT, DOES_NOT_RELEASE };

struct client {
    struct holder holder;
    bool is_working;
    bool is_plain;
    uint64_t work_began_tick;
    uint64_t dead_until_tick;
    uint64_t began_ns;
    unsigned step;
    unsigned step_count;
    unsigned keys[STEPS_MAX];
    bool writes[STEPS_MAX];
    uint64_t read[KEYS]; /* 0 if it has not */
    bool owes_fill;      /* for its last step, with what it read from the database */
};

struct sim {
    struct lease_table table;
    uint64_t witness[CAPACITY];
    struct random random;
    enum fault fault;
    uint64_t tick;
    uint64_t database[KEYS];
    uint64_t cache[KEYS]; /* 0 for a miss */
    struct client clients[CLIENTS];
    uint64_t commits;
    uint64_t aborts;
    uint64_t fills;
    const char *violation;
};

static bool chance(struct sim *sim, uint64_t one_in)
{
    return random_below(&sim->random, one_in) == 0;
}

/* Keys share buckets and cells of the filter. */
static uint64_t hash_of(unsigned key)
{
    return (uint64_t)(key + 1) << 32 | key % 2;
}

static void begin_attempt(struct sim *sim, struct client *client, bool is_retry)
{
    if (!is_retry)
        client->began_ns = sim->tick / 3 * 3 * TICK_NS;
    holder_init(&client->holder, client->began_ns, is_retry);
    memset(client->read, 0, sizeof(client->read));
    client->step = 0;
    client->owes_fill = false;
}

static void begin_work(struct sim *sim, struct client *client)
{
    client->is_working = true;
    client->is_plain = chance(sim, 5);
    client->work_began_tick = sim->tick;
    client->step_count = 1 + (unsigned)random_below(&sim->random, STEPS_MAX);
    for (unsigned i = 0; i < STEPS_MAX; i++) {
        client->keys[i] = (unsigned)random_below(&sim->random, KEYS);
        client->writes[i] = chance(sim, 2);
    }
    begin_attempt(sim, client, false);
}

static void write_key(struct sim *sim, unsigned key)
{
    sim->database[key]++;
    sim->cache[key] = chance(sim, 2) ? sim->database[key] : 0;
}

static void take_lease(struct sim *sim, struct client *client)
{
    unsigned key = client->keys[client->step];
    bool writes = client->writes[client->step];
    bool is_miss = sim->cache[key] == 0;
    struct grant *grant = NULL;

    if ((writes || sim->fault != READS_WITHOUT_LEASES) &&
        lease_acquire(&sim->table, &client->holder, hash_of(key),
                      writes ? LEASE_EXCLUSIVE : LEASE_SHARED, is_miss, &grant) != LEASE_GRANTED)
        return;
    if (client->read[key] == 0)
        client->read[key] = is_miss ? sim->database[key] : sim->cache[key];
    client->owes_fill = is_miss && grant != NULL;
    client->step++;
}

static void fill(struct sim *sim, struct client *client)
{
    unsigned key = client->keys[client->step - 1];
    const struct grant *grant = lease_find_grant(&sim->table, &client->holder, hash_of(key));
    bool has_right = grant != NULL && grant_may_fill(grant);

    if (has_right || sim->fault == FILLS_WITHOUT_THE_RIGHT) {
        sim->cache[key] = client->read[key];
        sim->fills++;
    }
    if (has_right)
        lease_end_fill(&sim->table, grant);
    client->owes_fill = false;
}

static void commit(struct sim *sim, struct client *client)
{
    for (unsigned key = 0; key < KEYS; key++) {
        if (client->read[key] != 0 && client->read[key] != sim->database[key])
            sim->violation = "a session committed although what it read had changed";
    }
    for (unsigned i = 0; i < client->step_count; i++) {
        if (client->writes[i])
            write_key(sim, client->keys[i]);
    }
    holder_release(&sim->table, &client->holder);
    client->is_working = false;
    sim->commits++;
}

static void step_plain(struct sim *sim, struct client *client)
{
    uint64_t hash = hash_of(client->keys[0]);

    if (lease_may_exist(&sim->table, hash) &&
        lease_pass(&sim->table, hash, client->began_ns, sim->tick * TICK_NS) != LEASE_GRANTED)
        return;
    write_key(sim, client->keys[0]);
    client->is_working = false;
}

/* A client that leaves a fill undone goes on to its next key, as a multi-key lget does. */
static void step_session(struct sim *sim, struct client *client, enum holder_state was)
{
    if (client->owes_fill && !chance(sim, 3)) {
        fill(sim, client);
    } else if (was == HOLDER_ABORTED) {
        sim->aborts++;
        begin_attempt(sim, client, true);
    } else if (client->step < client->step_count) {
        client->owes_fill = false;
        take_lease(sim, client);
    } else if (was == HOLDER_ACTIVE && chance(sim, 2)) {
        client->holder.state = HOLDER_VALIDATED;
    } else {
        commit(sim, client);
    }
}

static void step_client(struct sim *sim, struct client *client, bool takes_new_work)
{
    if (client->dead_until_tick > sim->tick ||
        (client->dead_until_tick != 0 && sim->fault == DOES_NOT_RELEASE))
        return;
    if (client->dead_until_tick != 0) {
        holder_release(&sim->table, &client->holder);
        client->dead_until_tick = 0;
        client->is_working = false;
    }
    if (!client->is_working && takes_new_work)
        begin_work(sim, client);
    else if (client->is_working && client->is_plain)
        step_plain(sim, client);
    else if (client->is_working && chance(sim, 2000))
        client->dead_until_tick = sim->tick + LIFE_AFTER_DEATH;
    else if (client->is_working)
        step_session(sim, client, client->holder.state);
}

static void tick(struct sim *sim, bool takes_new_work)
{
    /* Client 0 is slow, and would starve if it did not keep its age. */
    unsigned number = (unsigned)random_below(&sim->random, CLIENTS);
    bool was_validated[CLIENTS];

    for (unsigned i = 0; i < CLIENTS; i++)
        was_validated[i] = sim->clients[i].holder.state == HOLDER_VALIDATED;
    sim->tick++;
    if (number != 0 || chance(sim, 10))
        step_client(sim, &sim->clients[number], takes_new_work);
    if (chance(sim, 30))
        sim->cache[random_below(&sim->random, KEYS)] = 0;
    lease_table_expire(&sim->table, sim->tick * TICK_NS);

    for (unsigned key = 0; key < KEYS; key++) {
        if (sim->cache[key] != 0 && sim->cache[key] != sim->database[key])
            sim->violation = "the cache holds a stale value";
    }
    for (unsigned i = 0; i < CLIENTS; i++) {
        const struct client *client = &sim->clients[i];

        if (was_validated[i] && client->holder.state == HOLDER_ABORTED)
            sim->violation = "a validated session was aborted";
        if (client->is_working && sim->tick - client->work_began_tick > WORK_TICKS_MAX)
            sim->violation = "a client is deadlocked or starving";
    }
}

static const char *simulate(uint64_t seed, enum fault fault)
{
    struct sim *sim = calloc(1, sizeof(*sim));

    require(sim != NULL && lease_table_init(&sim->table, CAPACITY, sim->witness, 0));
    sim->random.state = seed;
    sim->fault = fault;
    for (unsigned key = 0; key < KEYS; key++)
        sim->database[key] = 1;
    while (sim->tick < 200000 + WORK_TICKS_MAX && sim->violation == NULL)
        tick(sim, sim->tick < 200000);

    const char *violation = sim->violation;

    if (violation == NULL) {
        assert_true(sim->commits > 1000 && sim->aborts > 100 && sim->fills > 100);
        for (unsigned key = 0; key < KEYS; key++)
            assert_false(lease_may_exist(&sim->table, hash_of(key)));
    }
    lease_table_destroy(&sim->table);
    free(sim);
    return violation != NULL ? violation : "";
}

TEST(sessions_are_strictly_serializable_and_all_finish)
{
    const char *more = getenv("WEIR_SIM_SEEDS");

    for (uint64_t seed = 0; seed < (more != NULL ? strtoull(more, NULL, 10) : 20); seed++)
        assert_string_equal(simulate(seed, NO_FAULT), "");
}

TEST(planted_faults_are_caught)
{
    assert_non_null(strstr(simulate(0, READS_WITHOUT_LEASES), "what it read had changed"));
    assert_non_null(strstr(simulate(0, FILLS_WITHOUT_THE_RIGHT), "stale"));
    assert_non_null(strstr(simulate(0, DOES_NOT_RELEASE), "deadlocked"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sessions_are_strictly_serializable_and_all_finish),
        cmocka_unit_test(planted_faults_are_caught),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
