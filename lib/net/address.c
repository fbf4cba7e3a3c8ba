/* A stack's addresses, from the text that an operator wrote. */
#include "net/stack.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

static bool parse_host(const char *text, size_t length, uint32_t *address)
{
    char host[INET_ADDRSTRLEN] = "";
    struct in_addr parsed;

    if (length >= sizeof(host))
        return false;
    memcpy(host, text, length);
    if (inet_pton(AF_INET, host, &parsed) != 1)
        return false;
    *address = be32toh(parsed.s_addr);
    return is_host_address(*address);
}

static bool parse_prefix_length(const char *text, uint8_t *prefix_length)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);

    *prefix_length = (uint8_t)value;
    return isdigit((unsigned char)*text) && *end == '\0' && value <= 32;
}

int net_parse_addresses(struct net_settings *settings, const char *address, const char *gateway,
                        struct error *error)
{
    const char *slash = strchr(address, '/');

    if (slash == NULL || !parse_host(address, (size_t)(slash - address), &settings->address) ||
        !parse_prefix_length(slash + 1, &settings->prefix_length))
        return error_set(error, EINVAL,
                         "address \"%s\" is not a host's IPv4 address with a prefix length, such "
                         "as 192.0.2.1/24",
                         address);
    settings->gateway = 0;
    if (*gateway == '\0')
        return 0;
    if (!parse_host(gateway, strlen(gateway), &settings->gateway))
        return error_set(error, EINVAL, "gateway \"%s\" is not a host's IPv4 address", gateway);
    if (settings->gateway == settings->address ||
        (settings->gateway ^ settings->address) & netmask_of(settings->prefix_length))
        return error_set(error, EINVAL, "gateway %s is not another host in the subnet of %s",
                         gateway, address);
    return 0;
}
