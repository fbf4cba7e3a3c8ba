#include "placement.h"

#include <errno.h>
#include <limits.h>
#include <numa.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

int placement_choose_cores(const struct config *config, struct core_list *cores,
                           struct error *error)
{
    cpu_set_t allowed;

    *cores = config->node_cores;
    if (cores->count > 0)
        return 0;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
        return error_from_errno(error, "cannot tell which cores it may use; set node.cores");
    if ((unsigned)CPU_COUNT(&allowed) < config->node_workers)
        return 0;
    for (uint16_t core = 0; cores->count < config->node_workers; core++) {
        if (CPU_ISSET(core, &allowed))
            cores->cores[cores->count++] = core;
    }
    return 0;
}

int placement_enter_core(unsigned core, struct error *error)
{
    cpu_set_t only;

    CPU_ZERO(&only);
    CPU_SET(core, &only);
    if (sched_setaffinity(0, sizeof(only), &only) != 0)
        return error_set(error, EINVAL,
                         "node.cores: core %u does not exist, or this process may not use it",
                         core);
    if (numa_available() == 0 && numa_max_node() > 0)
        numa_set_localalloc();
    return 0;
}

void placement_avoid_cores(const struct core_list *cores)
{
    cpu_set_t others;

    if (sched_getaffinity(0, sizeof(others), &others) != 0)
        return;
    for (unsigned i = 0; i < cores->count; i++)
        CPU_CLR(cores->cores[i], &others);
    if (CPU_COUNT(&others) > 0)
        sched_setaffinity(0, sizeof(others), &others);
}

static void check_node(const struct core_list *cores, const char *thing, int node)
{
    for (unsigned i = 0; node >= 0 && i < cores->count; i++) {
        int core_node = numa_node_of_cpu(cores->cores[i]);

        if (core_node >= 0 && core_node != node) {
            log_warning("%s is on NUMA node %d, but core %u is on node %d, which is slower; set "
                        "node.cores to cores of node %d",
                        thing, node, cores->cores[i], core_node, node);
            return;
        }
    }
}

void placement_check_nodes(const struct core_list *cores, int device_node, int journal_node)
{
    if (numa_available() != 0)
        return;
    check_node(cores, "the DPDK device", device_node);
    check_node(cores, "the journal", journal_node);
}

int placement_node_of_path(const char *path)
{
    /* A DAX device has its own; a disk or a partition has that of a device above it. */
    static const char *const places[] = {"numa_node", "device/numa_node", "../device/numa_node"};
    struct stat about;

    if (stat(path, &about) != 0)
        return -1;

    bool is_device = S_ISCHR(about.st_mode);
    dev_t device = is_device ? about.st_rdev : about.st_dev;

    for (size_t i = 0; i < ARRAY_LENGTH(places); i++) {
        char text[PATH_MAX];

        snprintf(text, sizeof(text), "/sys/dev/%s/%u:%u/%s", is_device ? "char" : "block",
                 major(device), minor(device), places[i]);

        FILE *file = fopen(text, "re");

        if (file == NULL)
            continue;

        bool has_line = fgets(text, sizeof(text), file) != NULL;

        fclose(file);
        if (has_line)
            return (int)strtol(text, NULL, 10);
    }
    return -1;
}
