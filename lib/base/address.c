#include "base/address.h"

#include "base/log.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool is_port(const char *text)
{
    return *text != '\0' && text[strspn(text, "0123456789")] == '\0' &&
           strtoul(text, NULL, 10) <= UINT16_MAX;
}

/* Cuts `text` in two, in place. */
static bool split(char *text, const char **host, const char **port)
{
    char *colon = strrchr(text, ':');

    if (colon == NULL)
        return false;
    *colon = '\0';
    *port = colon + 1;
    *host = text;
    if (text[0] == '[' && colon[-1] == ']') {
        colon[-1] = '\0';
        *host = text + 1;
    }
    return is_port(*port);
}

int address_resolve(struct span text, union address *addresses, size_t capacity,
                    struct error *error)
{
    const struct addrinfo hints = {.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found = NULL;
    char copy[NI_MAXHOST];
    const char *host = NULL;
    const char *port = NULL;
    size_t count = 0;

    snprintf(copy, sizeof(copy), "%.*s", (int)text.length, text.bytes);
    if (!split(copy, &host, &port))
        return error_set(error, EINVAL,
                         "\"%s\" is not an address such as 127.0.0.1:11211 or [::1]:11211",
                         log_escape(text).text);

    int failure = getaddrinfo(*host != '\0' ? host : NULL, port, &hints, &found);

    if (failure != 0)
        return error_set(error, EINVAL, "cannot resolve \"%s\": %s", log_escape(text).text,
                         gai_strerror(failure));
    for (const struct addrinfo *next = found; next != NULL && count < capacity;
         next = next->ai_next) {
        memset(&addresses[count], 0, sizeof(addresses[count]));
        memcpy(&addresses[count++], next->ai_addr, min_u64(next->ai_addrlen, sizeof(*addresses)));
    }
    freeaddrinfo(found);
    return (int)count;
}

struct address_text address_host(const union address *address)
{
    struct address_text host = {""};

    if (address->any.sa_family == AF_INET6)
        inet_ntop(AF_INET6, &address->v6.sin6_addr, host.text, sizeof(host.text));
    else
        inet_ntop(AF_INET, &address->v4.sin_addr, host.text, sizeof(host.text));
    return host;
}

struct address_text address_format(const union address *address)
{
    bool is_v6 = address->any.sa_family == AF_INET6;
    struct address_text whole;

    snprintf(whole.text, sizeof(whole.text), "%s%.*s%s:%u", is_v6 ? "[" : "", INET6_ADDRSTRLEN - 1,
             address_host(address).text, is_v6 ? "]" : "", address_port(address));
    return whole;
}
