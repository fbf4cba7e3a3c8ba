/*
 * TCP under loss, duplication, damage, reordering, delay, closed windows, a full device, short
 * memory and wrapping numbers. `tcp_sim FIRST COUNT` runs other seeds than the usual ones.
 */
#include "sim/tcp_world.h"

#include <inttypes.h>

#define PICK(world, ...)                                                                          \
    ((uint64_t[]){__VA_ARGS__}[random_below(&(world)->random, sizeof((uint64_t[]){__VA_ARGS__}) / \
                                                                  sizeof(uint64_t))])

#define PATIENCE_NS (3600 * NS_PER_S)
#define SETTLING_NS (600 * NS_PER_S)

enum plant { PLANT_NOTHING, PLANT_FORGERY, PLANT_LEAK, PLANT_OUTAGE };

static uint64_t first_seed = 1;
static uint64_t seed_count = 60;
static struct net_counters totals;
static unsigned wraps;

static void choose_weather(struct world *world)
{
    world->weather = (struct weather){
        .loss = PICK(world, 0, 5, 50, 100),
        .duplication = PICK(world, 0, 20, 200),
        .damage = PICK(world, 0, 10),
        .reordering = PICK(world, 0, 20, 500),
        .device_full = PICK(world, 0, 0, 50),
        .delay_ns = PICK(world, 5, 500, 30000, 300000) * NS_PER_US,
        .jitter_ns = PICK(world, 20, 3000, 400000) * NS_PER_US,
        .stripped_option =
            PICK(world, 0, 0, OPTION_SACK_PERMITTED, OPTION_TIMESTAMP, OPTION_WINDOW_SCALE),
    };
    world->pausing = PICK(world, 0, 5, 100);

    /* Half of the runs begin just before the count of milliseconds wraps. */
    world->now_ns = PICK(world, 1, (UINT64_C(1) << 32) - 1500) * NS_PER_MS;
}

static void start_hosts(struct world *world)
{
    struct net_settings settings = {
        .prefix_length = 24,
        .vlan = PICK(world, 0, 7),
        .connections_max = FLOWS_MAX + 1,
        .keepalive_ms = world->forgets_to_close ? 0 : 60000,
    };

    for (int is_server = 0; is_server < 2; is_server++) {
        struct net_device device = {
            .mtu = PICK(world, 576, 1500, 1500, 9000),
            .finishes_tcp_checksums = PICK(world, false, true),
        };

        settings.address = SERVER.address + !is_server;
        settings.tcp_port = is_server ? SERVER.port : 0;
        settings.buffer_bytes_max = PICK(world, 64 * KIB, 64 * MIB, 64 * MIB);
        host_start(world, is_server ? &world->server : &world->client, settings, device);
    }
}

/* Moves a SYN that has not been sent yet to just below 2^32 or 2^31. */
static void move_near_wrap(struct world *world, struct tcp *tcp, size_t length)
{
    tcp->snd_una = PICK(world, 0, UINT32_C(1) << 31) - 1 - random_below(&world->random, length + 1);
    tcp->snd_nxt = tcp->snd_una + 1;
    tcp->snd_end = tcp->snd_nxt;
    wraps++;
}

static void start_flow(struct world *world, size_t index)
{
    struct end *ends[] = {&world->client.ends[index], &world->server.ends[index]};
    struct tcp *tcp = tcp_connect(world->client.net, SERVER);

    require(tcp != NULL);
    for (int i = 0; i < 2; i++) {
        ends[i]->other = ends[!i];
        ends[i]->stream = random_next(&world->random);
        ends[i]->length = random_below(&world->random, PICK(world, 1, 3000, 100 * KIB, MIB));
    }
    ends[PICK(world, 0, 1)]->waits_for_end = world->forgets_to_close || PICK(world, false, true);
    bind_end(ends[0], tcp);
    world->client_ports[index] = key_local_port(tcp->key);
    if (PICK(world, false, true))
        move_near_wrap(world, tcp, ends[0]->length);
}

static bool is_finished(const struct world *world)
{
    for (size_t i = 0; i < world->flow_count; i++) {
        if (!world->client.ends[i].is_closed || !world->server.ends[i].is_closed)
            return false;
    }
    return true;
}

static void stop_host(struct world *world, struct host *host)
{
    const struct counter *counters = (const struct counter *)&host->counters;

    check(world, counter_read(&host->counters.tcp_connections) == 0, "a leaked connection");
    check(world, counter_read(&host->counters.tcp_buffer_bytes) == 0, "a leaked buffer");
    for (size_t i = 0; i < sizeof(totals) / sizeof(struct counter); i++)
        counter_add((struct counter *)&totals + i, counter_read(&counters[i]));
    net_destroy(host->net);
    wire_clear(&host->out);
}

/* Returns the fault that the checks found, or "none". */
static const char *simulate(uint64_t seed, enum plant plant)
{
    struct world *world = calloc(1, sizeof(*world));

    require(world != NULL);
    world->random.state = seed;
    choose_weather(world);
    world->weather.forgery = plant == PLANT_FORGERY ? 200 : 0;
    world->weather.loss = plant == PLANT_OUTAGE ? 1000 : world->weather.loss;
    world->forgets_to_close = plant == PLANT_LEAK;
    start_hosts(world);
    world->flow_count = 1 + random_below(&world->random, FLOWS_MAX);
    for (size_t i = 0; i < world->flow_count; i++)
        start_flow(world, i);

    uint64_t end_ns = world->now_ns + PATIENCE_NS;

    while (!is_finished(world) && world->fault == NULL && world->now_ns < end_ns)
        world_step(world, 5 * NS_PER_MS);
    check(world, is_finished(world), "a hung connection");
    world->pausing = 0;
    for (end_ns = world->now_ns + SETTLING_NS; world->now_ns < end_ns && world->fault == NULL;)
        world_step(world, NS_PER_S);
    stop_host(world, &world->client);
    stop_host(world, &world->server);

    const char *fault = world->fault != NULL ? world->fault : "none";

    free(world);
    return fault;
}

TEST(every_byte_arrives_once_and_in_order_and_nothing_leaks)
{
    for (uint64_t seed = first_seed; seed < first_seed + seed_count; seed++) {
        const char *fault = simulate(seed, PLANT_NOTHING);

        if (strcmp(fault, "none") != 0)
            fail_msg("seed %" PRIu64 ": %s", seed, fault);
    }
}

TEST(the_runs_reached_what_they_are_meant_to_test)
{
    const struct counter *reached[] = {
        &totals.tcp_fast_recoveries, &totals.tcp_loss_probes,   &totals.tcp_timeouts,
        &totals.tcp_window_probes,   &totals.tcp_out_of_order,  &totals.tcp_duplicates,
        &totals.tcp_bad_checksum,    &totals.nic_transmit_full, &totals.tcp_reassembly_full,
        &totals.tcp_old_timestamp,
    };

    for (size_t i = 0; i < ARRAY_LENGTH(reached); i++)
        assert_int_not_equal(counter_read(reached[i]), 0);
    assert_int_not_equal(wraps, 0);
}

TEST(the_checks_find_planted_faults)
{
    assert_string_equal(simulate(1, PLANT_FORGERY), "a wrong byte");
    assert_string_equal(simulate(1, PLANT_OUTAGE), "a broken connection");
    assert_string_equal(simulate(1, PLANT_LEAK), "a leaked connection");
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_byte_arrives_once_and_in_order_and_nothing_leaks),
        cmocka_unit_test(the_runs_reached_what_they_are_meant_to_test),
        cmocka_unit_test(the_checks_find_planted_faults),
    };

    if (count == 3) {
        first_seed = strtoull(arguments[1], NULL, 10);
        seed_count = strtoull(arguments[2], NULL, 10);
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
