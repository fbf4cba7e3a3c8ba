#include "busy.h"

#include "base/clock.h"

#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

/* The second field of schedstat. A kernel that does not keep it yields 0. */
static uint64_t read_queued_ns(pid_t thread_id)
{
    char path[64];
    char line[96];

    snprintf(path, sizeof(path), "/proc/self/task/%d/schedstat", thread_id);

    FILE *file = fopen(path, "re");

    if (file == NULL)
        return 0;

    const char *space = fgets(line, sizeof(line), file) != NULL ? strchr(line, ' ') : NULL;

    fclose(file);
    return space != NULL ? strtoull(space, NULL, 10) : 0;
}

static uint64_t subtract_or_zero(uint64_t from, uint64_t amount)
{
    return from - min_u64(from, amount);
}

static uint64_t read_working_ns(const struct runner *runner)
{
    struct timespec ran = {0};
    clockid_t clock = 0;

    /* The thread may have ended, after a failure. */
    if (pthread_getcpuclockid(runner->thread, &clock) == 0)
        clock_gettime(clock, &ran);
    return subtract_or_zero((uint64_t)ran.tv_sec * NS_PER_S + (uint64_t)ran.tv_nsec,
                            counter_read(&runner->tallies[TALLY_SPUN_NS]));
}

/* Returns a new mark, and the most that any runner has been busy since the last. */
static struct busy_mark take_mark(struct run *run, uint64_t *busiest_ns)
{
    struct busy_mark mark = {.wall_ns = clock_monotonic_ns()};

    *busiest_ns = 0;
    for (unsigned i = 0; i < run->started_count; i++) {
        struct runner *runner = &run->runners[i];
        uint64_t working_ns = read_working_ns(runner);
        uint64_t busy_ns = working_ns + read_queued_ns(runner->thread_id);

        mark.working_ns += working_ns;
        *busiest_ns = max_u64(*busiest_ns, subtract_or_zero(busy_ns, runner->marked_busy_ns));
        runner->marked_busy_ns = busy_ns;
    }
    return mark;
}

static int count_cores(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : CPU_SETSIZE;
}

struct busy_mark busy_begin(struct run *run)
{
    uint64_t busiest_ns = 0;

    return take_mark(run, &busiest_ns);
}

double busy_share_since(struct run *run, struct busy_mark mark)
{
    uint64_t busiest_ns = 0;
    struct busy_mark now = take_mark(run, &busiest_ns);
    double each_core_ns = (double)subtract_or_zero(now.working_ns, mark.working_ns) / count_cores();
    double wall_ns = (double)max_u64(now.wall_ns - mark.wall_ns, 1);

    return fmin(fmax((double)busiest_ns, each_core_ns) / wall_ns, 1);
}
