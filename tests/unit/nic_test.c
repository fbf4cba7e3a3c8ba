/* What is asked of devices that offer much, little or nothing. */
#include "nic/plan.h"
#include "unit/unit.h"

static const struct rte_eth_dev_info capable = {
    .max_rx_queues = 8,
    .max_tx_queues = 4,
    .max_mtu = 9000,
    .flow_type_rss_offloads = UINT64_MAX,
    .rx_offload_capa = UINT64_MAX,
    .tx_offload_capa = UINT64_MAX,
};

static struct error error;

static struct plan plan_for(enum driver driver, struct rte_eth_dev_info offer, unsigned lane_count)
{
    struct nic_settings settings = {.lane_count = lane_count, .mtu = 1500, .net.vlan = 7};
    struct plan plan;

    assert_int_equal(plan_device(&plan, driver, &offer, &settings, &error), 0);
    assert_int_equal(plan.conf.rxmode.offloads & ~offer.rx_offload_capa, 0);
    assert_int_equal(plan.conf.txmode.offloads & ~offer.tx_offload_capa, 0);
    assert_int_equal(plan.conf.rx_adv_conf.rss_conf.rss_hf & ~offer.flow_type_rss_offloads, 0);
    return plan;
}

TEST(a_capable_device_gets_a_queue_for_each_lane_and_does_the_checksums)
{
    struct plan plan = plan_for(DRIVER_PCI, capable, 4);

    assert_int_equal(plan.queue_count, 4);
    assert_false(plan.is_steered);
    assert_int_equal(plan.conf.rxmode.mq_mode, RTE_ETH_MQ_RX_RSS);
    assert_true(plan.conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_TCP_CKSUM);
    assert_true(plan.conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_TCP_CKSUM);
}

TEST(lanes_that_connect_are_steered_by_software_even_with_rss)
{
    struct nic_settings settings = {.lane_count = 4, .mtu = 1500, .connects = true};
    struct plan plan;

    assert_int_equal(plan_device(&plan, DRIVER_PCI, &capable, &settings, &error), 0);
    assert_int_equal(plan.queue_count, 4);
    assert_true(plan.is_steered);
}

TEST(too_few_queues_are_all_used_and_software_steers)
{
    struct plan plan = plan_for(DRIVER_PCI, capable, 6);

    assert_int_equal(plan.queue_count, 4);
    assert_true(plan.is_steered);
}

TEST(a_device_is_asked_only_for_the_hashes_and_offloads_that_it_has)
{
    struct rte_eth_dev_info offer = {.max_rx_queues = 4, .max_tx_queues = 4, .max_mtu = 1500};

    assert_true(plan_for(DRIVER_PCI, offer, 2).is_steered);
    assert_false(plan_for(DRIVER_PCI, offer, 1).is_steered);
    offer.flow_type_rss_offloads = RTE_ETH_RSS_IPV4;
    assert_true(plan_for(DRIVER_PCI, offer, 2).is_steered);
    offer.flow_type_rss_offloads = RTE_ETH_RSS_NONFRAG_IPV4_TCP;
    assert_false(plan_for(DRIVER_PCI, offer, 2).is_steered);
}

TEST(every_queue_that_the_kernel_fills_is_polled)
{
    struct rte_eth_dev_info offer = {.max_rx_queues = 2, .max_tx_queues = 2, .max_mtu = 1500};
    struct nic_settings settings = {.lane_count = 1, .mtu = 1500};
    struct plan plan = plan_for(DRIVER_AF_XDP, offer, 2);

    assert_int_equal(plan.queue_count, 2);
    assert_true(plan.is_steered);
    assert_int_equal(plan_device(&plan, DRIVER_AF_XDP, &offer, &settings, &error), -EINVAL);
    assert_non_null(strstr(error.text, "2 queues need a worker each"));
}

TEST(descriptions_keep_what_was_given_and_gain_defaults)
{
    struct description parsed;

    assert_int_equal(description_parse(&parsed, "0000:3b:00.0,safe=1", 1500, &error), 0);
    assert_int_equal(parsed.driver, DRIVER_PCI);
    assert_int_equal(description_parse(&parsed, "net_af_packet0,iface=a,framecnt=8", 9000, &error),
                     0);
    assert_string_equal(parsed.text,
                        "net_af_packet0,iface=a,framecnt=8,framesz=16384,blocksz=16384");
    assert_string_equal(parsed.interface, "a");
    assert_int_equal(description_parse(&parsed, "net_af_xdp0", 1500, &error), -EINVAL);
    assert_non_null(strstr(error.text, "iface=NAME"));
    assert_int_equal(description_parse(&parsed, "net_memif0,bsize=2048", 9000, &error), -EINVAL);
    assert_non_null(strstr(error.text, "at least 9018"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_capable_device_gets_a_queue_for_each_lane_and_does_the_checksums),
        cmocka_unit_test(lanes_that_connect_are_steered_by_software_even_with_rss),
        cmocka_unit_test(too_few_queues_are_all_used_and_software_steers),
        cmocka_unit_test(a_device_is_asked_only_for_the_hashes_and_offloads_that_it_has),
        cmocka_unit_test(every_queue_that_the_kernel_fills_is_polled),
        cmocka_unit_test(descriptions_keep_what_was_given_and_gain_defaults),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
