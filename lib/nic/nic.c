/* Setting a device up, and taking it down. */
#include "base/log.h"
#include "nic/budget.h"
#include "nic/plan.h"

#include <rte_errno.h>

#include <numa.h>
#include <sys/random.h>

#define DESCRIPTORS 2048
#define POOL_CACHE_FRAMES 256
#define FRAMES_FOR_QUEUE (3 * DESCRIPTORS + STEERING_FRAMES) /* af_xdp has a ring of sent ones */
#define FRAMES_FOR_LANE \
    (BACKLOG_FRAMES + STEERING_FRAMES + 2 * POOL_CACHE_FRAMES + 4 * BURST_FRAMES)

_Static_assert(FRAMES_FOR_QUEUE + FRAMES_FOR_LANE == BUDGET_FRAMES_FOR_LANE, "update the budget");

/* The kernel lets go of a killed process's XDP socket a little after that has gone. */
#define XDP_RELEASE_TRIES 50
#define XDP_RELEASE_WAIT_NS (100 * NS_PER_MS)

static uint64_t memory_bytes_for(const struct nic *nic)
{
    return budget_memory_bytes(nic->description.frame_room_bytes, nic->lane_count);
}

static int node_of_lane(const struct nic_settings *settings, unsigned lane)
{
    if (settings->cores == NULL || !rte_eal_has_hugepages() || numa_available() < 0)
        return SOCKET_ID_ANY;
    return numa_node_of_cpu(settings->cores[lane]);
}

static struct rte_mempool *make_pool(const struct nic *nic, unsigned queue, int node)
{
    enum driver driver = nic->description.driver;
    unsigned lanes = (nic->lane_count + nic->queue_count - 1) / nic->queue_count;
    struct rte_pktmbuf_pool_private layout = {
        .mbuf_data_room_size = (uint16_t)(RTE_PKTMBUF_HEADROOM + nic->description.frame_room_bytes),
    };
    char name[RTE_MEMPOOL_NAMESIZE];

    /* af_xdp takes a pool to be one run of objects, so there must be no gaps at pages' ends. */
    bool is_dense = driver != DRIVER_PCI && driver != DRIVER_OTHER_VIRTUAL;

    snprintf(name, sizeof(name), "frames%u", queue);
    return rte_mempool_create(name, FRAMES_FOR_QUEUE + lanes * FRAMES_FOR_LANE,
                              (unsigned)sizeof(struct rte_mbuf) + layout.mbuf_data_room_size,
                              POOL_CACHE_FRAMES, sizeof(layout), rte_pktmbuf_pool_init, &layout,
                              rte_pktmbuf_init, NULL, node,
                              is_dense ? RTE_MEMPOOL_F_NO_IOVA_CONTIG : 0);
}

static int set_up_receiving(const struct nic *nic, uint16_t queue, uint16_t descriptors)
{
    unsigned tries = nic->description.driver == DRIVER_AF_XDP ? XDP_RELEASE_TRIES : 1;
    struct timespec pause = clock_timespec(XDP_RELEASE_WAIT_NS);

    for (;;) {
        int result = rte_eth_rx_queue_setup(nic->port, queue, descriptors, (unsigned)SOCKET_ID_ANY,
                                            NULL, nic->queues[queue].pool);

        if (result == 0 || --tries == 0)
            return result;
        nanosleep(&pause, NULL);
    }
}

static int set_up_queue(struct nic *nic, uint16_t queue, int node, struct error *error)
{
    uint16_t rx_descriptors = DESCRIPTORS;
    uint16_t tx_descriptors = DESCRIPTORS;
    struct rte_mempool *pool = make_pool(nic, queue, node);

    if (pool == NULL && node != SOCKET_ID_ANY) {
        log_warning("NUMA node %d is short of hugepages, so queue %u's frames are on another node",
                    node, queue);
        pool = make_pool(nic, queue, SOCKET_ID_ANY);
    }
    if (pool == NULL)
        return eal_fail(error, -rte_errno, "no memory for its frames");
    nic->queues[queue].pool = pool;

    int result = rte_eth_dev_adjust_nb_rx_tx_desc(nic->port, &rx_descriptors, &tx_descriptors);

    if (result == 0)
        result = set_up_receiving(nic, queue, rx_descriptors);
    if (result == 0)
        result =
            rte_eth_tx_queue_setup(nic->port, queue, tx_descriptors, (unsigned)SOCKET_ID_ANY, NULL);
    if (result < 0 && nic->description.driver == DRIVER_AF_XDP)
        return eal_fail(
            error, result,
            "cannot open an XDP socket, which needs real root and a queue that no other "
            "process has; net_af_packet needs neither");
    return result < 0 ? eal_fail(error, result, "cannot set up its queues") : 0;
}

static int make_ring(struct rte_ring **ring, const char *kind, unsigned lane, struct error *error)
{
    char name[RTE_RING_NAMESIZE];

    snprintf(name, sizeof(name), "%s%u", kind, lane);

    /* With relaxed tails, a producer that is preempted does not make the others spin. */
    *ring =
        rte_ring_create(name, STEERING_FRAMES, SOCKET_ID_ANY, RING_F_MP_RTS_ENQ | RING_F_SC_DEQ);
    return *ring == NULL ? eal_fail(error, -rte_errno, "no memory for its rings") : 0;
}

static int set_up_lanes(struct nic *nic, const struct nic_settings *settings, struct error *error)
{
    int result = 0;

    for (uint16_t i = 0; result == 0 && i < nic->queue_count; i++) {
        result = set_up_queue(nic, i, node_of_lane(settings, i), error);
        if (result == 0 && nic->queue_count < nic->lane_count)
            result = make_ring(&nic->queues[i].outbox, "outbox", i, error);
    }
    for (unsigned i = 0; result == 0 && nic->lane_count > 1 && i < nic->lane_count; i++)
        result = make_ring(&nic->inboxes[i], "inbox", i, error);
    return result;
}

static int find_port(struct nic *nic, struct error *error)
{
    static const char *const remedies[] = {
        [DRIVER_PCI] = "DPDK cannot drive it; check the address, and bind it to vfio-pci",
        [DRIVER_AF_XDP] = "DPDK cannot open it",
        [DRIVER_AF_PACKET] = "DPDK cannot open it; it needs root, or `unshare -Urn`",
        [DRIVER_MEMIF] = "DPDK cannot open it; is another server on its socket?",
        [DRIVER_OTHER_VIRTUAL] = "DPDK cannot open it",
    };

    nic->port = (uint16_t)rte_eth_find_next_owned_by(0, RTE_ETH_DEV_NO_OWNER);
    nic->has_port = nic->port < RTE_MAX_ETHPORTS;
    return nic->has_port ? 0 : eal_fail(error, -ENODEV, remedies[nic->description.driver]);
}

static int configure(struct nic *nic, const struct nic_settings *settings, struct error *error)
{
    struct rte_eth_dev_info offer;
    struct plan plan;
    int result = rte_eth_dev_info_get(nic->port, &offer);

    if (result < 0)
        return eal_fail(error, result, "cannot ask what it offers");
    result = plan_device(&plan, nic->description.driver, &offer, settings, error);
    if (result < 0)
        return result;
    nic->queue_count = plan.queue_count;
    nic->is_steered = plan.is_steered;
    nic->device.finishes_tcp_checksums = plan.conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_TCP_CKSUM;
    result = rte_eth_dev_configure(nic->port, (uint16_t)plan.queue_count,
                                   (uint16_t)plan.queue_count, &plan.conf);
    return result < 0 ? eal_fail(error, result, "cannot configure it") : 0;
}

static int start(struct nic *nic, struct error *error)
{
    struct rte_ether_addr mac;
    int result = rte_eth_dev_start(nic->port);

    if (result == 0)
        result = rte_eth_macaddr_get(nic->port, &mac);
    if (result != 0)
        return eal_fail(error, result, "cannot start it");
    memcpy(nic->device.mac.bytes, mac.addr_bytes, NET_MAC_BYTES);
    nic->device.has_local_peers = nic->description.driver != DRIVER_PCI;
    if (getrandom(nic->device.secret, NET_SECRET_BYTES, 0) != NET_SECRET_BYTES)
        return error_from_errno(error, "cannot get random bytes");
    return monitor_start(nic, error);
}

static void announce_setup(const struct nic *nic, const char *device)
{
    const char *spreading = nic->is_steered ? " with software steering" : " with RSS";

    log_write(nic->net.tcp_port != 0 ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG,
              "DPDK device %s: %u %s%s, checksums in %s, %s", device, nic->queue_count,
              nic->queue_count == 1 ? "queue" : "queues", nic->lane_count > 1 ? spreading : "",
              nic->device.finishes_tcp_checksums ? "the device" : "software",
              rte_eal_has_hugepages() ? "hugepages" : "no hugepages");
}

static bool bring_up(struct nic *nic, const struct nic_settings *settings, struct error *error)
{
    return description_parse(&nic->description, settings->device, settings->mtu, error) == 0 &&
           host_prepare(&nic->description, settings->mtu, error) == 0 &&
           eal_start(&nic->description, memory_bytes_for(nic), settings->cores, error) == 0 &&
           find_port(nic, error) == 0 && configure(nic, settings, error) == 0 &&
           set_up_lanes(nic, settings, error) == 0 && start(nic, error) == 0;
}

struct nic *nic_open(const struct nic_settings *settings, struct error *error)
{
    struct nic_settings full = *settings;
    struct nic *nic = calloc(1, sizeof(*nic));

    ASSERT(settings->lane_count >= 1 && settings->lane_count <= NIC_LANES_MAX);
    if (nic == NULL) {
        error_format(error, "out of memory");
        return NULL;
    }
    if (full.mtu == 0)
        full.mtu = RTE_ETHER_MTU;
    nic->net = settings->net;
    nic->device.mtu = full.mtu;
    nic->lane_count = settings->lane_count;
    nic->monitor.socket = -1;
    if (!bring_up(nic, &full, error)) {
        error_prefix(error, "device %s", settings->device);
        nic_close(nic);
        return NULL;
    }
    eal_started();
    announce_setup(nic, settings->device);
    return nic;
}

/* Pools and rings go with the process: DPDK cannot be started twice. */
void nic_close(struct nic *nic)
{
    monitor_stop(nic);
    if (nic->has_port) {
        rte_eth_dev_stop(nic->port);
        rte_eth_dev_close(nic->port);
    }
    free(nic);
}

int nic_numa_node(const struct nic *nic)
{
    return nic->description.driver == DRIVER_PCI ? rte_eth_dev_socket_id(nic->port) : -1;
}
