/* One worker's socket port: its epoll set, and its turn. */
#include "port/socket.h"

#include "base/clock.h"

#include <stdlib.h>
#include <unistd.h>

#define EVENTS_MAX 64
/*
 * A socket is read while it has given less than SOCKET_READ_BYTES, so it gives less than twice it.
 */
#define RECEIVED_BYTES_MAX (EVENTS_MAX * 2 * SOCKET_READ_BYTES)
/* Beside a spinning DPDK port, quiet sockets must not cost a system call in every turn. */
#define QUIET_POLL_INTERVAL_NS (50 * NS_PER_US)
#define DATAGRAM_RETRY_NS (200 * NS_PER_US)

static struct socket_port *port_of(struct port *port)
{
    return CONTAINER_OF(port, struct socket_port, port);
}

bool socket_watch(struct socket_port *port, struct watch *watch, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = watch};
    int change = events == 0 ? EPOLL_CTL_DEL : watch->events == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;

    if (events != watch->events && epoll_ctl(port->port.wait_fd, change, watch->fd, &event) != 0)
        return false;
    watch->events = events;
    return true;
}

static bool poll_port(struct port *base, uint64_t now_ns)
{
    struct socket_port *port = port_of(base);
    struct epoll_event events[EVENTS_MAX];

    if (now_ns < port->next_poll_ns)
        return false;
    port->now_ns = now_ns;
    streams_expire(port, now_ns);
    if (port->accept_again_ns != 0 && now_ns >= port->accept_again_ns)
        socket_set_accepting(port, true);

    bool has_news = streams_report_failures(port);
    int count = epoll_wait(base->wait_fd, events, EVENTS_MAX, 0);

    for (int i = 0; i < count; i++) {
        struct watch *watch = events[i].data.ptr;

        watch->ready(port, watch, events[i].events);
    }
    has_news |= datagram_poll(&port->datagrams) || count > 0;
    if (!has_news && port->group->config->dpdk_enabled)
        port->next_poll_ns = now_ns + QUIET_POLL_INTERVAL_NS;
    return has_news;
}

static void flush_port(struct port *base, uint64_t now_ns)
{
    struct socket_port *port = port_of(base);

    (void)now_ns;
    datagram_flush(&port->datagrams);
    port->received_bytes = 0;
}

static uint64_t port_idle_ns(struct port *base, uint64_t now_ns)
{
    struct socket_port *port = port_of(base);
    uint64_t wake_ns = streams_expire(port, now_ns);

    if (!list_is_empty(&port->failed))
        return 0;
    if (datagram_is_busy(&port->datagrams))
        return DATAGRAM_RETRY_NS;
    if (port->accept_again_ns != 0)
        wake_ns = min_u64(wake_ns, max_u64(port->accept_again_ns, now_ns));
    return wake_ns == UINT64_MAX ? UINT64_MAX : wake_ns - now_ns;
}

static void destroy_port(struct port *base)
{
    struct socket_port *port = port_of(base);

    datagram_flush(&port->datagrams);
    datagram_table_destroy(&port->datagrams);
    streams_expire(port, UINT64_MAX);
    if (base->wait_fd >= 0)
        close(base->wait_fd);
    free(port);
}

static size_t send_on_link(struct link *link, struct span bytes)
{
    return link->is_datagram ? datagram_send(link, bytes) : stream_send(link, bytes);
}

static void pause_link(struct link *link, bool paused)
{
    if (!link->is_datagram)
        stream_pause(link, paused);
}

static void close_link(struct link *link, bool reset)
{
    if (link->is_datagram)
        datagram_close(link, reset);
    else
        stream_close(link, reset);
}

static void describe_link(const struct link *link, char *text, size_t size)
{
    if (link->is_datagram)
        datagram_describe(link, text, size);
    else
        stream_describe(link, text, size);
}

static const struct port_operations operations = {
    .poll = poll_port,
    .flush = flush_port,
    .idle_ns = port_idle_ns,
    .destroy = destroy_port,
    .send = send_on_link,
    .pause = pause_link,
    .close = close_link,
    .describe = describe_link,
};

static bool watch_everything(struct socket_port *port)
{
    const struct listeners *listeners = &port->group->listeners;

    for (size_t i = 0; i < listeners->count; i++) {
        bool is_udp = listeners->all[i].type == SOCK_DGRAM;

        port->listeners[i] = (struct watch){
            .ready = is_udp ? socket_udp_ready : socket_accept_ready,
            .fd = listeners->all[i].fd,
        };
        if (is_udp && !socket_watch(port, &port->listeners[i], EPOLLIN))
            return false;
    }
    if (port->index == 0)
        return socket_set_accepting(port, true);
    port->inbox = (struct watch){
        .ready = socket_inbox_ready,
        .fd = port->group->inboxes[port->index].read_fd,
    };
    return socket_watch(port, &port->inbox, EPOLLIN);
}

struct port *socket_port_open(struct port_group *group, struct worker *worker, unsigned index,
                              struct worker_counters *counters, struct error *error)
{
    struct socket_port *port = malloc(sizeof(*port) + RECEIVED_BYTES_MAX);

    if (port == NULL) {
        error_from_errno(error, "cannot open the socket port");
        return NULL;
    }
    *port = (struct socket_port){
        .port = {.operations = &operations, .wait_fd = epoll_create1(EPOLL_CLOEXEC)},
        .group = CONTAINER_OF(group, struct socket_group, group),
        .worker = worker,
        .counters = counters,
        .index = index,
    };
    list_init(&port->lingering);
    list_init(&port->failed);
    datagram_table_init(&port->datagrams, &port->port, worker, counters, socket_udp_transmit);
    if (port->port.wait_fd < 0 || !watch_everything(port)) {
        error_from_errno(error, "cannot watch the socket port with epoll");
        destroy_port(&port->port);
        return NULL;
    }
    return &port->port;
}
