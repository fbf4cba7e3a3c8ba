/* Pipelined connections on a DPDK device, through Weir's own TCP. */
#include "pipeline.h"

#include "base/clock.h"
#include "net/tcp.h"
#include "nic/nic.h"

#include <errno.h>
#include <stdlib.h>

#define UNACKNOWLEDGED_BYTES_MAX GIB

struct link {
    struct nic *nic;
    _Atomic unsigned user_count; /* runners that have yet to close their connections */
};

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

static void on_expected(struct tcp *tcp)
{
    __builtin_prefetch(pipeline_of(tcp)->talk, 1);
}

static void on_received(void *context, struct tcp *tcp, struct span bytes)
{
    struct pipeline *pipeline = pipeline_of(tcp);

    (void)context;
    /* The turn's clock was read before the reply came, which would flatter a short latency. */
    if (pipeline->fleet->runner->pace.laps != NULL)
        pipeline->fleet->now_ns = clock_monotonic_ns();
    pipeline_received(pipeline, bytes);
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

static void serve(struct fleet *fleet, struct nic_lane *lane)
{
    for (bool goes_on = true; goes_on;) {
        uint64_t polled_ns = fleet->now_ns;
        bool has_work = nic_poll(lane, polled_ns) || fleet_due_ns(fleet) <= polled_ns;

        goes_on = fleet_tend(fleet);
        nic_flush(lane);
        fleet->now_ns = clock_monotonic_ns();
        if (!has_work)
            fleet_spun(fleet, polled_ns);
    }
}

/* Another lane's last frames may have to leave through this one's queue. */
static void leave(struct link *link, struct nic_lane *lane)
{
    nic_flush(lane);
    link->user_count--;
    for (bool goes_on = true; goes_on;) {
        goes_on = link->user_count > 0;
        nic_poll(lane, clock_monotonic_ns());
        nic_flush(lane);
    }
    nic_detach(lane);
}

int drive_dpdk(struct runner *runner, struct error *error)
{
    static const struct transport transport = {connect_tcp, send_on_tcp, close_tcp};
    static const struct net_handlers handlers = {
        .opened = on_opened,
        .expected = on_expected,
        .received = on_received,
        .writable = on_writable,
        .ended = on_ended,
        .broken = on_broken,
    };
    struct driver driver = {0};
    struct link *link = runner->run->link;
    unsigned index = (unsigned)(runner - runner->run->runners);
    struct nic_lane *lane = nic_attach(link->nic, index, &handlers, &driver.counters, error);

    if (lane == NULL)
        return -EIO;
    link->user_count++;
    driver.net = nic_stack(lane);

    int result = fleet_init(&driver.fleet, &transport, runner, error);

    if (result == 0)
        serve(&driver.fleet, lane);
    fleet_destroy(&driver.fleet);
    leave(link, lane);
    return result;
}

struct link *link_open(const struct options *options, struct error *error)
{
    struct nic_settings settings = {
        .device = options->device,
        .lane_count = options->threads,
        .connects = true,
        /* A connection that was just closed may count for a moment beside its successor. */
        .net = {.connections_max = 2 * options->connections,
                .buffer_bytes_max = UNACKNOWLEDGED_BYTES_MAX},
    };

    if (net_parse_addresses(&settings.net, options->address, options->gateway, error) != 0)
        return NULL;

    struct link *link = calloc(1, sizeof(*link));

    if (link == NULL) {
        error_format(error, "no memory for the device");
        return NULL;
    }
    link->nic = nic_open(&settings, error);
    if (link->nic != NULL)
        return link;
    free(link);
    return NULL;
}

void link_close(struct link *link)
{
    nic_close(link->nic);
    free(link);
}
