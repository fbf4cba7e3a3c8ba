/* The workers' cores: whether they exist, where they are, and who else runs on them. */
#include "survey.h"

#include <stdlib.h>

#define CPUS "/sys/devices/system/cpu"
#define FAST_GOVERNOR "performance"

/* The kernel's lists read as "0-3,8". */
static bool list_has(const char *list, unsigned core)
{
    for (char *end = NULL; *list >= '0' && *list <= '9'; list = end + (*end == ',')) {
        unsigned long first = strtoul(list, &end, 10);
        unsigned long last = *end == '-' ? strtoul(end + 1, &end, 10) : first;

        if (first <= core && core <= last)
            return true;
    }
    return false;
}

static struct text list_of(const struct core_list *cores)
{
    struct text list = {""};

    for (unsigned i = 0; i < cores->count; i++)
        list = text_of("%s%s%u", list.text, i > 0 ? "," : "", cores->cores[i]);
    return list;
}

static unsigned count_in(const char *list, const struct core_list *cores)
{
    unsigned count = 0;

    for (unsigned i = 0; i < cores->count; i++)
        count += list_has(list, cores->cores[i]);
    return count;
}

long core_node(unsigned core)
{
    glob_t links = {0};

    tree_find(&links, CPUS "/cpu%u/node[0-9]*", core);

    long node =
        links.gl_pathc > 0 ? strtol(basename(links.gl_pathv[0]) + strlen("node"), NULL, 10) : -1;

    globfree(&links);
    return node;
}

static void survey_placement(struct survey *survey, const char *thing, long node)
{
    for (unsigned i = 0; node >= 0 && i < survey->cores.count; i++) {
        unsigned core = survey->cores.cores[i];
        long other = core_node(core);

        if (other >= 0 && other != node) {
            survey_find(survey, "numa", VERDICT_ADVICE,
                        text_of("the %s is on node %ld, but core %u is on node %ld", thing, node,
                                core, other),
                        text_of("choose node.cores among %s",
                                tree_read("/sys/devices/system/node/node%ld/cpulist", node).text));
            return;
        }
    }
    if (node >= 0)
        survey_ok(survey, "numa", text_of("the %s and the workers are on node %ld", thing, node));
}

static void survey_isolation(struct survey *survey)
{
    const struct core_list *cores = &survey->cores;
    struct text list = list_of(cores);

    if (survey->config->node_cores.count == 0)
        survey_find(survey, "cores", VERDICT_ADVICE,
                    text_of("the workers take the first cores, where the kernel is busiest"),
                    text_of("set node.cores, and leave core 0 out"));
    else if (count_in(tree_read(CPUS "/isolated").text, cores) == cores->count)
        survey_ok(survey, "cores", text_of("the workers have %s to themselves", list.text));
    else
        survey_find(survey, "cores", VERDICT_ADVICE,
                    text_of("other programs may run on %s, and delay replies", list.text),
                    text_of("add `isolcpus=managed_irq,domain,%s nohz_full=%s` to the kernel's "
                            "command line, and reboot",
                            list.text, list.text));
}

static void survey_siblings(struct survey *survey)
{
    for (unsigned i = 0; i < survey->cores.count; i++) {
        struct text siblings =
            tree_read(CPUS "/cpu%u/topology/thread_siblings_list", survey->cores.cores[i]);

        if (count_in(siblings.text, &survey->cores) > 1) {
            survey_find(survey, "cores", VERDICT_ADVICE,
                        text_of("%s are threads of one core", siblings.text),
                        text_of("keep one of them in node.cores, if another core is free"));
            return;
        }
    }
}

static void survey_governor(struct survey *survey, unsigned core)
{
    struct text path = text_of(CPUS "/cpu%u/cpufreq/scaling_governor", core);
    struct text governor = tree_read("%s", path.text);

    if (governor.text[0] != '\0' && strcmp(governor.text, FAST_GOVERNOR) != 0)
        survey_plan(survey, "cores", text_of("core %u has the governor %s", core, governor.text),
                    change_of_setting(path.text, FAST_GOVERNOR));
}

void survey_cores(struct survey *survey)
{
    const struct core_list *named = &survey->config->node_cores;
    struct text online = tree_read(CPUS "/online");

    if (online.text[0] != '\0' && count_in(online.text, named) < named->count) {
        survey_find(
            survey, "cores", VERDICT_PROBLEM,
            text_of("node.cores is %s, but the host has %s", list_of(named).text, online.text),
            text_of("choose among those"));
        return;
    }
    survey_placement(survey, "NIC", survey->nic_node);
    survey_placement(survey, "journal", survey->journal_node);
    /* Only workers that poll are worth a core of their own. */
    if (!survey->config->dpdk_enabled)
        return;
    survey_isolation(survey);
    survey_siblings(survey);
    for (unsigned i = 0; i < named->count; i++)
        survey_governor(survey, named->cores[i]);
}
