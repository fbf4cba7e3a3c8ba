/* Kernel socket addresses, from text and back. */
#pragma once

#include "base/error.h"

#include <netdb.h>
#include <netinet/in.h>

#define ADDRESS_TEXT_BYTES (INET6_ADDRSTRLEN + sizeof("[]:65535"))

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct address_text {
    char text[ADDRESS_TEXT_BYTES];
};

/*
 * Looks up "HOST:PORT" or "[IPV6]:PORT". An empty host stands for every local address. Stores up to
 * `capacity` addresses, and returns how many, or a negative errno.
 */
int address_resolve(struct span text, union address *addresses, size_t capacity,
                    struct error *error);

/* The host alone, and the form that address_resolve() reads. */
struct address_text address_host(const union address *address);
struct address_text address_format(const union address *address);

static inline socklen_t address_length(const union address *address)
{
    return address->any.sa_family == AF_INET6 ? sizeof(address->v6) : sizeof(address->v4);
}

static inline uint16_t address_port(const union address *address)
{
    return ntohs(address->any.sa_family == AF_INET6 ? address->v6.sin6_port : address->v4.sin_port);
}

static inline void address_set_port(union address *address, uint16_t port)
{
    if (address->any.sa_family == AF_INET6)
        address->v6.sin6_port = htons(port);
    else
        address->v4.sin_port = htons(port);
}
