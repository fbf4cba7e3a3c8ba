/* TCP and Unix connections on the socket port. */
#include "port/socket.h"

#include "base/clock.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LINGER_NS (10 * NS_PER_S)

struct stream {
    struct link link;
    struct watch watch;
    struct list node; /* in `failed` or `lingering` */
    void (*deliver)(struct link *link, struct span bytes);
    uint64_t linger_end_ns; /* 0 until the worker closes it */
    bool is_paused;
    bool is_blocked; /* the last send was short */
    bool has_ended;
    bool has_failed;
};

static struct stream *stream_of(const struct link *link)
{
    return CONTAINER_OF(link, struct stream, link);
}

static struct socket_port *port_of(const struct stream *stream)
{
    return CONTAINER_OF(stream->link.port, struct socket_port, port);
}

static bool would_block(void)
{
    return errno == EAGAIN || errno == EINTR;
}

/* Failures are found outside poll() too, where the worker may not be told, so they queue. */
static void fail(struct stream *stream)
{
    struct socket_port *port = port_of(stream);

    stream->has_failed = true;
    socket_watch(port, &stream->watch, 0);
    list_append(&port->failed, &stream->node);
}

bool streams_report_failures(struct socket_port *port)
{
    bool has_failures = !list_is_empty(&port->failed);

    LIST_EACH (node, &port->failed) {
        list_remove(node);
        link_broken(&CONTAINER_OF(node, struct stream, node)->link);
    }
    return has_failures;
}

static void update_watch(struct stream *stream)
{
    uint32_t events = (stream->is_paused || stream->has_ended ? 0 : (uint32_t)EPOLLIN) |
                      (stream->is_blocked ? (uint32_t)EPOLLOUT : 0);

    if (!stream->has_failed && !socket_watch(port_of(stream), &stream->watch, events))
        fail(stream);
}

static void receive(struct socket_port *port, struct stream *stream)
{
    char *room = port->received + port->received_bytes;
    ssize_t length = recv(stream->watch.fd, room, SOCKET_READ_BYTES, 0);

    if (length > 0) {
        port->received_bytes += (size_t)length;
        stream->deliver(&stream->link, (struct span){room, (size_t)length});
    } else if (length == 0) {
        stream->has_ended = true;
        link_ended(&stream->link);
    } else if (!would_block()) {
        fail(stream);
    }
}

/* An error or a hang-up counts as both readable and writable: the next call finds out which. */
static void stream_ready(struct socket_port *port, struct watch *watch, uint32_t events)
{
    struct stream *stream = CONTAINER_OF(watch, struct stream, watch);

    if (events & (EPOLLERR | EPOLLHUP))
        events |= watch->events;
    if (events & EPOLLOUT) {
        stream->is_blocked = false;
        link_writable(&stream->link);
    }
    if (events & EPOLLIN)
        receive(port, stream);
    update_watch(stream);
}

static void count_closed(struct socket_port *port)
{
    atomic_fetch_sub_explicit(&port->group->inboxes[port->index].stream_count, 1,
                              memory_order_relaxed);
}

static bool is_unix(int fd)
{
    int family = AF_UNSPEC;

    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &family, &(socklen_t){sizeof(family)});
    return family == AF_UNIX;
}

void stream_open(struct socket_port *port, int fd)
{
    struct stream *stream = malloc(sizeof(*stream));

    if (stream == NULL) {
        count_closed(port);
        close(fd);
        return;
    }
    *stream = (struct stream){
        .link = {.port = &port->port, .is_local = port->port.tls != NULL && is_unix(fd)},
        .watch = {.ready = stream_ready, .fd = fd},
    };
    list_init(&stream->node);
    if (!link_opened(port->worker, &stream->link)) {
        stream_close(&stream->link, true);
        return;
    }
    stream->deliver = stream->link.is_encrypted ? link_received_encrypted : link_received;
    update_watch(stream);
}

size_t stream_send(struct link *link, struct span bytes)
{
    struct stream *stream = stream_of(link);

    if (stream->is_blocked || stream->has_failed)
        return 0;

    ssize_t sent = send(stream->watch.fd, bytes.bytes, bytes.length, MSG_NOSIGNAL);

    if (likely(sent == (ssize_t)bytes.length))
        return bytes.length;
    if (sent < 0 && !would_block()) {
        fail(stream);
        return 0;
    }
    stream->is_blocked = true;
    update_watch(stream);
    return sent < 0 ? 0 : (size_t)sent;
}

void stream_pause(struct link *link, bool paused)
{
    struct stream *stream = stream_of(link);

    stream->is_paused = paused;
    update_watch(stream);
}

void stream_describe(const struct link *link, char *text, size_t size)
{
    const struct stream *stream = stream_of(link);
    union address peer = {.any.sa_family = AF_UNSPEC};
    socklen_t length = sizeof(peer);

    if (getpeername(stream->watch.fd, &peer.any, &length) != 0)
        snprintf(text, size, "tcp:unknown");
    else if (peer.any.sa_family == AF_UNIX)
        snprintf(text, size, "unix:%s", port_of(stream)->group->listeners.unix_path);
    else
        snprintf(text, size, "%s:%s", peer.any.sa_family == AF_INET6 ? "tcp6" : "tcp",
                 address_format(&peer).text);
}

bool stream_discard_input(int fd)
{
    char unwanted[SOCKET_READ_BYTES];
    ssize_t length = recv(fd, unwanted, sizeof(unwanted), 0);

    return length > 0 || (length < 0 && would_block());
}

static void stream_free(struct stream *stream)
{
    if (stream->linger_end_ns != 0)
        port_of(stream)->lingering_count--;
    list_remove(&stream->node);
    close(stream->watch.fd);
    free(stream);
}

static void lingering_ready(struct socket_port *port, struct watch *watch, uint32_t events)
{
    (void)port;
    (void)events;
    if (!stream_discard_input(watch->fd))
        stream_free(CONTAINER_OF(watch, struct stream, watch));
}

uint64_t streams_expire(struct socket_port *port, uint64_t now_ns)
{
    LIST_EACH (node, &port->lingering) {
        struct stream *stream = CONTAINER_OF(node, struct stream, node);

        if (stream->linger_end_ns > now_ns && port->lingering_count <= SOCKET_LINGERING_MAX)
            return stream->linger_end_ns;
        stream_discard_input(stream->watch.fd);
        stream_free(stream);
    }
    return UINT64_MAX;
}

/*
 * The kernel answers input on a closed socket with a reset, and drops the replies that it has not
 * yet delivered. So the socket stays open, and is read, until the client closes its side too.
 */
static bool linger(struct socket_port *port, struct stream *stream)
{
    if (shutdown(stream->watch.fd, SHUT_WR) != 0 || !socket_watch(port, &stream->watch, EPOLLIN))
        return false;
    stream->watch.ready = lingering_ready;
    stream->linger_end_ns = port->now_ns + LINGER_NS;
    list_append(&port->lingering, &stream->node);
    port->lingering_count++;
    return true;
}

void stream_close(struct link *link, bool reset)
{
    const struct linger abort_at_close = {.l_onoff = 1, .l_linger = 0};
    struct stream *stream = stream_of(link);
    struct socket_port *port = port_of(stream);

    count_closed(port);
    if (reset)
        setsockopt(stream->watch.fd, SOL_SOCKET, SO_LINGER, &abort_at_close,
                   sizeof(abort_at_close));
    if (reset || stream->has_ended || stream->has_failed || !linger(port, stream))
        stream_free(stream);
}
