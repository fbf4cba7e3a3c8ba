/* What the workers' socket ports share: listeners, inboxes and the supply of descriptors. */
#include "port/socket.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* Clients never get the last of these, so that control can still attach when they run out. */
#define RESERVED_DESCRIPTORS 32
/*
 * Generous for what the dataplane opens besides connections: so many, and so many for each worker.
 */
#define OWN_DESCRIPTORS 256
#define OWN_DESCRIPTORS_PER_WORKER 8

/* Returns the limit that the process has afterwards. */
static rlim_t raise_descriptor_limit(rlim_t wanted)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_cur >= wanted)
        return limit.rlim_cur;
    limit.rlim_cur = min_u64(wanted, limit.rlim_max);
    setrlimit(RLIMIT_NOFILE, &limit);
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur;
}

static int secure_descriptors(const struct config *config)
{
    rlim_t wanted = config->node_connections_max + OWN_DESCRIPTORS +
                    config->node_workers * (OWN_DESCRIPTORS_PER_WORKER + SOCKET_LINGERING_MAX);
    int limit = (int)min_u64(raise_descriptor_limit(wanted), INT_MAX) - RESERVED_DESCRIPTORS;

    if (limit < (int)config->node_connections_max)
        log_info("`ulimit -Hn` allows the socket port fewer than %d connections, though "
                 "connections_max is %u",
                 limit, config->node_connections_max);
    return limit;
}

void socket_group_raise_limit(struct port_group *base, const struct config *config)
{
    CONTAINER_OF(base, struct socket_group, group)->client_fd_limit = secure_descriptors(config);
}

static int open_inboxes(struct socket_group *group, struct error *error)
{
    for (unsigned i = 1; i < group->config->node_workers; i++) {
        int ends[2];

        if (pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0)
            return error_from_errno(error, "cannot open the socket port");
        group->inboxes[i].read_fd = ends[0];
        group->inboxes[i].write_fd = ends[1];
    }
    return 0;
}

static void close_inbox(const struct socket_inbox *inbox)
{
    int fd = -1;

    if (inbox->read_fd < 0)
        return;
    while (read(inbox->read_fd, &fd, sizeof(fd)) == sizeof(fd))
        close(fd);
    close(inbox->read_fd);
    close(inbox->write_fd);
}

static void destroy_group(struct port_group *base)
{
    struct socket_group *group = CONTAINER_OF(base, struct socket_group, group);

    listeners_close(&group->listeners);
    for (unsigned i = 0; i < WORKERS_MAX; i++)
        close_inbox(&group->inboxes[i]);
    free(group);
}

struct port_group *socket_group_open(const struct config *config, struct error *error)
{
    struct socket_group *group = aligned_alloc(CACHE_LINE_BYTES, sizeof(*group));

    if (group == NULL) {
        error_from_errno(error, "cannot open the socket port");
        return NULL;
    }
    *group = (struct socket_group){
        .group = {.open_port = socket_port_open, .destroy = destroy_group, .numa_node = -1},
        .config = config,
        .client_fd_limit = secure_descriptors(config),
    };
    group->group.has_tls = config_socket_has_tls(config);
    for (unsigned i = 0; i < WORKERS_MAX; i++)
        group->inboxes[i].read_fd = -1;
    if (listeners_open(&group->listeners, config, error) != 0 || open_inboxes(group, error) != 0) {
        destroy_group(&group->group);
        return NULL;
    }
    return &group->group;
}
