/* The same seeded exchange, with the shortcuts and without, must leave the same record. */
#include "net/ip.h"
#include "net/tcp_state.h"
#include "unit/net_peer.h"

#include <stdio.h>

#define SEEDS 150
#define STEPS 300

static struct {
    struct random random;
    bool takes_shortcuts;
    FILE *record;
    unsigned usual_count;
    unsigned lone_count;
} play;

static bool one_in(unsigned count)
{
    return random_below(&play.random, count) == 0;
}

static struct span some_bytes(void)
{
    static char bytes[1400];
    size_t length = 1 + random_below(&play.random, one_in(8) ? sizeof(bytes) : 150);

    for (size_t i = 0; i < length; i++)
        bytes[i] = (char)random_next(&play.random);
    return (struct span){bytes, length};
}

/* Any byte of the headers, under checksums that are right again or not. */
static void spoil(size_t length)
{
    size_t at = random_below(&play.random, min_u64(length, 70));
    bool moves_a_boundary = at == 14 || at == 16 || at == 17 || at == 23;

    rig.frame[at] ^= 1 << random_below(&play.random, 8);
    if (!moves_a_boundary && !one_in(4))
        mend_checksums(rig.frame + 14);
}

static void receive_request(void)
{
    const struct tcp *tcp = rig.tcp;

    rig.seq = tcp->rcv_nxt + (one_in(60) ? 3 : 0) - (one_in(30) ? 3 : 0);
    rig.ack = one_in(8) ? tcp->snd_una : tcp->snd_nxt + one_in(40);
    rig.window = one_in(15) ? random_below(&play.random, 30) : 60000;
    if (rig.timestamp != 0)
        rig.timestamp = tcp->ts_recent + random_below(&play.random, 20) - 1;

    size_t length = build_segment(
        (struct script){.flags = ACK | PSH, .data = one_in(10) ? SPAN("") : some_bytes()});

    if (one_in(5))
        spoil(length);

    struct packet packet;
    struct net_frame frame = {
        .bytes = rig.frame,
        .length = length + one_in(30) - one_in(30),
        .stripped_vlan = one_in(30) ? 9 : rig.net->settings.vlan,
        .is_verified = one_in(4),
    };

    if (play.takes_shortcuts && tcp_receive_usual(rig.net, &frame))
        play.usual_count++;
    else if (ip_receive(rig.net, &frame, &packet))
        tcp_receive(rig.net, &packet);
}

static void send_pending(void)
{
    LIST_EACH (node, &rig.net->pending) {
        struct tcp *tcp = CONTAINER_OF(node, struct tcp, in_pending);
        bool is_lone = play.takes_shortcuts && tcp_has_lone_reply(rig.net, tcp);

        play.lone_count += is_lone;
        if (is_lone ? tcp_send_lone_reply(rig.net, tcp) : tcp_output(rig.net, tcp))
            list_remove(node);
        tcp_timer_update(rig.net, tcp);
    }
}

static void record_turn(void)
{
    const struct tcp *tcp = rig.tcp;

    for (size_t i = 0; i < rig.sent_count; i++)
        fwrite(rig.sent[i], 1, rig.sent_lengths[i], play.record);
    fwrite(rig.received, 1, rig.received_length, play.record);
    fwrite(&rig.counters, sizeof(rig.counters), 1, play.record);
    /* All of its hot state but the pointers. */
    fwrite(&tcp->queue_bytes, offsetof(struct tcp, held) - offsetof(struct tcp, queue_bytes), 1,
           play.record);
    fwrite(&tcp->timed_seq, offsetof(struct tcp, in_wheel) - offsetof(struct tcp, timed_seq), 1,
           play.record);
    rig.sent_count = rig.received_length = 0;
}

static void take_turn(void)
{
    rig.now_ns += random_below(&play.random, one_in(40) ? 400 * NS_PER_MS : NS_PER_MS);
    rig.is_full = one_in(20);
    rig.net->neighbours.epoch += one_in(50);
    net_advance(rig.net, rig.now_ns);
    receive_request();
    if (one_in(10))
        tcp_pause(rig.net, rig.tcp, one_in(3));
    if (!one_in(6))
        tcp_send(rig.net, rig.tcp, some_bytes());
    send_pending();
    record_turn();
}

static struct span record_of(uint64_t seed, bool takes_shortcuts)
{
    char *bytes = NULL;
    size_t length = 0;

    play.random.state = seed;
    play.takes_shortcuts = takes_shortcuts;
    play.record = open_memstream(&bytes, &length);
    start();
    rig.timestamp = one_in(10) ? 0 : 1000;
    connect_with(one_in(2) ? MODERN : PLAIN);
    rig.net->settings.vlan = one_in(4) ? 7 : 0;
    rig.net->device.finishes_tcp_checksums = one_in(4);
    for (unsigned step = 0; step < STEPS; step++)
        take_turn();
    fclose(play.record);
    return (struct span){bytes, length};
}

TEST(the_shortcuts_do_what_the_full_path_does)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct span full = record_of(seed, false);
        struct span shortened = record_of(seed, true);

        assert_int_equal(shortened.length, full.length);
        assert_true(memcmp(shortened.bytes, full.bytes, full.length) == 0);
        free((void *)full.bytes);
        free((void *)shortened.bytes);
    }
    assert_in_range(play.usual_count, SEEDS * STEPS / 5, SEEDS * STEPS * 4 / 5);
    assert_in_range(play.lone_count, SEEDS * STEPS / 10, SEEDS * STEPS * 4 / 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_shortcuts_do_what_the_full_path_does),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
