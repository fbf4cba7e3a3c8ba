/* Pipelined connections on a DPDK device, through Weir's own TCP. */
#include "pipeline.h"

#include "base/clock.h"
#include "net/tcp.h"
#include "nic/nic.h"

#include <errno.h>

#define UNACKNOWLEDGED_BYTES_MAX GIB

struct driver {
    struct fleet fleet;
    struct net *net;
    struct net_counters counters;
};

static struct net *net_of(const struct pipeline *pipeline)
{
    return CONTAINER_OF(pipeline->fleet, struct driver, fleet)->net;
}

static struct pipeline *pipeline_of(struct tcp *tcp)
{
    return *(struct pipeline **)tcp_owner(tcp);
}

static int connect_tcp(struct pipeline *pipeline)
{
    const union address *server = &pipeline->fleet->runner->run->options->server_address;
    struct net_endpoint to = {ntohl(server->v4.sin_addr.s_addr), address_port(server)};

    pipeline->tcp = tcp_connect(net_of(pipeline), to);
    if (pipeline->tcp == NULL)
        return -ENETUNREACH;
    *(struct pipeline **)tcp_owner(pipeline->tcp) = pipeline;
    return 0;
}

static size_t send_on_tcp(struct pipeline *pipeline, struct span bytes)
{
    return tcp_send(net_of(pipeline), pipeline->tcp, bytes);
}

/* With a reset, because this stack will not be there for the rest of an orderly close. */
static void close_tcp(struct pipeline *pipeline)
{
    tcp_close(net_of(pipeline), pipeline->tcp, true);
}

static bool on_opened(void *context, struct tcp *tcp)
{
    (void)context;
    pipeline_opened(pipeline_of(tcp));
    return true;
}

static void on_received(void *context, struct tcp *tcp, struct span bytes)
{
    (void)context;
    pipeline_received(pipeline_of(tcp), bytes);
}

static void on_writable(void *context, struct tcp *tcp)
{
    (void)context;
    pipeline_writable(pipeline_of(tcp));
}

static void on_ended(void *context, struct tcp *tcp)
{
    (void)context;
    pipeline_broken(pipeline_of(tcp), "the server closed the connection");
}

static void on_broken(void *context, struct tcp *tcp)
{
    (void)context;
    pipeline_broken(pipeline_of(tcp), "refused, reset or timed out");
}

static int serve(struct nic *nic, struct runner *runner, struct error *error)
{
    static const struct transport transport = {connect_tcp, send_on_tcp, close_tcp};
    static const struct net_handlers handlers = {
        .opened = on_opened,
        .received = on_received,
        .writable = on_writable,
        .ended = on_ended,
        .broken = on_broken,
    };
    struct driver driver = {0};
    struct nic_lane *lane = nic_attach(nic, 0, &handlers, &driver.counters, error);

    if (lane == NULL)
        return -EIO;
    driver.net = nic_stack(lane);

    int result = fleet_init(&driver.fleet, &transport, runner, error);

    for (bool goes_on = result == 0; goes_on;) {
        driver.fleet.now_ns = clock_monotonic_ns();
        nic_poll(lane, driver.fleet.now_ns);
        goes_on = fleet_tend(&driver.fleet);
        nic_flush(lane);
    }
    fleet_destroy(&driver.fleet);
    nic_detach(lane);
    return result;
}

int drive_dpdk(struct runner *runner, struct error *error)
{
    const struct options *options = runner->run->options;
    struct nic_settings settings = {
        .device = options->device,
        .lane_count = 1,
        /* A connection that was just closed may count for a moment beside its successor. */
        .net = {.connections_max = 2 * options->connections,
                .buffer_bytes_max = UNACKNOWLEDGED_BYTES_MAX},
    };

    if (net_parse_addresses(&settings.net, options->address, options->gateway, error) != 0)
        return -EINVAL;

    struct nic *nic = nic_open(&settings, error);

    if (nic == NULL)
        return -EIO;

    int result = serve(nic, runner, error);

    nic_close(nic);
    return result;
}
