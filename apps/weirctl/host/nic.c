/* The NIC's driver, and the IOMMU that VFIO needs. */
#include "interface.h"
#include "survey.h"

#include <stdlib.h>

#define CHOOSE_ANOTHER "set dpdk.device to a spare one of `weirctl host nics`"

static bool is_among(const char *name, const char *const *names)
{
    while (*names != NULL && strcmp(*names, name) != 0)
        names++;
    return *names != NULL;
}

/* As sysfs spells "3b:00.0" or "0000:3B:00.0,driver=arguments". "" for a virtual device. */
static struct text pci_address_of(const char *device)
{
    unsigned long numbers[4] = {0};
    const char *at = device;
    bool has_domain =
        memchr(device, ':', strcspn(device, ",")) != memrchr(device, ':', strcspn(device, ","));

    for (size_t i = has_domain ? 0 : 1; i < ARRAY_LENGTH(numbers); i++) {
        char *end = NULL;

        numbers[i] = strtoul(at, &end, 16);
        if (end == at || (*end != "::."[i] && (i < 3 || *end != ',')))
            return (struct text){""};
        at = end + 1;
    }
    return text_of("%04lx:%02lx:%02lx.%lx", numbers[0], numbers[1], numbers[2], numbers[3]);
}

/* VFIO hands out a group only whole, so no other member may be doing DMA for the kernel. */
static bool is_group_free(struct survey *survey, const char *device, const char *group)
{
    static const char *const harmless[] = {"", VFIO_DRIVER, "pci-stub", "pcieport", NULL};
    glob_t members = {0};
    bool is_free = true;

    tree_find(&members, "/sys/kernel/iommu_groups/%s/devices/*", group);
    for (size_t i = 0; i < members.gl_pathc; i++) {
        const char *member = basename(members.gl_pathv[i]);
        struct text driver = tree_link(PCI_DEVICES "/%s/driver", member);

        if (strcmp(member, device) == 0 || is_among(driver.text, harmless))
            continue;
        is_free = false;
        survey_find(
            survey, "iommu", VERDICT_PROBLEM,
            text_of("%s shares group %s with %s, which %s drives", device, group, member,
                    driver.text),
            text_of("move the NIC to another slot, or if %s is spare: echo %s > " PCI_DEVICES
                    "/%s/driver/unbind",
                    member, member, member));
    }
    globfree(&members);
    return is_free;
}

static void survey_iommu(struct survey *survey, const char *device, const char *group)
{
    if (*group == '\0')
        survey_find(survey, "iommu", VERDICT_PROBLEM, text_of("%s is behind no IOMMU", device),
                    text_of("turn on VT-d or AMD-Vi in the firmware, add `intel_iommu=on iommu=pt` "
                            "to the kernel's command line, and reboot"));
    else if (is_group_free(survey, device, group))
        survey_ok(survey, "iommu", text_of("%s has group %s to itself", device, group));
}

static void survey_taking(struct survey *survey, const char *device, const char *driver)
{
    struct interface interface = interface_of(device);
    struct text named = *interface.name != '\0' ? text_of("%s (%s)", device, interface.name)
                                                : text_of("%s", device);

    if (interface.use == USE_NONE)
        survey_plan(
            survey, "nic",
            text_of("%s is bound to %s", named.text, *driver != '\0' ? driver : "no driver"),
            change_of_driver(device));
    else
        survey_find(survey, "nic", VERDICT_PROBLEM,
                    text_of("%s %s", named.text, use_description(interface.use)),
                    interface.use == USE_UP
                        ? text_of("if it is spare, take it out of the host's network configuration "
                                  "and run `ip link set %s down`",
                                  interface.name)
                        : text_of(CHOOSE_ANOTHER));
}

static void survey_pci(struct survey *survey, const char *device)
{
    static const char *const sharing[] = {"mlx4_core", "mlx5_core", NULL};
    struct text driver = tree_link(PCI_DEVICES "/%s/driver", device);
    struct text group = tree_link(PCI_DEVICES "/%s/iommu_group", device);

    survey->nic_node = tree_number(PCI_DEVICES "/%s/numa_node", device);
    if (is_among(driver.text, sharing)) {
        survey_ok(survey, "nic",
                  text_of("%s stays with %s, which shares it; the node needs CAP_NET_RAW", device,
                          driver.text));
        return;
    }
    survey_iommu(survey, device, group.text);
    if (strcmp(driver.text, VFIO_DRIVER) == 0)
        survey_ok(survey, "nic", text_of("%s is bound to " VFIO_DRIVER, device));
    else
        survey_taking(survey, device, driver.text);
    if (group.text[0] != '\0')
        survey_access(survey, "nic", text_of("/dev/vfio/%s", group.text).text);
}

void survey_nic(struct survey *survey)
{
    const char *described = survey->config->dpdk_device;
    struct text device = pci_address_of(described);

    if (!survey->config->dpdk_enabled)
        survey_ok(survey, "nic", text_of("there is no [dpdk], so the kernel keeps every NIC"));
    else if (device.text[0] == '\0')
        survey_ok(survey, "nic", text_of("%s is a virtual device", described));
    else if (!tree_has(PCI_DEVICES "/%s", device.text))
        survey_find(survey, "nic", VERDICT_PROBLEM, text_of("there is no device %s", device.text),
                    text_of(CHOOSE_ANOTHER));
    else if (!device_is_nic(device.text))
        survey_find(survey, "nic", VERDICT_PROBLEM, text_of("%s is not a NIC", device.text),
                    text_of(CHOOSE_ANOTHER));
    else
        survey_pci(survey, device.text);
}
