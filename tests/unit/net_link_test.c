/* The layers below TCP: Ethernet, VLANs, ARP, IPv4, ICMP and UDP. */
#include "net/checksum.h"
#include "unit/net_peer.h"

static size_t build_arp(uint16_t operation, uint32_t sender, uint32_t target)
{
    uint8_t *at = put(put(put(build_ethernet(0x0806), 4, 0x00010800), 2, 0x0604), 2, operation);

    at = put(mempcpy(at, &rig.mac, 6), 4, sender);
    return put(put_span(at, filler(6)), 4, target) - rig.frame;
}

static void expect_arp(size_t index, uint16_t operation, uint32_t target)
{
    require(index < rig.sent_count);
    assert_int_equal(get(rig.sent[index] + 12, 2), 0x0806);
    assert_int_equal(get(rig.sent[index] + 20, 2), operation);
    assert_memory_equal(rig.sent[index] + 22, &our_mac, 6);
    assert_int_equal(get(rig.sent[index] + 28, 4), HERE);
    assert_int_equal(get(rig.sent[index] + 38, 4), target);
}

static size_t build_ping(void)
{
    return build_packet(ICMP, put_span(rig.frame + 34, SPAN("\x08\0\0\0idsqhello")));
}

static size_t build_datagram(struct span data)
{
    uint8_t *at = put(put(put(rig.frame + 34, 2, rig.port), 2, rig.to_port), 2, 8 + data.length);

    return build_packet(UDP, put_span(at + 2, data));
}

static size_t insert_tag(size_t length, uint16_t control)
{
    memmove(rig.frame + 16, rig.frame + 12, length - 12);
    put(put(rig.frame + 12, 2, 0x8100), 2, control);
    return length + 4;
}

TEST(checksums_agree_with_a_plain_sum_at_every_length_and_alignment)
{
    uint8_t bytes[2000];

    for (unsigned step = 0; step < 40; step += 13) {
        for (size_t i = 0; i < sizeof(bytes); i++)
            bytes[i] = (uint8_t)(0xff - i * step);
        for (size_t length = 8; length < 1990; length++) {
            const uint8_t *from = bytes + length % 7;

            assert_int_equal(be16toh(checksum_of(0, from, length)),
                             (uint16_t)~sum_words(0, from, length));
        }
    }
}

TEST(the_address_is_announced_twice_and_the_gateway_asked_for)
{
    start_with((struct net_settings){.gateway = GATEWAY}, (struct net_device){0});
    net_announce(rig.net);
    expect_arp(0, 1, HERE);
    expect_arp(1, 1, GATEWAY);
    deliver(build_arp(2, GATEWAY, HERE));
    assert_int_equal(wait_ms(60000), 2000);
    expect_arp(0, 1, HERE);
    assert_int_equal(wait_ms(60000), 28000);
    expect_arp(0, 1, GATEWAY);
}

TEST(arp_is_answered_for_our_address_only)
{
    start();
    deliver(build_arp(1, THERE, HERE));
    expect_arp(0, 2, THERE);
    assert_memory_equal(rig.sent[0], &rig.mac, 6);
    deliver(build_arp(1, THERE, HERE + 5));
    expect_silence();
    deliver(build_arp(1, HERE, HERE));
    assert_int_equal(COUNTED(arp_conflicts), 1);
    deliver(build_arp(1, THERE, HERE) - 1);
    assert_int_equal(COUNTED(arp_malformed), 1);
}

TEST(a_neighbour_learnt_by_one_stack_reaches_the_others)
{
    start_with((struct net_settings){.gateway = GATEWAY}, (struct net_device){0});
    deliver(build_arp(1, THERE, HERE));
    assert_int_equal(rig.shared_count, 1);

    struct net_mac router = rig.mac = (struct net_mac){{2, 0, 0, 0, 0, 9}};

    deliver_frame((struct net_frame){rig.frame, build_arp(1, GATEWAY, HERE), .is_shared = true});
    expect_silence();
    assert_int_equal(rig.shared_count, 1);

    /* It comes in through another router than the one that we must answer through. */
    rig.mac.bytes[5]++;
    rig.address = FAR;
    send_syn(PLAIN);
    assert_memory_equal(rig.sent[0], &router, 6);
}

TEST(a_connection_follows_its_peer_to_a_new_mac_address)
{
    start();
    connect_with(PLAIN);
    rig.mac.bytes[5] = 77;
    deliver(build_arp(1, THERE, THERE));
    reply(SPAN("x"));
    assert_memory_equal(rig.sent[0], &rig.mac, 6);
}

TEST(a_packet_from_a_new_mac_address_only_makes_us_ask)
{
    start();
    deliver(build_ping());
    rig.mac.bytes[5] = 77;
    deliver(build_ping());
    expect_arp(0, 1, THERE);
    assert_int_equal(rig.sent[1][5], 2);
}

TEST(without_a_gateway_a_far_client_is_counted)
{
    start();
    rig.address = FAR;
    deliver(build_ping());
    expect_silence();
    assert_int_equal(COUNTED(ip_no_route), 1);
    assert_null(tcp_connect(rig.net, (struct net_endpoint){FAR, PORT}));
}

TEST(vlan_tags_work_inline_and_stripped)
{
    start_with((struct net_settings){.vlan = 7}, (struct net_device){0});
    for (int is_stripped = 0; is_stripped < 2; is_stripped++) {
        if (is_stripped)
            deliver_frame((struct net_frame){rig.frame, build_ping(), .stripped_vlan = 0xa007});
        else
            deliver(insert_tag(build_ping(), 0xa007));
        assert_int_equal(rig.sent_count, 1);
        assert_memory_equal(rig.sent[0] + 12, "\x81\x00\x00\x07\x08\x00", 6);
        assert_true(has_right_checksums(rig.sent[0] + 18));
        assert_int_equal(rig.sent[0][38], 0);
        assert_memory_equal(rig.sent[0] + 42, "idsqhello", 9);
    }
    deliver(build_ping());
    deliver(insert_tag(build_ping(), 8));
    assert_int_equal(COUNTED(eth_other_vlan), 2);
}

TEST(a_flow_has_one_hash_and_flows_spread)
{
    unsigned upper = 0;

    start();
    for (rig.port = 40000; rig.port < 42000; rig.port += 2) {
        struct net_frame frame = {rig.frame, build_segment((struct script){.flags = SYN}), 0, 0, 0};
        uint32_t hash = net_flow_hash(&frame);

        frame.length = insert_tag(build_segment((struct script){.data = SPAN("abc")}), 7);
        assert_int_equal(net_flow_hash(&frame), hash);
        upper += hash >> 31;
    }
    assert_in_range(upper, 430, 570);
}

TEST(each_bad_frame_is_dropped_under_its_own_name)
{
    const struct {
        size_t at;
        uint8_t value;
        bool is_mended;
        struct counter *counter;
    } faults[] = {
        {5, 9, false, &rig.counters.eth_other_host},
        {12, 0x86, false, &rig.counters.eth_other_protocol},
        {14, 0x65, false, &rig.counters.ip_malformed},
        {14, 0x44, false, &rig.counters.ip_malformed},
        {16, 1, false, &rig.counters.ip_truncated},
        {22, 1, false, &rig.counters.ip_bad_checksum},
        {20, 0x20, true, &rig.counters.ip_fragments},
        {21, 1, true, &rig.counters.ip_fragments},
        {23, 47, true, &rig.counters.ip_other_protocol},
        {26, 224, true, &rig.counters.ip_bad_source},
        {29, 255, true, &rig.counters.ip_bad_source},
        {29, 1, true, &rig.counters.ip_bad_source},
        {33, 9, true, &rig.counters.ip_other_host},
        {46, 0x40, true, &rig.counters.tcp_malformed},
        {46, 0xf0, true, &rig.counters.tcp_malformed},
        {55, 0, true, &rig.counters.tcp_malformed},
        {55, 5, true, &rig.counters.tcp_malformed},
        {40, 1, false, &rig.counters.tcp_bad_checksum},
    };

    start();
    for (size_t i = 0; i < ARRAY_LENGTH(faults); i++) {
        size_t length = build_segment((struct script){.flags = SYN, .options = PLAIN});
        uint64_t before = counter_read(faults[i].counter);

        rig.frame[faults[i].at] = faults[i].value;
        if (faults[i].is_mended)
            mend_checksums(rig.frame + 14);
        deliver(length);
        expect_silence();
        assert_int_equal(counter_read(faults[i].counter), before + 1);
    }
    deliver(13);
    assert_int_equal(COUNTED(eth_truncated), 1);
}

TEST(an_unfinished_checksum_passes_from_a_local_peer_and_is_named_otherwise)
{
    for (int is_local = 0; is_local < 2; is_local++) {
        start_with((struct net_settings){0}, (struct net_device){.has_local_peers = is_local});

        size_t length = build_segment((struct script){.flags = SYN});

        put(rig.frame + 50, 2, pseudo_sum(rig.frame + 14));
        deliver(length);
        assert_int_equal(rig.sent_count, is_local);
        assert_int_equal(COUNTED(ip_unfinished_checksum), !is_local);
        deliver_frame((struct net_frame){rig.frame, length, .is_verified = true});
        only(SYN | ACK);
    }
}

TEST(datagrams_pass_both_ways_and_a_closed_port_says_so)
{
    struct net_endpoint peer = {THERE, 40000};

    start();
    deliver(build_datagram(SPAN("ask")) + 9); /* Ethernet's padding is not data */
    assert_string_equal(rig.received, "ask");
    assert_true(udp_send(rig.net, peer, SPAN("head"), SPAN("body!")));
    assert_true(has_right_checksums(rig.sent[0] + 14));
    assert_memory_equal(rig.sent[0] + 42, "headbody!", 9);
    assert_true(udp_send(rig.net, peer, SPAN(""), filler(1473)));
    assert_int_equal(COUNTED(ip_too_large), 1);
    rig.is_full = true;
    assert_false(udp_send(rig.net, peer, SPAN(""), SPAN("")));
    rig.is_full = false;
    rig.to_port++;
    deliver(build_datagram(SPAN("ask")));
    assert_int_equal(get(rig.sent[0] + 34, 2), 0x0303);
    assert_memory_equal(rig.sent[0] + 42, rig.frame + 14, 28);
}

TEST(addresses_are_read_and_wrong_ones_named)
{
    const char *const wrong[][3] = {
        {"192.0.2.1", "", "prefix length"},      {"192.0.2.1/33", "", "prefix length"},
        {"224.0.0.1/24", "", "a host's"},        {"192.0.2.1/24", "router", "gateway \"router\""},
        {"192.0.2.1/24", "192.0.3.1", "subnet"}, {"192.0.2.1/24", "192.0.2.1", "another host"},
    };
    struct net_settings settings;
    struct error error;

    assert_int_equal(net_parse_addresses(&settings, "192.0.2.1/24", "192.0.2.254", &error), 0);
    assert_int_equal(settings.address, HERE);
    assert_int_equal(settings.prefix_length, 24);
    assert_int_equal(settings.gateway, GATEWAY);
    for (size_t i = 0; i < ARRAY_LENGTH(wrong); i++) {
        assert_true(net_parse_addresses(&settings, wrong[i][0], wrong[i][1], &error) < 0);
        assert_non_null(strstr(error.text, wrong[i][2]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(checksums_agree_with_a_plain_sum_at_every_length_and_alignment),
        cmocka_unit_test(the_address_is_announced_twice_and_the_gateway_asked_for),
        cmocka_unit_test(arp_is_answered_for_our_address_only),
        cmocka_unit_test(a_neighbour_learnt_by_one_stack_reaches_the_others),
        cmocka_unit_test(a_connection_follows_its_peer_to_a_new_mac_address),
        cmocka_unit_test(a_packet_from_a_new_mac_address_only_makes_us_ask),
        cmocka_unit_test(without_a_gateway_a_far_client_is_counted),
        cmocka_unit_test(vlan_tags_work_inline_and_stripped),
        cmocka_unit_test(a_flow_has_one_hash_and_flows_spread),
        cmocka_unit_test(each_bad_frame_is_dropped_under_its_own_name),
        cmocka_unit_test(an_unfinished_checksum_passes_from_a_local_peer_and_is_named_otherwise),
        cmocka_unit_test(datagrams_pass_both_ways_and_a_closed_port_says_so),
        cmocka_unit_test(addresses_are_read_and_wrong_ones_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
