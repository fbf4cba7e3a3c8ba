/* Opens the listening sockets that the configuration names. */
#include "port/socket.h"

#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define ADDRESSES_PER_NAME_MAX 16
/* A process that was just killed keeps its addresses for a moment, while the kernel ends it. */
#define BIND_ATTEMPTS 25
#define BIND_RETRY_US 20000
/* A reply of many datagrams leaves in one burst. The kernel caps this at net.core.wmem_max. */
#define UDP_BUFFER_BYTES (8 * (int)MIB)

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof(value));
}

static struct listener *add_listener(struct listeners *listeners, const union address *address,
                                     int type)
{
    if (listeners->count == SOCKET_LISTENERS_MAX) {
        errno = E2BIG;
        return NULL;
    }

    int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return NULL;
    listeners->all[listeners->count] = (struct listener){fd, type, *address};
    return &listeners->all[listeners->count++];
}

static bool is_listening(const struct listeners *listeners, const union address *address, int type)
{
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *listener = &listeners->all[i];

        if (listener->type == type &&
            memcmp(&listener->address.any, &address->any, address_length(address)) == 0)
            return true;
    }
    return false;
}

static void set_options(const struct listener *listener)
{
    if (listener->address.any.sa_family == AF_INET6)
        set_option(listener->fd, IPPROTO_IPV6, IPV6_V6ONLY, true);
    if (listener->type == SOCK_DGRAM) {
        set_option(listener->fd, SOL_SOCKET, SO_SNDBUF, UDP_BUFFER_BYTES);
        set_option(listener->fd, SOL_SOCKET, SO_RCVBUF, UDP_BUFFER_BYTES);
        return;
    }
    /* For TCP this gets past old connections only; for UDP it would let two nodes share a port. */
    set_option(listener->fd, SOL_SOCKET, SO_REUSEADDR, true);
    /* Accepted connections inherit these. */
    set_option(listener->fd, SOL_SOCKET, SO_KEEPALIVE, true);
    set_option(listener->fd, IPPROTO_TCP, TCP_NODELAY, true);
}

static bool bind_patiently(const struct listener *listener)
{
    const union address *address = &listener->address;

    for (unsigned attempt = 1; bind(listener->fd, &address->any, address_length(address)) != 0;
         attempt++) {
        if (errno != EADDRINUSE || attempt == BIND_ATTEMPTS)
            return false;
        usleep(BIND_RETRY_US);
    }
    return true;
}

static int explain(const char *kind, const char *place, struct error *error)
{
    if (errno == EADDRINUSE)
        return error_set(error, EADDRINUSE,
                         "cannot listen on %s %s: the address is already in use; stop the server "
                         "that has it, or choose another",
                         kind, place);
    if (errno == E2BIG)
        return error_set(error, E2BIG, "cannot listen on more than %d sockets",
                         SOCKET_LISTENERS_MAX);
    return error_from_errno(error, "cannot listen on %s %s", kind, place);
}

/* Port 0 means none, as it does to memcached. */
static int listen_on_ip(struct listeners *listeners, const union address *address, int type,
                        struct error *error)
{
    const struct address_text place = address_format(address);
    const char *kind = type == SOCK_STREAM ? "TCP" : "UDP";

    if (address_port(address) == 0 || is_listening(listeners, address, type))
        return 0;

    struct listener *listener = add_listener(listeners, address, type);

    if (listener == NULL)
        return explain(kind, place.text, error);
    set_options(listener);
    /* The kernel caps the backlog at net.core.somaxconn. */
    if (bind_patiently(listener) && (type == SOCK_DGRAM || listen(listener->fd, INT_MAX) == 0))
        return 0;

    int result = explain(kind, place.text, error);

    close(listeners->all[--listeners->count].fd);
    return result;
}

/* A name such as localhost may have an address in a family that this host has switched off. */
static int listen_on_name(struct listeners *listeners, struct span name, uint16_t udp_port,
                          struct error *error)
{
    union address addresses[ADDRESSES_PER_NAME_MAX];
    int count = address_resolve(name, addresses, ARRAY_LENGTH(addresses), error);
    int result = count;
    bool has_any = false;

    for (int i = 0; i < count; i++) {
        result = listen_on_ip(listeners, &addresses[i], SOCK_STREAM, error);
        address_set_port(&addresses[i], udp_port);
        if (result == 0)
            result = listen_on_ip(listeners, &addresses[i], SOCK_DGRAM, error);
        if (result != 0 && result != -EAFNOSUPPORT && result != -EADDRNOTAVAIL)
            return result;
        has_any |= result == 0;
    }
    return has_any ? 0 : result;
}

/* Only a socket that nobody listens on is removed: what a killed server leaves behind. */
static void remove_if_stale(const struct sockaddr_un *address)
{
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (probe < 0)
        return;
    if (connect(probe, (const struct sockaddr *)address, sizeof(*address)) != 0 &&
        errno == ECONNREFUSED)
        unlink(address->sun_path);
    close(probe);
}

static int listen_on_unix(struct listeners *listeners, const char *path, mode_t mode,
                          struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat status;

    if (strlen(path) >= sizeof(address.sun_path))
        return error_set(error, ENAMETOOLONG, "unix_path %s is longer than %zu bytes", path,
                         sizeof(address.sun_path) - 1);
    if (lstat(path, &status) == 0 && !S_ISSOCK(status.st_mode))
        return error_set(error, EEXIST, "unix_path %s exists and is not a socket; choose another",
                         path);
    memcpy(address.sun_path, path, strlen(path) + 1);
    remove_if_stale(&address);

    const struct listener *listener =
        add_listener(listeners, &(union address){.any.sa_family = AF_UNIX}, SOCK_STREAM);

    if (listener == NULL || bind(listener->fd, (struct sockaddr *)&address, sizeof(address)) != 0)
        return explain("Unix socket", path, error);
    listeners->unix_path = path;
    /* Nobody can connect before listen(), so the mode is right before it matters. */
    if (chmod(path, mode) != 0 || listen(listener->fd, INT_MAX) != 0)
        return explain("Unix socket", path, error);
    return 0;
}

static int open_ip_listeners(struct listeners *listeners, const struct config *config,
                             struct error *error)
{
    static const char separators[] = ", \t";

    for (const char *next = config->socket_listen; *next != '\0';) {
        struct span name = {next, strcspn(next, separators)};
        int result = listen_on_name(listeners, name, (uint16_t)config->socket_udp_port, error);

        if (result != 0)
            return result;
        next += name.length;
        next += strspn(next, separators);
    }
    return 0;
}

int listeners_open(struct listeners *listeners, const struct config *config, struct error *error)
{
    int result = open_ip_listeners(listeners, config, error);

    if (result == 0 && config->socket_unix_path[0] != '\0')
        result = listen_on_unix(listeners, config->socket_unix_path,
                                (mode_t)strtoul(config->socket_unix_mode, NULL, 8), error);
    if (result == 0 && listeners->count == 0)
        return error_set(error, EINVAL, "[socket] has nothing to listen on: every port is 0");
    return result;
}

void listeners_close(struct listeners *listeners)
{
    if (listeners->unix_path != NULL)
        unlink(listeners->unix_path);
    for (size_t i = 0; i < listeners->count; i++)
        close(listeners->all[i].fd);
}
