/* The DPDK port: a worker's lane of the device, with each TCP connection presented as a link. */
#include "port/dpdk.h"
#include "base/clock.h"
#include "net/tcp.h"
#include "port/datagram.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

/* An idle worker sleeps for this share of the time that it has been idle, once that is worth it. */
#define SLEEP_SHARE 8
#define SLEEP_MIN_NS (25 * NS_PER_US)

_Static_assert(sizeof(struct link) <= TCP_OWNER_BYTES, "a link lives in its TCP connection");

struct dpdk_port {
    struct port port;
    struct worker *worker;
    struct nic_lane *lane;
    struct net *net;
    struct net_counters *counters;
    struct guestbook *guestbook;
    unsigned index;
    bool has_guestbook_changes;
    uint64_t idle_sleep_ns;
    uint64_t busy_ns; /* when there was last anything to do */
    struct datagram_table datagrams;
};

static struct dpdk_port *dpdk_port_of(struct port *port)
{
    return CONTAINER_OF(port, struct dpdk_port, port);
}

static void note_client(struct dpdk_port *port, const struct tcp *tcp, bool is_open)
{
    if (port->guestbook == NULL)
        return;
    port->has_guestbook_changes = true;
    if (!guestbook_note(port->guestbook, port->index, tcp_peer(tcp), is_open))
        counter_add(&port->counters->tcp_guestbook_full, 1);
}

static bool on_opened(void *context, struct tcp *tcp)
{
    struct dpdk_port *port = context;
    struct link *link = tcp_owner(tcp);

    link->port = &port->port;
    if (!link_opened(port->worker, link))
        return false;
    note_client(port, tcp, true);
    return true;
}

static void on_expected(struct tcp *tcp)
{
    link_expected(tcp_owner(tcp));
}

static void on_received(void *context, struct tcp *tcp, struct span bytes)
{
    (void)context;
    link_received(tcp_owner(tcp), bytes);
}

static void on_received_encrypted(void *context, struct tcp *tcp, struct span bytes)
{
    (void)context;
    link_received_encrypted(tcp_owner(tcp), bytes);
}

static void on_writable(void *context, struct tcp *tcp)
{
    (void)context;
    link_writable(tcp_owner(tcp));
}

static void on_ended(void *context, struct tcp *tcp)
{
    (void)context;
    link_ended(tcp_owner(tcp));
}

static void on_broken(void *context, struct tcp *tcp)
{
    (void)context;
    link_broken(tcp_owner(tcp));
}

static struct sockaddr_in socket_address_of(struct net_endpoint endpoint)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(endpoint.port),
        .sin_addr = {htonl(endpoint.address)},
    };
}

static void on_datagram(void *context, struct net_endpoint from, struct span bytes)
{
    struct dpdk_port *port = context;
    struct datagram_peer peer = {.address.v4 = socket_address_of(from)};

    datagram_receive(&port->datagrams, &peer, bytes);
}

static bool transmit_datagram(struct port *port, const struct datagram_peer *peer,
                              struct span header, struct span body)
{
    const struct sockaddr_in *to = &peer->address.v4;
    struct net_endpoint endpoint = {ntohl(to->sin_addr.s_addr), ntohs(to->sin_port)};

    return udp_send(dpdk_port_of(port)->net, endpoint, header, body);
}

static bool dpdk_poll(struct port *base, uint64_t now_ns)
{
    struct dpdk_port *port = dpdk_port_of(base);
    bool is_busy = nic_poll(port->lane, now_ns);

    is_busy |= datagram_poll(&port->datagrams);
    if (port->index == 0 && port->guestbook != NULL)
        is_busy |= guestbook_nudge(port->guestbook, port->net, now_ns);
    if (is_busy)
        port->busy_ns = now_ns;
    return is_busy;
}

static void dpdk_flush(struct port *base, uint64_t now_ns)
{
    struct dpdk_port *port = dpdk_port_of(base);

    (void)now_ns;
    if (unlikely(port->has_guestbook_changes))
        guestbook_commit(port->guestbook);
    port->has_guestbook_changes = false;
    datagram_flush(&port->datagrams);
    nic_flush(port->lane);
}

static uint64_t dpdk_idle_ns(struct port *base, uint64_t now_ns)
{
    const struct dpdk_port *port = dpdk_port_of(base);
    uint64_t sleep_ns = (now_ns - port->busy_ns) / SLEEP_SHARE;

    return sleep_ns < SLEEP_MIN_NS ? 0 : min_u64(sleep_ns, port->idle_sleep_ns);
}

static void dpdk_destroy(struct port *base)
{
    struct dpdk_port *port = dpdk_port_of(base);

    datagram_table_destroy(&port->datagrams);
    nic_detach(port->lane);
    free(port);
}

static size_t dpdk_send(struct link *link, struct span bytes)
{
    if (unlikely(link->is_datagram))
        return datagram_send(link, bytes);
    return tcp_send(dpdk_port_of(link->port)->net, tcp_of_owner(link), bytes);
}

static void dpdk_pause(struct link *link, bool paused)
{
    if (!link->is_datagram)
        tcp_pause(dpdk_port_of(link->port)->net, tcp_of_owner(link), paused);
}

static void dpdk_close(struct link *link, bool reset)
{
    struct dpdk_port *port = dpdk_port_of(link->port);

    if (link->is_datagram) {
        datagram_close(link, reset);
        return;
    }
    note_client(port, tcp_of_owner(link), false);
    tcp_close(port->net, tcp_of_owner(link), reset);
}

static void dpdk_describe(const struct link *link, char *text, size_t size)
{
    if (link->is_datagram) {
        datagram_describe(link, text, size);
        return;
    }

    struct sockaddr_in peer = socket_address_of(tcp_peer(tcp_of_owner(link)));
    char host[INET_ADDRSTRLEN];

    inet_ntop(AF_INET, &peer.sin_addr, host, sizeof(host));
    snprintf(text, size, "tcp:%s:%u", host, ntohs(peer.sin_port));
}

static const struct port_operations dpdk_operations = {
    .poll = dpdk_poll,
    .flush = dpdk_flush,
    .idle_ns = dpdk_idle_ns,
    .destroy = dpdk_destroy,
    .send = dpdk_send,
    .pause = dpdk_pause,
    .close = dpdk_close,
    .describe = dpdk_describe,
};

struct port *dpdk_port_open(struct port_group *base, struct worker *worker, unsigned index,
                            struct worker_counters *counters, struct error *error)
{
    struct dpdk_group *group = CONTAINER_OF(base, struct dpdk_group, group);
    struct dpdk_port *port = malloc(sizeof(*port));
    struct net_handlers handlers = {
        .context = port,
        .opened = on_opened,
        .expected = on_expected,
        .received = base->has_tls ? on_received_encrypted : on_received,
        .writable = on_writable,
        .ended = on_ended,
        .broken = on_broken,
        .datagram = on_datagram,
    };

    if (port == NULL) {
        error_format(error, "no memory for a DPDK port");
        return NULL;
    }
    *port = (struct dpdk_port){
        .port = {.operations = &dpdk_operations, .wait_fd = -1},
        .worker = worker,
        .lane = nic_attach(group->nic, index, &handlers, &counters->net, error),
        .counters = &counters->net,
        .guestbook = group->guestbook,
        .index = index,
        .idle_sleep_ns = group->idle_sleep_ns,
    };
    if (port->lane == NULL) {
        free(port);
        return NULL;
    }
    port->net = nic_stack(port->lane);
    datagram_table_init(&port->datagrams, &port->port, worker, counters, transmit_datagram);
    return &port->port;
}
