/* Any URL is refused or taken apart, and any password survives being encoded into one. */
#include "base/url.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PART_BYTES 64

static void take_apart(const char *text)
{
    struct error error;
    struct url url;
    struct span host;
    struct span name;
    struct span value;
    char decoded[PART_BYTES];
    uint16_t port = 0;

    if (url_split(text, &url, &error) != 0)
        return;
    /* Hosts show in logs, so nothing that comes before an @ may be taken for one. */
    ASSERT(strchr(url.hosts.bytes, '@') == NULL);
    if (url_split_host(url.hosts, &host, &port, &error) == 0)
        ASSERT(host.bytes >= url.hosts.bytes &&
               host.bytes + host.length <= url.hosts.bytes + url.hosts.length);
    if (url_decode(url.password, decoded, sizeof(decoded), &error) == 0)
        ASSERT(strlen(decoded) <= url.password.length);
    while (url_next_option(&url.query, &name, &value))
        ASSERT(memchr(value.bytes, '&', value.length) == NULL);
}

static void use_as_password(const char *password)
{
    char text[4 * PART_BYTES] = "mysql://user:";
    char *end = text + strlen(text);
    char decoded[PART_BYTES];
    struct error error;
    struct url url;

    for (const char *at = password; *at != '\0'; at++)
        end += snprintf(end, sizeof("%00"), strchr("%@/?", *at) != NULL ? "%%%02x" : "%c", *at);
    memcpy(end, "@host/name", sizeof("@host/name"));
    ASSERT(url_split(text, &url, &error) == 0 && url.hosts.length == strlen("host"));
    ASSERT(url_decode(url.password, decoded, sizeof(decoded), &error) == 0);
    ASSERT(strcmp(decoded, password) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);

    take_apart(text);
    if (strlen(text) < PART_BYTES)
        use_as_password(text);
    free(text);
    return 0;
}
