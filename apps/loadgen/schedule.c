#include "schedule.h"

#include "base/clock.h"

#include <math.h>

#define OVERDUE_GROUPS_MAX 4096

static double draw_fraction(struct random *random)
{
    return (double)(random_next(random) >> 11) * 0x1p-53;
}

static void advance(struct schedule *schedule, double gaps)
{
    schedule->offset_ns += gaps * schedule->gap_ns;
    schedule->due_ns = schedule->start_ns + (uint64_t)schedule->offset_ns;
}

static double draw_exponential(struct random *random)
{
    return -log(1 - draw_fraction(random));
}

void schedule_init(struct schedule *schedule, uint64_t start_ns, double per_second, bool is_even,
                   uint64_t seed)
{
    *schedule = (struct schedule){
        .start_ns = start_ns,
        .gap_ns = NS_PER_S / per_second,
        .is_even = is_even,
        .random = {seed},
    };
    /* Even schedules start at random too, or every thread would send at the same moments. */
    advance(schedule, (is_even ? draw_fraction : draw_exponential)(&schedule->random));
}

uint64_t schedule_take(struct schedule *schedule)
{
    uint64_t due_ns = schedule->due_ns;

    advance(schedule, schedule->is_even ? 1 : draw_exponential(&schedule->random));
    return due_ns;
}

void schedule_skip(struct schedule *schedule, uint64_t until_ns)
{
    while (schedule->due_ns < until_ns)
        advance(schedule, ceil((double)(until_ns - schedule->due_ns) / schedule->gap_ns));
}

uint64_t schedule_record_overdue(const struct schedule *schedule, uint64_t end_ns,
                                 struct histogram *latencies_ns)
{
    if (schedule->due_ns >= end_ns)
        return 0;

    double longest_ns = (double)(end_ns - schedule->due_ns);
    uint64_t count = (uint64_t)ceil(longest_ns / schedule->gap_ns);
    uint64_t group = count / OVERDUE_GROUPS_MAX + 1;

    for (uint64_t first = 0; first < count; first += group) {
        double waited_ns = fmax(longest_ns - (double)first * schedule->gap_ns, 0);

        histogram_record_many(latencies_ns, (uint64_t)waited_ns, min_u64(group, count - first));
    }
    return count;
}
