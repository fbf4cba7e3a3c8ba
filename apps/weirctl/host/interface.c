#include "interface.h"

#include "change.h"

#include <net/if.h>
#include <string.h>

#define NETWORK_CLASS 0x02
#define STACKING_MAX 8 /* such as a bridge on a VLAN on a bond */

bool device_is_nic(const char *device)
{
    return tree_number(PCI_DEVICES "/%s/class", device) >> 16 == NETWORK_CLASS;
}

static bool is_default_route(const char *line, bool is_ipv6, const char *name)
{
    char interface[64];
    char mask[9];
    int fields = is_ipv6 ? sscanf(line, "%*s %2s %*s %*s %*s %*s %*s %*s %*s %63s", mask, interface)
                         : sscanf(line, "%63s %*s %*s %*s %*s %*s %*s %8s", interface, mask);

    return fields == 2 && strspn(mask, "0") == strlen(mask) && strcmp(interface, name) == 0;
}

static bool has_default_route(const char *name, bool is_ipv6)
{
    FILE *routes = fopen(tree_path("/proc/net/%sroute", is_ipv6 ? "ipv6_" : "").text, "re");
    char line[256];
    bool has = false;

    if (routes == NULL)
        return false;
    while (!has && fgets(line, sizeof(line), routes) != NULL)
        has = is_default_route(line, is_ipv6, name);
    fclose(routes);
    return has;
}

/*
 * These routes are only the main table's, with one hop of each. So any interface that is up counts
 * as in use, and they decide no more than how firmly it is refused.
 */
static enum use use_of(const char *name, unsigned depth)
{
    enum use use = tree_number("/sys/class/net/%s/flags", name) & IFF_UP ? USE_UP : USE_NONE;
    glob_t uppers = {0};

    if (has_default_route(name, false) || has_default_route(name, true))
        return USE_DEFAULT_ROUTE;
    tree_find(&uppers, "/sys/class/net/%s/upper_*", name);
    for (size_t i = 0; i < uppers.gl_pathc && depth < STACKING_MAX && use < USE_DEFAULT_ROUTE;
         i++) {
        const char *upper = basename(uppers.gl_pathv[i]) + strlen("upper_");

        use = use_of(upper, depth + 1) == USE_DEFAULT_ROUTE ? USE_DEFAULT_ROUTE : USE_PART;
    }
    globfree(&uppers);
    return use;
}

struct interface interface_of(const char *device)
{
    struct interface interface = {"", USE_NONE};
    glob_t folders = {0};
    glob_t names = {0};

    tree_find(&folders, PCI_DEVICES "/%s/net", device);
    tree_find(&folders, PCI_DEVICES "/%s/virtio*/net", device);
    tree_find(&names, PCI_DEVICES "/%s/net/*", device);
    tree_find(&names, PCI_DEVICES "/%s/virtio*/net/*", device);
    /* sysfs hides the interfaces of other network namespaces, but not their folder. */
    if (folders.gl_pathc > 0 && names.gl_pathc == 0)
        interface.use = USE_ELSEWHERE;
    for (size_t i = 0; i < names.gl_pathc; i++) {
        const char *name = basename(names.gl_pathv[i]);
        enum use use = use_of(name, 0);

        if (i == 0 || use > interface.use) {
            snprintf(interface.name, sizeof(interface.name), "%s", name);
            interface.use = use;
        }
    }
    globfree(&folders);
    globfree(&names);
    return interface;
}

const char *use_description(enum use use)
{
    static const char *const descriptions[] = {
        [USE_NONE] = "is spare",
        [USE_UP] = "is up",
        [USE_PART] = "is under a bond, a bridge or a VLAN",
        [USE_ELSEWHERE] = "is in another network namespace",
        [USE_DEFAULT_ROUTE] = "carries the default route",
    };

    return descriptions[use];
}
