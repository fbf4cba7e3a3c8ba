/* DPDK's environment: private to this process, with no files, and speaking through our log. */
#include "base/log.h"
#include "nic/device.h"

#include <rte_eal.h>
#include <rte_errno.h>

#include <numa.h>
#include <sched.h>
#include <sys/mman.h>

enum { SHIFT_2M = 21, SHIFT_1G = 30 };

static struct {
    pthread_mutex_t lock;
    bool is_started;
    char text[512]; /* the first of them, since those name the cause */
} complaints = {.lock = PTHREAD_MUTEX_INITIALIZER};

static ssize_t take_complaint(void *unused, const char *bytes, size_t size)
{
    const char *line_end = memchr(bytes, '\n', size);
    int length = (int)(line_end != NULL ? (size_t)(line_end - bytes) : size);

    (void)unused;
    pthread_mutex_lock(&complaints.lock);

    size_t used = strlen(complaints.text);
    /* After a panic there is no eal_fail() to tell of it. */
    bool is_due = complaints.is_started || rte_log_cur_msg_loglevel() <= (int)RTE_LOG_CRIT;

    log_write(is_due ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG, "DPDK: %.*s", length, bytes);
    snprintf(complaints.text + used, sizeof(complaints.text) - used, "%s%.*s", used ? "; " : "",
             length, bytes);
    pthread_mutex_unlock(&complaints.lock);
    return (ssize_t)size;
}

void eal_started(void)
{
    pthread_mutex_lock(&complaints.lock);
    complaints.is_started = true;
    pthread_mutex_unlock(&complaints.lock);
}

int eal_fail(struct error *error, int code, const char *step)
{
    pthread_mutex_lock(&complaints.lock);
    if (*complaints.text != '\0')
        error_format(error, "%s (DPDK says: %s)", step, complaints.text);
    else
        error_format(error, "%s: %s", step, rte_strerror(-code));
    pthread_mutex_unlock(&complaints.lock);
    return code < 0 ? code : -EIO;
}

/*
 * The system's count of free pages is no proof, since a container may be forbidden to use them.
 * Some must be on this thread's NUMA node, or DPDK panics.
 */
static bool can_map_hugepages(uint64_t bytes, int page_shift)
{
    size_t page_bytes = (size_t)1 << page_shift;
    size_t length = round_up(bytes, page_bytes);
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | page_shift << MAP_HUGE_SHIFT;
    void *pages = mmap(NULL, length, PROT_READ | PROT_WRITE, flags, -1, 0);

    if (pages == MAP_FAILED)
        return false;

    if (numa_available() == 0 && numa_max_node() > 0)
        numa_tonode_memory(pages, length, numa_node_of_cpu(sched_getcpu()));

    /* Kernels before 5.14 do not know this advice. */
    bool is_usable = madvise(pages, page_bytes, MADV_POPULATE_WRITE) == 0 || errno == EINVAL;

    munmap(pages, length);
    return is_usable;
}

struct arguments {
    int count;
    char *values[16];
};

static void add(struct arguments *arguments, const char *value)
{
    /* DPDK reorders the array, but does not write to the strings. */
    arguments->values[arguments->count++] = (char *)value;
}

static int start_here(struct description *description, uint64_t memory_bytes, struct error *error)
{
    static char lcores[32];
    static char megabytes[32];
    struct arguments arguments = {0};
    char zero_copy[8];
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = take_complaint});

    if (stream == NULL)
        return error_from_errno(error, "cannot make a stream for DPDK's log");
    rte_openlog_stream(stream);
    add(&arguments, program_invocation_short_name);
    add(&arguments, "--log-level=warning");
    add(&arguments, "--no-telemetry");
    if (can_map_hugepages(memory_bytes, SHIFT_2M) || can_map_hugepages(memory_bytes, SHIFT_1G)) {
        add(&arguments, "--in-memory");
    } else {
        snprintf(megabytes, sizeof(megabytes), "-m%" PRIu64, memory_bytes / MIB + 1);
        add(&arguments, "--no-huge");
        add(&arguments, "--no-shconf");
        add(&arguments, megabytes);

        /* A NIC cannot write a frame across two small pages. */
        if (description->driver == DRIVER_AF_XDP)
            description_default(description, "force_copy", 1);
    }
    /* Such a memif client lends its peer all of its memory, as one file. */
    description_value(description, "zero-copy", zero_copy, sizeof(zero_copy));
    if (strcmp(zero_copy, "yes") == 0)
        add(&arguments, "--single-file-segments");
    if (description->driver == DRIVER_PCI) {
        add(&arguments, "--allow");
    } else {
        add(&arguments, "--no-pci");
        add(&arguments, "--vdev");
    }
    add(&arguments, description->text);
    snprintf(lcores, sizeof(lcores), "--lcores=0@%d", sched_getcpu());
    add(&arguments, lcores);
    return rte_eal_init(arguments.count, arguments.values) < 0
               ? eal_fail(error, -rte_errno, "DPDK cannot start with it")
               : 0;
}

/*
 * DPDK keeps its own data on the node of the thread that starts it, and leaves that thread pinned.
 */
int eal_start(struct description *description, uint64_t memory_bytes, const uint16_t *core,
              struct error *error)
{
    cpu_set_t affinity;
    cpu_set_t home;

    sched_getaffinity(0, sizeof(affinity), &affinity);
    CPU_ZERO(&home);
    CPU_SET(core != NULL ? *core : (size_t)sched_getcpu(), &home);
    /* A core that cannot be had is reported by the worker that asks for it. */
    sched_setaffinity(0, sizeof(home), &home);

    int result = start_here(description, memory_bytes, error);

    sched_setaffinity(0, sizeof(affinity), &affinity);
    return result;
}
