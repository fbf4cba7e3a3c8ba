/* How connections open and end, and what strangers can and cannot do to them. */
#include "net/tcp_state.h"
#include "unit/net_peer.h"

static void fill_half_open(void)
{
    for (rig.port = 1; rig.port <= HALF_OPEN_MAX; rig.port++)
        SEGMENT(.flags = SYN);
    assert_int_equal(COUNTED(tcp_half_open), HALF_OPEN_MAX);
}

/* We close first, and the peer follows. */
static void reach_time_wait(void)
{
    connect_with(PLAIN);
    close_and_flush(false);
    only(FIN | ACK);
    rig.ack++;
    SEGMENT(.flags = FIN | ACK);
    expect_ack(1);
    rig.seq++;
}

TEST(a_syn_is_offered_only_what_it_offers)
{
    start();
    send_syn(PLAIN);
    assert_int_equal(get(find_option(seen(0).header, 2) + 2, 2), 1460);
    assert_int_equal(seen(0).header[12] >> 4, 6);
    rig.port++;
    rig.timestamp = 555;
    send_syn(MODERN);
    assert_non_null(find_option(seen(0).header, 3));
    assert_non_null(find_option(seen(0).header, 4));
    assert_int_equal(get(find_option(seen(0).header, 8) + 6, 4), 555);
}

TEST(a_half_open_connection_is_retried_and_then_forgotten)
{
    start();
    send_syn(PLAIN);
    SEGMENT(.flags = SYN, .seq = -1);
    assert_int_equal(only(SYN | ACK).seq, rig.ack - 1);
    SEGMENT(.ack = 1);
    assert_int_equal(only(RST).seq, rig.ack + 1);
    for (unsigned timeout_ms = 1000; timeout_ms <= 16000; timeout_ms *= 2) {
        assert_int_equal(wait_ms(60000), timeout_ms);
        assert_int_equal(seen(rig.sent_count - 1).flags, SYN | ACK);
    }
    wait_ms(32000);
    assert_int_equal(COUNTED(tcp_connections), 0);
    assert_int_equal(rig.opened + rig.broken, 0);
}

TEST(initial_sequence_numbers_depend_on_the_flow_and_the_secret)
{
    uint32_t first[3];

    for (int i = 0; i < 3; i++) {
        start_with((struct net_settings){0}, (struct net_device){.secret = {i == 1}});
        rig.port += i == 2;
        send_syn(PLAIN);
        first[i] = rig.ack;
    }
    assert_in_range(first[1] - first[0], 1 << 16, UINT32_MAX - (1 << 16));
    assert_in_range(first[2] - first[0], 1 << 16, UINT32_MAX - (1 << 16));
}

TEST(past_the_half_open_limit_cookies_open_connections_with_their_options)
{
    start();
    fill_half_open();
    rig.timestamp = 5;
    send_syn(SPAN("\x02\x04\x05\xb4\x01\x03\x03\x07\x01\x01\x04\x02"));
    assert_int_equal(COUNTED(tcp_connections), HALF_OPEN_MAX);
    SEGMENT(.ack = 1);
    only(RST);
    SEGMENT(.seq = 3, .data = SPAN("overtaking"));
    expect_silence();
    rig.window = 20;
    SEGMENT(.data = SPAN("get"));
    assert_string_equal(rig.received, "get");
    assert_int_equal(COUNTED(tcp_cookies_accepted), 1);
    reply(filler(2560));
    assert_int_equal(seen(0).length, 1448);
    assert_int_equal(seen(1).length, (20 << 7) - 1448);
}

TEST(a_cookie_expires)
{
    start();
    fill_half_open();
    send_syn(PLAIN);
    net_advance(rig.net, rig.now_ns += 129 * NS_PER_S);
    flush();
    flush();
    flush();
    SEGMENT(.flags = ACK);
    only(RST);
}

TEST(a_full_table_or_an_unwilling_owner_takes_no_more)
{
    start_with((struct net_settings){.connections_max = 1}, (struct net_device){0});
    rig.refuses = true;
    connect_with(PLAIN);
    only(RST | ACK);
    assert_int_equal(COUNTED(tcp_connections), 0);
    rig.refuses = false;
    connect_with(PLAIN);
    rig.port++;
    SEGMENT(.flags = SYN);
    expect_silence();
    assert_int_equal(COUNTED(tcp_table_full), 1);
}

TEST(a_segment_for_no_connection_is_reset_at_once)
{
    start();
    rig.ack = 12345;
    SEGMENT(.data = SPAN("from before the restart"));
    assert_int_equal(only(RST).seq, 12345);
    SEGMENT(.flags = RST);
    expect_silence();
    rig.to_port++;
    SEGMENT(.flags = SYN);
    assert_int_equal(only(RST | ACK).ack, rig.seq + 1);
}

TEST(only_an_exact_reset_ends_a_connection)
{
    start();
    connect_with(PLAIN);
    SEGMENT(.flags = RST, .seq = 1000000);
    expect_silence();
    SEGMENT(.flags = RST, .seq = 1);
    expect_ack(0);
    assert_int_equal(rig.broken, 0);
    SEGMENT(.flags = RST);
    assert_int_equal(rig.broken, 1);
    assert_int_equal(reply(SPAN("x")), 0);
    close_and_flush(false);
    expect_silence();
    assert_int_equal(COUNTED(tcp_connections), 0);
}

TEST(blind_segments_are_challenged_but_not_in_a_loop)
{
    const struct script blind[] = {
        {.flags = SYN, .seq = 5},
        {.ack = 1, .data = SPAN("ahead")},
        {.ack = -70000, .data = SPAN("ancient")},
        {.seq = 70000, .data = SPAN("beyond")},
        {.seq = INT32_MIN, .data = SPAN("opposite")},
        {.seq = INT32_MAX - 2, .data = SPAN("across the opposite")},
    };

    start();
    connect_with(PLAIN);
    for (size_t i = 0; i < ARRAY_LENGTH(blind); i++) {
        deliver(build_segment(blind[i]));
        expect_ack(0);
        wait_ms(100);
    }
    SEGMENT(.ack = 1);
    expect_ack(0);
    SEGMENT(.ack = 1);
    expect_silence();
    assert_int_equal(rig.received_length + rig.broken + COUNTED(tcp_out_of_order), 0);
}

TEST(replies_still_go_after_the_peer_has_half_closed)
{
    start();
    connect_with(PLAIN);
    SEGMENT(.flags = FIN | ACK, .data = SPAN("get"));
    expect_ack(4);
    rig.seq += 4;
    assert_int_equal(rig.ended, 1);
    tcp_send(rig.net, rig.tcp, SPAN("END"));
    close_and_flush(false);
    assert_int_equal(only(FIN | ACK).length, 3);
    SEGMENT(.ack = 4);
    assert_int_equal(COUNTED(tcp_connections), 0);
}

TEST(time_wait_repeats_its_ack_survives_a_reset_and_ends)
{
    start();
    reach_time_wait();
    SEGMENT(.flags = RST);
    SEGMENT(.flags = FIN | ACK, .seq = -1);
    expect_ack(0);
    wait_ms(59999);
    assert_int_equal(COUNTED(tcp_lingering), 1);
    wait_ms(1);
    assert_int_equal(COUNTED(tcp_connections), 0);
}

TEST(time_wait_accepts_a_new_syn_but_not_an_old_one)
{
    start();
    reach_time_wait();
    SEGMENT(.flags = SYN, .seq = -2);
    expect_ack(0);

    uint32_t old_ack = rig.ack;

    rig.timestamp = 100;
    reach_time_wait();
    assert_true((int32_t)(rig.ack - old_ack) > 65535);
    rig.timestamp = 99;
    SEGMENT(.flags = SYN, .seq = 1000);
    expect_ack(0);
    rig.timestamp = 101;
    rig.seq -= 1000000;
    connect_with(PLAIN);
}

TEST(time_wait_is_bounded)
{
    start();
    for (rig.port = 1; rig.port <= LINGERING_MAX + 10; rig.port++)
        reach_time_wait();
    assert_int_equal(COUNTED(tcp_connections), LINGERING_MAX);
    assert_int_equal(COUNTED(tcp_lingering_evicted), 10);
}

TEST(a_peer_that_never_closes_its_side_is_forgotten)
{
    start();
    connect_with(PLAIN);
    close_and_flush(false);
    SEGMENT(.ack = 1);
    wait_ms(30000);
    SEGMENT(.ack = 1, .data = SPAN("unwanted"));
    expect_ack(8);
    wait_ms(30000);
    assert_int_equal(COUNTED(tcp_connections) + rig.received_length, 0);
}

TEST(keepalive_keeps_a_live_peer_and_drops_a_dead_one)
{
    start_with((struct net_settings){.keepalive_ms = 20000}, (struct net_device){0});
    connect_with(PLAIN);
    for (int i = 0; i < 10; i++) {
        assert_int_equal(wait_ms(60000), 20000);
        assert_int_equal(only(ACK).seq, rig.ack - 1);
        SEGMENT(.flags = ACK);
    }
    assert_int_equal(wait_ms(60000), 20000);
    for (int i = 0; i < 5; i++) {
        assert_int_equal(rig.broken, 0);
        assert_int_equal(wait_ms(60000), 10000);
    }
    only(RST | ACK);
    assert_int_equal(rig.broken, 1);
}

TEST(an_active_open_to_a_closed_port_breaks)
{
    start();
    SEGMENT(.flags = RST); /* teaches it the peer's MAC address */
    assert_non_null(tcp_connect(rig.net, (struct net_endpoint){THERE, rig.port}));
    flush();
    rig.ack = only(SYN).seq + 1;
    rig.to_port = get(seen(0).header, 2);
    SEGMENT(.flags = RST | ACK, .ack = 1);
    assert_int_equal(rig.broken, 0);
    SEGMENT(.flags = RST | ACK);
    assert_int_equal(rig.broken, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_syn_is_offered_only_what_it_offers),
        cmocka_unit_test(a_half_open_connection_is_retried_and_then_forgotten),
        cmocka_unit_test(initial_sequence_numbers_depend_on_the_flow_and_the_secret),
        cmocka_unit_test(past_the_half_open_limit_cookies_open_connections_with_their_options),
        cmocka_unit_test(a_cookie_expires),
        cmocka_unit_test(a_full_table_or_an_unwilling_owner_takes_no_more),
        cmocka_unit_test(a_segment_for_no_connection_is_reset_at_once),
        cmocka_unit_test(only_an_exact_reset_ends_a_connection),
        cmocka_unit_test(blind_segments_are_challenged_but_not_in_a_loop),
        cmocka_unit_test(replies_still_go_after_the_peer_has_half_closed),
        cmocka_unit_test(time_wait_repeats_its_ack_survives_a_reset_and_ends),
        cmocka_unit_test(time_wait_accepts_a_new_syn_but_not_an_old_one),
        cmocka_unit_test(time_wait_is_bounded),
        cmocka_unit_test(a_peer_that_never_closes_its_side_is_forgotten),
        cmocka_unit_test(keepalive_keeps_a_live_peer_and_drops_a_dead_one),
        cmocka_unit_test(an_active_open_to_a_closed_port_breaks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
