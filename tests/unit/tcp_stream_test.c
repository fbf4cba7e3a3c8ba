/* How bytes flow: windows, reassembly, loss and the path's MTU. The peer's MSS is 1000. */
#include "unit/net_peer.h"

/* Reports one range of the stack's bytes, relative to the first that is unacknowledged. */
static void send_sack(uint32_t start, uint32_t end)
{
    uint8_t option[12];

    put(put(put(option, 4, 0x0101050a), 4, rig.ack + start), 4, rig.ack + end);
    SEGMENT(.options = {(const char *)option, sizeof(option)});
}

static void expect_data(size_t index, uint32_t offset, uint32_t length)
{
    assert_int_equal(seen(index).seq - rig.ack, offset);
    assert_int_equal(seen(index).length, length);
}

static void expect_sack(size_t block, uint32_t start, uint32_t end)
{
    uint8_t *option = find_option(only(ACK).header, 5);

    require(option != NULL && option[1] >= 10 + 8 * block);
    assert_int_equal(get(option + 2 + 8 * block, 4) - rig.seq, start);
    assert_int_equal(get(option + 6 + 8 * block, 4) - rig.seq, end);
}

static void report_too_big(const uint8_t *quoted, uint16_t mtu)
{
    uint8_t *at = put(put(rig.frame + 34, 4, 0x03040000), 4, mtu);

    deliver(build_packet(ICMP, mempcpy(at, quoted, 28)));
}

static void open_with(struct span options)
{
    start();
    connect_with(options);
}

TEST(a_lone_request_is_answered_in_its_own_turn_by_one_frame)
{
    open_with(MODERN);

    size_t length = build_segment((struct script){.data = SPAN("get")});

    net_receive(rig.net, &(struct net_frame){.bytes = rig.frame, .length = length}, 1);
    reply(SPAN("END"));
    expect_ack(3);
    expect_data(0, 0, 3);
    reply(SPAN("more")); /* and nothing waits for that to be acknowledged */
    expect_data(0, 3, 4);
    SEGMENT(.seq = 3, .ack = 7);
    assert_int_equal(COUNTED(tcp_buffer_bytes), 0);
}

TEST(an_acknowledgement_waits_for_a_reply_only_briefly_and_only_for_one_small_segment)
{
    open_with(MODERN);
    SEGMENT(.data = SPAN("set"));
    expect_silence();
    assert_int_equal(wait_ms(1000), 2);
    expect_ack(3);
    SEGMENT(.seq = 3, .data = SPAN("set"));
    SEGMENT(.seq = 6, .data = SPAN("set"));
    expect_ack(9);
    SEGMENT(.seq = 9, .data = filler(1000));
    expect_ack(1009);
}

TEST(overlapping_pieces_are_reported_and_delivered_once)
{
    open_with(MODERN);
    SEGMENT(.seq = 2, .data = SPAN("cd"));
    SEGMENT(.seq = 8, .data = SPAN("ij"));
    expect_sack(0, 8, 10);
    expect_sack(1, 2, 4);
    SEGMENT(.seq = 3, .data = SPAN("def"));
    expect_sack(0, 2, 6);
    SEGMENT(.data = SPAN("abc"));
    expect_ack(6);
    SEGMENT(.seq = 4, .data = SPAN("efghi"));
    expect_ack(10);
    SEGMENT(.data = SPAN("abc"));
    expect_ack(10);
    assert_string_equal(rig.received, "abcdefghij");
    assert_int_equal(COUNTED(tcp_buffer_bytes), 0);
}

TEST(a_spray_of_tiny_pieces_costs_bounded_memory)
{
    open_with(MODERN);
    for (int i = 1; i < 2000; i++)
        SEGMENT(.seq = 2 * i, .data = SPAN("x"));
    assert_in_range(COUNTED(tcp_buffer_bytes), 1, 128 * KIB);
    assert_int_not_equal(COUNTED(tcp_reassembly_full), 0);
}

TEST(an_old_timestamp_marks_an_old_segment)
{
    start();
    rig.timestamp = 1000;
    connect_with(MODERN);
    rig.timestamp = 999;
    SEGMENT(.data = SPAN("old"));
    rig.timestamp = 1001;
    SEGMENT(.data = SPAN("new"));
    assert_string_equal(rig.received, "new");
    reply(SPAN("x"));
    assert_int_equal(get(find_option(only(ACK).header, 8) + 6, 4), 1001);
}

TEST(pausing_closes_the_window_and_resuming_opens_it)
{
    open_with(PLAIN);
    tcp_pause(rig.net, rig.tcp, true);
    for (int i = 0; i < 70; i++)
        SEGMENT(.seq = (int32_t)min_u64(1000 * i, 65535), .data = filler(1000));
    assert_int_equal(rig.received_length, 65535);
    assert_int_equal(only(ACK).window, 0);
    tcp_pause(rig.net, rig.tcp, false);
    flush();
    assert_int_equal(only(ACK).window, 65535);
}

TEST(slow_start_begins_at_ten_segments_and_doubles)
{
    open_with(MODERN);
    assert_in_range(reply(filler(MIB)), 30000, 65536);
    assert_int_equal(rig.sent_count, 10);
    SEGMENT(.ack = 10000);
    assert_int_equal(rig.sent_count, 20);
    assert_int_equal(rig.writable, 0);
    SEGMENT(.ack = 30000);
    assert_int_equal(rig.writable, 1);
}

TEST(the_peers_scaled_window_is_kept_to)
{
    start();
    rig.window = 500;
    connect_with(MODERN);
    reply(filler(5000));
    assert_int_equal(rig.sent_count, 2);
    rig.window = 100;
    SEGMENT(.ack = 2000);
    expect_data(0, 2000, 400);
}

TEST(probes_recover_a_lost_window_update_without_an_ack_loop)
{
    start();
    rig.window = 0;
    connect_with(PLAIN);
    reply(SPAN("waiting"));
    expect_silence();
    for (unsigned i = 0; i < 15; i++) {
        assert_int_equal(wait_ms(100000), min_u64(200 << i, 60000));
        assert_int_equal(only(ACK).seq, rig.ack - 1);
        SEGMENT(.flags = ACK);
        expect_silence();
    }
    rig.window = 1000;
    SEGMENT(.flags = ACK);
    expect_data(0, 0, 7);
    assert_int_equal(wait_ms(100000), 200);
}

TEST(a_closed_connection_does_not_wait_for_ever_on_a_closed_window)
{
    start();
    rig.window = 0;
    connect_with(PLAIN);
    reply(SPAN("waiting"));
    close_and_flush(false);
    for (int i = 0; i < 10; i++) {
        SEGMENT(.flags = ACK);
        wait_ms(100000);
    }
    only(RST | ACK);
    assert_int_equal(COUNTED(tcp_connections) + COUNTED(tcp_buffer_bytes), 0);
}

TEST(timeouts_double_and_at_last_break_the_connection)
{
    open_with(PLAIN);
    reply(SPAN("lost"));
    for (unsigned i = 0; i < 9; i++) {
        assert_int_equal(wait_ms(100000), 200 << i);
        expect_data(rig.sent_count - 1, 0, 4);
    }
    wait_ms(100000);
    assert_int_equal(rig.broken, 1);
    assert_int_equal(COUNTED(tcp_buffer_bytes), 0);
}

TEST(three_duplicates_resend_at_once_and_halve_the_window)
{
    open_with(PLAIN);
    reply(filler(10000));
    for (int i = 0; i < 3; i++) {
        assert_int_equal(COUNTED(tcp_retransmits), 0);
        SEGMENT(.flags = ACK);
    }
    expect_data(0, 0, 1000);
    SEGMENT(.ack = 4000);
    expect_data(0, 4000, 1000);
    SEGMENT(.ack = 10000);
    reply(filler(20000));
    assert_int_equal(rig.sent_count, 5);
}

TEST(sack_resends_just_the_holes)
{
    open_with(MODERN);
    reply(filler(10000));
    send_sack(1000, 20000); /* more than was sent */
    expect_silence();
    send_sack(1000, 4000);
    expect_data(0, 0, 1000);
    send_sack(5000, 10000);
    expect_data(0, 4000, 1000);
    SEGMENT(.ack = 10000);
    assert_int_equal(COUNTED(tcp_retransmits), 2);
}

TEST(a_lost_tail_is_resent_long_before_the_timeout)
{
    open_with(MODERN);
    reply(filler(3000));
    assert_int_equal(wait_ms(1000), 10);
    expect_data(0, 0, 1000);
    assert_int_equal(wait_ms(1000), 190);
}

TEST(what_the_peer_sacked_and_threw_away_is_sent_again)
{
    open_with(MODERN);
    reply(filler(5000));
    send_sack(1000, 5000);
    SEGMENT(.ack = 1000);
    expect_data(0, 1000, 1000);
}

TEST(a_full_device_delays_bytes_but_loses_none)
{
    open_with(MODERN);
    rig.is_full = true;
    reply(filler(1500));
    rig.is_full = false;
    flush();
    expect_data(0, 0, 1000);
    expect_data(1, 1000, 500);
    assert_int_equal(COUNTED(tcp_retransmits), 0);
}

TEST(a_connection_gets_a_little_memory_even_when_others_have_it_all)
{
    start_with((struct net_settings){.buffer_bytes_max = 32 * KIB}, (struct net_device){0});
    connect_with(PLAIN);
    assert_int_equal(reply(filler(MIB)), 32 * KIB);
    rig.port++;
    connect_with(PLAIN);
    assert_int_equal(reply(filler(MIB)), 4 * KIB);
}

TEST(a_router_can_shrink_segments_but_a_stranger_cannot)
{
    uint8_t quoted[28];

    open_with(PLAIN);
    reply(filler(1000));
    memcpy(quoted, rig.sent[0] + 14, sizeof(quoted));
    quoted[24] ^= 1;
    report_too_big(quoted, 800);
    expect_silence();
    assert_int_equal(rig.shared_count, 1); /* it may be another stack's */
    quoted[24] ^= 1;
    report_too_big(quoted, 800);
    expect_data(0, 0, 760);
    expect_data(1, 760, 240);
    report_too_big(quoted, 68);
    expect_data(0, 0, 536);
}

TEST(jumbo_segments_shrink_when_they_fall_into_a_black_hole)
{
    start_with((struct net_settings){0}, (struct net_device){.mtu = 9000});
    connect_with(SPAN("\x02\x04\x23\x00"));
    reply(filler(8960));
    expect_data(0, 0, 8960);
    for (int i = 0; i < 4; i++)
        wait_ms(100000);
    expect_data(rig.sent_count - 1, 0, 1240);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_request_is_answered_in_its_own_turn_by_one_frame),
        cmocka_unit_test(
            an_acknowledgement_waits_for_a_reply_only_briefly_and_only_for_one_small_segment),
        cmocka_unit_test(overlapping_pieces_are_reported_and_delivered_once),
        cmocka_unit_test(a_spray_of_tiny_pieces_costs_bounded_memory),
        cmocka_unit_test(an_old_timestamp_marks_an_old_segment),
        cmocka_unit_test(pausing_closes_the_window_and_resuming_opens_it),
        cmocka_unit_test(slow_start_begins_at_ten_segments_and_doubles),
        cmocka_unit_test(the_peers_scaled_window_is_kept_to),
        cmocka_unit_test(probes_recover_a_lost_window_update_without_an_ack_loop),
        cmocka_unit_test(a_closed_connection_does_not_wait_for_ever_on_a_closed_window),
        cmocka_unit_test(timeouts_double_and_at_last_break_the_connection),
        cmocka_unit_test(three_duplicates_resend_at_once_and_halve_the_window),
        cmocka_unit_test(sack_resends_just_the_holes),
        cmocka_unit_test(a_lost_tail_is_resent_long_before_the_timeout),
        cmocka_unit_test(what_the_peer_sacked_and_threw_away_is_sent_again),
        cmocka_unit_test(a_full_device_delays_bytes_but_loses_none),
        cmocka_unit_test(a_connection_gets_a_little_memory_even_when_others_have_it_all),
        cmocka_unit_test(a_router_can_shrink_segments_but_a_stranger_cannot),
        cmocka_unit_test(jumbo_segments_shrink_when_they_fall_into_a_black_hole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
