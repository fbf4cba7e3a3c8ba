#include "drain/pace.h"

#include "base/clock.h"
#include "drain/backlog.h"

#define BUDGET_FIRST 1024
#define BUDGET_MIN 64
#define GROWTH 4

#define CAREFUL_NS (5 * NS_PER_S)
#define ATTENDED_NS (10 * NS_PER_S)
#define ATTENDED_BATCH_NS (100 * NS_PER_MS)

static uint64_t least_budget(const struct pace *pace)
{
    return pace->rate_max != 0 ? 1 : BUDGET_MIN;
}

void pace_init(struct pace *pace, uint64_t batch_ns, uint64_t rate_max)
{
    *pace = (struct pace){
        .batch_ns = batch_ns, .rate_max = rate_max, .budget = rate_max != 0 ? 1 : BUDGET_FIRST};
}

uint64_t pace_records(const struct pace *pace)
{
    return pace->suspects != 0 ? (pace->suspects + 1) / 2 : pace->budget;
}

uint64_t pace_batch_ns(const struct pace *pace, uint64_t now_ns)
{
    return now_ns < pace->attended_until_ns ? min_u64(pace->batch_ns, ATTENDED_BATCH_NS)
                                            : pace->batch_ns;
}

void pace_note_client(struct pace *pace, uint64_t now_ns)
{
    pace->attended_until_ns = now_ns + ATTENDED_NS;
}

void pace_note_success(struct pace *pace, struct effort effort, uint64_t began_ns)
{
    uint64_t capped_ns = pace->rate_max != 0 ? effort.rows * NS_PER_S / pace->rate_max : 0;
    uint64_t cost_ns = max_u64(max_u64(effort.work_ns, capped_ns), 1);
    uint64_t fitting = effort.records * pace_batch_ns(pace, began_ns) / cost_ns;

    pace->capped_until_ns = max_u64(pace->capped_until_ns, began_ns) + capped_ns;
    if (pace->suspects != 0)
        pace->suspects -= min_u64(pace->suspects, effort.records);
    else if (fitting < effort.records)
        pace->budget = max_u64(fitting, min_u64(pace->budget, least_budget(pace)));
    else if (effort.was_full)
        pace->budget = min_u64(min_u64(fitting, GROWTH * pace->budget), BACKLOG_RECORDS_MAX);
}

void pace_note_refusal(struct pace *pace, uint64_t records, bool were_reordered, uint64_t now_ns)
{
    pace->careful_until_ns = now_ns + CAREFUL_NS;
    pace->suspects = were_reordered ? 0 : records;
}

/* A client that was refused once is likely to be so again. */
void pace_note_set_aside(struct pace *pace)
{
    pace->suspects = 0;
    pace->budget = 1;
}

/* The batch may have been too much for the database, or its connections may have deadlocked. */
void pace_note_failure(struct pace *pace, uint64_t now_ns)
{
    pace->careful_until_ns = now_ns + CAREFUL_NS;
    pace->budget = max_u64(pace->budget / GROWTH, min_u64(pace->budget, least_budget(pace)));
}
