/* Connecting a link, over TCP or a Unix socket. */
#include "client/link.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/un.h>

/* Returns 0 or an errno. */
static int connect_to(struct link *link, const struct sockaddr *address, socklen_t length)
{
    int error;

    link->fd = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (link->fd < 0)
        return errno;
    if (address->sa_family != AF_UNIX)
        setsockopt(link->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(link->fd, address, length) == 0)
        return 0;
    if (errno != EINPROGRESS || link_wait(link, POLLOUT, MEMCACHED_BEHAVIOR_CONNECT_TIMEOUT) == 0 ||
        getsockopt(link->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof(error)}) != 0)
        return errno;
    return error;
}

static weir_status try_address(struct link *link, const struct sockaddr *address, socklen_t length)
{
    int error = connect_to(link, address, length);

    return error == 0 ? WEIR_OK : link_fail(link, WEIR_UNREACHABLE, "cannot connect", error);
}

static weir_status dial_unix(struct link *link)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(link->host);

    if (length >= sizeof(address.sun_path))
        return link_fail(link, WEIR_UNREACHABLE, "cannot connect", ENAMETOOLONG);
    memcpy(address.sun_path, link->host, length);
    return try_address(link, (const struct sockaddr *)&address, sizeof(address));
}

static weir_status dial_tcp(struct link *link)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    weir_status status = WEIR_UNREACHABLE;
    struct addrinfo *addresses;
    char port[sizeof("65535")];

    snprintf(port, sizeof(port), "%u", link->port);

    int error = getaddrinfo(link->host, port, &hints, &addresses);

    if (error != 0)
        return link_fail(link, WEIR_UNREACHABLE, gai_strerror(error), 0);
    for (struct addrinfo *each = addresses; each != NULL && status != WEIR_OK; each = each->ai_next)
        status = try_address(link, each->ai_addr, each->ai_addrlen);
    freeaddrinfo(addresses);
    return status;
}

weir_status link_dial(struct link *link)
{
    return link->port == 0 ? dial_unix(link) : dial_tcp(link);
}
