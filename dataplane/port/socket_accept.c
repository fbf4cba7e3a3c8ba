/* Accepts connections on the first worker, and deals them out to all. */
#include "port/socket.h"

#include "base/clock.h"

#include <errno.h>
#include <unistd.h>

#define ACCEPTS_PER_POLL 64
#define ACCEPT_BACKOFF_NS (100 * NS_PER_MS)

bool socket_set_accepting(struct socket_port *port, bool accepting)
{
    const struct listeners *listeners = &port->group->listeners;
    bool succeeded = true;

    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->all[i].type == SOCK_STREAM)
            succeeded &= socket_watch(port, &port->listeners[i], accepting ? EPOLLIN : 0);
    }
    port->accept_again_ns = accepting && succeeded ? 0 : port->now_ns + ACCEPT_BACKOFF_NS;
    return succeeded;
}

/* Equals take turns, so that short connections spread too. */
static unsigned least_busy_worker(struct socket_port *port)
{
    unsigned worker_count = port->group->config->node_workers;
    unsigned best = 0;
    uint32_t fewest = UINT32_MAX;

    for (unsigned step = 1; step <= worker_count; step++) {
        unsigned index = (port->last_dealt + step) % worker_count;
        uint32_t count =
            atomic_load_explicit(&port->group->inboxes[index].stream_count, memory_order_relaxed);

        if (count < fewest) {
            fewest = count;
            best = index;
        }
    }
    return best;
}

static void deal(struct socket_port *port, int fd)
{
    struct socket_inbox *inboxes = port->group->inboxes;
    unsigned index = least_busy_worker(port);

    /* If the other worker is so far behind that its pipe is full, this one keeps the client. */
    if (index != port->index && write(inboxes[index].write_fd, &fd, sizeof(fd)) != sizeof(fd))
        index = port->index;
    atomic_fetch_add_explicit(&inboxes[index].stream_count, 1, memory_order_relaxed);
    port->last_dealt = index;
    if (index == port->index)
        stream_open(port, fd);
}

static void refuse(struct socket_port *port, int fd)
{
    const struct span refusal = SPAN("ERROR Too many open connections\r\n");

    if (counter_read(&port->counters->connections_out_of_descriptors) == 0)
        log_warning("refusing connections for want of file descriptors; raise `ulimit -n`");
    counter_add(&port->counters->connections_out_of_descriptors, 1);
    send(fd, refusal.bytes, refusal.length, MSG_NOSIGNAL);
    stream_discard_input(fd);
    close(fd);
}

void socket_accept_ready(struct socket_port *port, struct watch *watch, uint32_t events)
{
    (void)events;
    for (unsigned i = 0; i < ACCEPTS_PER_POLL; i++) {
        int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= port->group->client_fd_limit) {
            refuse(port, fd);
        } else if (fd >= 0) {
            deal(port, fd);
        } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            /* The connection stays in the queue, so trying again at once would spin. */
            counter_add(&port->counters->listen_disabled_num, 1);
            socket_set_accepting(port, false);
            return;
        } else if (errno == EAGAIN) {
            return;
        }
    }
}

void socket_inbox_ready(struct socket_port *port, struct watch *watch, uint32_t events)
{
    int fds[ACCEPTS_PER_POLL];
    ssize_t length = read(watch->fd, fds, sizeof(fds));

    (void)events;
    for (ssize_t i = 0; i < length / (ssize_t)sizeof(*fds); i++)
        stream_open(port, fds[i]);
}
