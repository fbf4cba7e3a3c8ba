/* Reserved hugepages for the DPDK port's frames, and transparent ones for the store. */
#include "nic/budget.h"
#include "survey.h"

#include <inttypes.h>

#define PAGE_BYTES (2 * MIB)
#define TRANSPARENT "/sys/kernel/mm/transparent_hugepage/enabled"

static void survey_node(struct survey *survey, long node, unsigned workers)
{
    struct text folder = node >= 0 ? text_of("/sys/devices/system/node/node%ld/hugepages", node)
                                   : text_of("/sys/kernel/mm/hugepages");
    struct text where = node >= 0 ? text_of("node %ld", node) : text_of("the host");
    struct text total = text_of("%s/hugepages-2048kB/nr_hugepages", folder.text);
    uint64_t bytes =
        budget_memory_bytes(budget_frame_room_bytes(survey->config->dpdk_mtu), workers);
    long needed = (long)(round_up(bytes, PAGE_BYTES) / PAGE_BYTES);
    /* A dataplane that runs holds its pages, and the next one gets them. */
    const char *count = survey->is_running ? "nr_hugepages" : "free_hugepages";
    long small = tree_number("%s/hugepages-2048kB/%s", folder.text, count);
    long large = tree_number("%s/hugepages-1048576kB/%s", folder.text, count);

    if (small >= needed || (large > 0 && (uint64_t)large * GIB >= bytes))
        survey_ok(
            survey, "hugepages",
            text_of("%s has the %" PRIu64 " MiB that the port needs", where.text, bytes / MIB));
    else if (small < 0 || tree_number("%s", total.text) < 0)
        survey_find(survey, "hugepages", VERDICT_ADVICE,
                    text_of("%s has no hugepages, so frames lie on small ones", where.text),
                    text_of("use a kernel with CONFIG_HUGETLBFS"));
    else
        survey_plan(survey, "hugepages",
                    text_of("%s has %ld pages of 2 MiB to spare, and the port needs %ld",
                            where.text, small, needed),
                    change_of_pages(total.text, needed - small));
}

void survey_hugepages(struct survey *survey)
{
    const struct core_list *cores = &survey->cores;
    bool has_nic_node = survey->nic_node < 0;

    if (strstr(tree_read(TRANSPARENT).text, "[never]") != NULL)
        survey_find(survey, "hugepages", VERDICT_ADVICE,
                    text_of("transparent hugepages are off, which slows a large store"),
                    text_of("echo madvise > " TRANSPARENT));
    for (unsigned i = 0; survey->config->dpdk_enabled && i < cores->count; i++) {
        long node = core_node(cores->cores[i]);
        unsigned workers = 0;
        bool is_first = true;

        for (unsigned j = 0; j < cores->count; j++) {
            bool is_there = core_node(cores->cores[j]) == node;

            workers += is_there;
            is_first &= !is_there || j >= i;
        }
        if (is_first)
            survey_node(survey, node, workers);
        has_nic_node |= node == survey->nic_node || node < 0;
    }
    /* Drivers keep their own data beside the device. */
    if (!has_nic_node)
        survey_node(survey, survey->nic_node, 0);
}
