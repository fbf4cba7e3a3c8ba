/* Pipelined connections on the kernel's TCP. */
#include "pipeline.h"

#include "base/clock.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#define EVENTS_MAX 64
#define WAIT_MS 2
/* Waking up takes about this long, so the last stretch before a request is due is spent polling. */
#define WAKING_NS (100 * NS_PER_US)
#define READ_BYTES (64 * KIB)

struct driver {
    struct fleet fleet;
    int epoll_fd;
};

static int watch(struct pipeline *pipeline, int change, uint32_t events)
{
    const struct driver *driver = CONTAINER_OF(pipeline->fleet, struct driver, fleet);
    struct epoll_event event = {.events = events, .data.ptr = pipeline};

    return epoll_ctl(driver->epoll_fd, change, pipeline->fd, &event);
}

static int connect_socket(struct pipeline *pipeline)
{
    const union address *server = &pipeline->fleet->runner->run->options->server_address;
    const int on = 1;

    pipeline->fd = socket(server->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (pipeline->fd < 0)
        return -errno;
    setsockopt(pipeline->fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    if ((connect(pipeline->fd, &server->any, address_length(server)) == 0 ||
         errno == EINPROGRESS) &&
        watch(pipeline, EPOLL_CTL_ADD, EPOLLIN | EPOLLOUT) == 0)
        return 0;

    int result = -errno;

    close(pipeline->fd);
    return result;
}

/* A failure is left for the next read to find. */
static size_t send_on_socket(struct pipeline *pipeline, struct span bytes)
{
    ssize_t sent = send(pipeline->fd, bytes.bytes, bytes.length, 0);

    if (sent != (ssize_t)bytes.length)
        watch(pipeline, EPOLL_CTL_MOD, EPOLLIN | EPOLLOUT);
    return sent < 0 ? 0 : (size_t)sent;
}

static void close_socket(struct pipeline *pipeline)
{
    close(pipeline->fd);
}

static void receive(struct pipeline *pipeline)
{
    char bytes[READ_BYTES];
    ssize_t length = recv(pipeline->fd, bytes, sizeof(bytes), 0);

    if (length > 0)
        pipeline_received(pipeline, (struct span){bytes, (size_t)length});
    else if (length == 0)
        pipeline_broken(pipeline, "the server closed the connection");
    else if (errno != EAGAIN)
        pipeline_broken(pipeline, strerror(errno));
}

static void handle(struct pipeline *pipeline, uint32_t events)
{
    if ((events & EPOLLOUT) && !(events & (EPOLLERR | EPOLLHUP))) {
        watch(pipeline, EPOLL_CTL_MOD, EPOLLIN);
        if (pipeline->state == PIPELINE_CONNECTING)
            pipeline_opened(pipeline);
        else
            pipeline_writable(pipeline);
    }
    if (events != EPOLLOUT && pipeline->state != PIPELINE_CLOSED)
        receive(pipeline);
}

/* Returns the timeout for epoll_wait(), whose milliseconds are too coarse to keep a schedule. */
static int sleep_until_due(struct driver *driver)
{
    struct fleet *fleet = &driver->fleet;
    uint64_t due_ns = fleet_due_ns(fleet);

    if (due_ns > fleet->now_ns + 2 * WAIT_MS * NS_PER_MS)
        return WAIT_MS;
    fleet->now_ns = clock_monotonic_ns();
    if (due_ns > fleet->now_ns + WAKING_NS) {
        const struct timespec duration = clock_timespec(due_ns - WAKING_NS - fleet->now_ns);

        ppoll(&(struct pollfd){.fd = driver->epoll_fd, .events = POLLIN}, 1, &duration, NULL);
        fleet->now_ns = clock_monotonic_ns();
    }
    return 0;
}

static void serve(struct driver *driver)
{
    struct fleet *fleet = &driver->fleet;
    struct epoll_event events[EVENTS_MAX];

    prctl(PR_SET_TIMERSLACK, 1UL);
    while (fleet_tend(fleet)) {
        int timeout_ms = sleep_until_due(driver);
        uint64_t polled_ns = fleet->now_ns;
        int count = epoll_wait(driver->epoll_fd, events, EVENTS_MAX, timeout_ms);

        for (int i = 0; i < count; i++) {
            fleet->now_ns = clock_monotonic_ns();
            handle(events[i].data.ptr, events[i].events);
        }
        fleet->now_ns = clock_monotonic_ns();
        if (count == 0 && timeout_ms == 0)
            fleet_spun(fleet, polled_ns);
    }
}

int drive_sockets(struct runner *runner, struct error *error)
{
    static const struct transport transport = {connect_socket, send_on_socket, close_socket};
    struct driver driver = {.epoll_fd = epoll_create1(EPOLL_CLOEXEC)};

    if (driver.epoll_fd < 0)
        return error_from_errno(error, "cannot create an epoll instance");

    int result = fleet_init(&driver.fleet, &transport, runner, error);

    if (result == 0)
        serve(&driver);
    fleet_destroy(&driver.fleet);
    close(driver.epoll_fd);
    return result;
}
