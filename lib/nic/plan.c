#include "nic/plan.h"

#define WANTED_HASHES \
    (RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV4_UDP)
#define WANTED_RX_OFFLOADS (RTE_ETH_RX_OFFLOAD_TCP_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM)
#define WANTED_TX_OFFLOADS RTE_ETH_TX_OFFLOAD_TCP_CKSUM

static int plan_queues(struct plan *plan, enum driver driver, const struct rte_eth_dev_info *offer,
                       const struct nic_settings *settings, struct error *error)
{
    unsigned lane_count = settings->lane_count;
    unsigned offered = (unsigned)min_u64(offer->max_rx_queues, offer->max_tx_queues);

    /* A hash of addresses alone would give all of one client's connections to one lane. */
    bool has_rss = offer->flow_type_rss_offloads & RTE_ETH_RSS_NONFRAG_IPV4_TCP;

    plan->queue_count = has_rss ? (unsigned)min_u64(offered, lane_count) : 1;

    /* The kernel spreads frames over all the queues that were named, in a way of its own. */
    if (driver == DRIVER_AF_XDP || driver == DRIVER_AF_PACKET) {
        if (offered > lane_count)
            return error_set(error, EINVAL,
                             "its %u queues need a worker each; add workers, or use fewer queues",
                             offered);
        plan->queue_count = offered;
    }
    if (has_rss && plan->queue_count > 1) {
        plan->conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        plan->conf.rx_adv_conf.rss_conf.rss_hf = WANTED_HASHES & offer->flow_type_rss_offloads;
    }
    plan->is_steered =
        lane_count > 1 && (settings->connects || !has_rss || plan->queue_count != lane_count);
    return 0;
}

int plan_device(struct plan *plan, enum driver driver, const struct rte_eth_dev_info *offer,
                const struct nic_settings *settings, struct error *error)
{
    uint64_t rx_offloads = WANTED_RX_OFFLOADS;

    /* These two carry any frame that their buffers hold, but refuse to be told so. */
    bool takes_mtu = driver != DRIVER_AF_PACKET && driver != DRIVER_MEMIF;

    if (takes_mtu && settings->mtu > offer->max_mtu)
        return error_set(error, EINVAL, "its MTU is at most %u; lower mtu", offer->max_mtu);
    if (settings->net.vlan != 0)
        rx_offloads |= RTE_ETH_RX_OFFLOAD_VLAN_STRIP;
    *plan = (struct plan){
        .conf.rxmode.mtu = takes_mtu ? settings->mtu : 0,
        .conf.rxmode.offloads = rx_offloads & offer->rx_offload_capa,
        .conf.txmode.offloads = WANTED_TX_OFFLOADS & offer->tx_offload_capa,
    };
    return plan_queues(plan, driver, offer, settings, error);
}
