/* The text that names a device: which driver it means, and the arguments that we add to it. */
#include "nic/budget.h"
#include "nic/device.h"

#include <rte_pci.h>

#define DEFAULTS_BYTES_MAX 128
#define PAGE_BYTES 4096
#define AF_PACKET_FRAMES 2048 /* its default of 512 is less than a burst from a few clients */

static enum driver virtual_driver_of(const char *text)
{
    static const char *const prefixes[] = {
        [DRIVER_AF_XDP] = "net_af_xdp",
        [DRIVER_AF_PACKET] = "net_af_packet",
        [DRIVER_MEMIF] = "net_memif",
    };

    for (enum driver driver = DRIVER_AF_XDP; driver < ARRAY_LENGTH(prefixes); driver++) {
        if (strncmp(text, prefixes[driver], strlen(prefixes[driver])) == 0)
            return driver;
    }
    return DRIVER_OTHER_VIRTUAL;
}

static bool is_pci_address(const char *text)
{
    struct rte_pci_addr address;
    char name[32];

    snprintf(name, sizeof(name), "%.*s", (int)strcspn(text, ","), text);
    return rte_pci_addr_parse(name, &address) == 0;
}

void description_value(const struct description *description, const char *key, char *value,
                       size_t size)
{
    char pattern[32];
    int length = snprintf(pattern, sizeof(pattern), ",%s=", key);
    const char *found = strstr(description->text, pattern);

    found = found != NULL ? found + length : "";
    snprintf(value, size, "%.*s", (int)strcspn(found, ","), found);
}

void description_default(struct description *description, const char *key, unsigned value)
{
    size_t used = strlen(description->text);
    char given[2];

    description_value(description, key, given, sizeof(given));
    if (*given == '\0')
        snprintf(description->text + used, sizeof(description->text) - used, ",%s=%u", key, value);
}

/*
 * Its ring's frames must hold our packets, and our mbufs must hold its frames. The driver takes
 * them to lie end to end, which they do only if their size is a power of two.
 */
static int size_af_packet(struct description *description, struct error *error)
{
    char text[16];

    description_default(description, "framecnt", AF_PACKET_FRAMES);
    description_default(description, "framesz", rte_align32pow2(description->frame_room_bytes));
    description_value(description, "framesz", text, sizeof(text));

    unsigned long frame_bytes = strtoul(text, NULL, 10);

    if (frame_bytes < description->frame_room_bytes || frame_bytes > INT16_MAX ||
        !rte_is_power_of_2((uint32_t)frame_bytes))
        return error_set(error, EINVAL,
                         "framesz must be a power of two from %u to %d; leave it out",
                         description->frame_room_bytes, INT16_MAX);
    description->frame_room_bytes = (uint16_t)frame_bytes;
    description_default(description, "blocksz", (unsigned)round_up(frame_bytes, PAGE_BYTES));
    return 0;
}

/* The driver garbles its ring once a frame has taken more than one buffer. The client decides. */
static int size_memif(struct description *description, uint16_t mtu, struct error *error)
{
    unsigned least_bytes = mtu + (unsigned)NET_LINK_HEADER_BYTES_MAX;
    char text[16];

    description_default(description, "bsize", description->frame_room_bytes);
    description_value(description, "bsize", text, sizeof(text));
    if (strtoul(text, NULL, 10) < least_bytes)
        return error_set(error, EINVAL, "bsize must be at least %u; leave it out", least_bytes);
    return 0;
}

int description_parse(struct description *description, const char *text, uint16_t mtu,
                      struct error *error)
{
    if (strlen(text) >= sizeof(description->text) - DEFAULTS_BYTES_MAX)
        return error_set(error, EINVAL, "its description is longer than %zu characters",
                         sizeof(description->text) - DEFAULTS_BYTES_MAX - 1);
    *description = (struct description){
        .driver = is_pci_address(text) ? DRIVER_PCI : virtual_driver_of(text),
        .frame_room_bytes = budget_frame_room_bytes(mtu),
    };
    snprintf(description->text, sizeof(description->text), "%s", text);
    if (description->driver == DRIVER_MEMIF)
        return size_memif(description, mtu, error);
    if (description->driver != DRIVER_AF_XDP && description->driver != DRIVER_AF_PACKET)
        return 0;
    description_value(description, "iface", description->interface, IF_NAMESIZE);
    if (*description->interface == '\0')
        return error_set(error, EINVAL, "it names no interface; add ,iface=NAME");
    return description->driver == DRIVER_AF_PACKET ? size_af_packet(description, error) : 0;
}
