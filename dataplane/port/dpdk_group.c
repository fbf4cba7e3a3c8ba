/* Opening the DPDK port's device as the configuration says. */
#include "base/clock.h"
#include "port/dpdk.h"

#include <stdlib.h>

/* Beyond connections_max: clients that are being refused, and closed ones with bytes to deliver. */
#define SPARE_CONNECTIONS 4096
/* Of buffer_memory, what the stacks may hold besides. */
#define STACK_BUFFER_SHARE 4

_Static_assert(WORKERS_MAX <= NIC_LANES_MAX, "each worker has a lane");

static void destroy_group(struct port_group *base)
{
    struct dpdk_group *group = CONTAINER_OF(base, struct dpdk_group, group);

    if (group->guestbook != NULL)
        guestbook_close(group->guestbook);
    capture_close(group->capture);
    nic_close(group->nic);
    free(group);
}

static struct nic_settings settings_of(const struct config *config, const struct core_list *cores)
{
    return (struct nic_settings){
        .device = config->dpdk_device,
        .lane_count = config->node_workers,
        .cores = cores->count > 0 ? cores->cores : NULL,
        .mtu = (uint16_t)config->dpdk_mtu,
        .net.vlan = (uint16_t)config->dpdk_vlan,
        .net.tcp_port = (uint16_t)config->dpdk_port,
        .net.udp_port = (uint16_t)config->dpdk_udp_port,
        .net.connections_max = config->node_connections_max + SPARE_CONNECTIONS,
        .net.buffer_bytes_max =
            config->node_buffer_memory / STACK_BUFFER_SHARE / config->node_workers,
        .net.keepalive_ms = (uint32_t)((config->dpdk_keepalive + NS_PER_MS - 1) / NS_PER_MS),
    };
}

static struct guestbook *open_guestbook(const struct config *config, const struct net_settings *net)
{
    struct error error;
    struct guestbook *guestbook =
        guestbook_open(config->node_data_dir, (struct net_endpoint){net->address, net->tcp_port},
                       config->node_workers, config->node_connections_max, &error);

    if (guestbook == NULL)
        log_warning("after a crash, clients that are waiting for a reply will not be reset: %s",
                    error.text);
    return guestbook;
}

struct port_group *dpdk_group_open(const struct config *config, const struct core_list *cores,
                                   struct error *error)
{
    struct nic_settings settings = settings_of(config, cores);
    struct dpdk_group *group = calloc(1, sizeof(*group));

    if (group == NULL) {
        error_format(error, "no memory for the DPDK port");
        return NULL;
    }
    if (net_parse_addresses(&settings.net, config->dpdk_address, config->dpdk_gateway, error) == 0)
        group->nic = nic_open(&settings, error);
    if (group->nic == NULL) {
        error_prefix(error, "[dpdk]");
        free(group);
        return NULL;
    }
    group->group = (struct port_group){dpdk_port_open, destroy_group, nic_numa_node(group->nic),
                                       config_dpdk_has_tls(config)};
    group->guestbook = open_guestbook(config, &settings.net);
    group->capture = capture_open(group->nic, config->node_data_dir, error);
    if (group->capture == NULL)
        log_warning("weirctl capture will not work: %s", error->text);
    group->idle_sleep_ns = config->dpdk_idle_sleep;
    return &group->group;
}
