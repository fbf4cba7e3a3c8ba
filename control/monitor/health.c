#include "admin/status.h"
#include "monitor/monitor.h"

/* Even an idle worker takes several turns a second. */
#define WORKER_STUCK_S 3
#define NEARLY_FULL_PERCENT 90

struct verdict {
    enum health health;
    json_t *causes;
};

static void find(struct verdict *verdict, enum health health, json_t *cause)
{
    if (health > verdict->health)
        verdict->health = health;
    json_array_append_new(verdict->causes, cause);
}

static void judge_workers(const struct channel_memory *memory, struct verdict *verdict)
{
    uint64_t now_ns = clock_monotonic_ns();

    for (uint32_t i = 0; i < memory->worker_count; i++) {
        uint64_t turned_ns = counter_read(&memory->pulses[i].turned_ns);

        if (turned_ns != 0 && turned_ns + WORKER_STUCK_S * NS_PER_S < now_ns)
            find(verdict, HEALTH_DOWN, json_sprintf("worker %u is stuck", i));
    }
}

static bool is_nearly_full(uint64_t used, const struct counter *limit)
{
    return used > 0 && used * 100 >= counter_read(limit) * NEARLY_FULL_PERCENT;
}

static void judge_journal(const struct journal_status *journal, struct verdict *verdict)
{
    uint64_t held_bytes =
        counter_read(&journal->pinned_memory_bytes) + counter_read(&journal->pending_memory_bytes);

    if (is_nearly_full(counter_read(&journal->used_bytes), &journal->capacity_bytes) ||
        is_nearly_full(counter_read(&journal->pinned_journal_bytes),
                       &journal->pinned_journal_limit_bytes))
        find(verdict, HEALTH_DEGRADED, json_string("the journal is nearly full"));
    if (is_nearly_full(held_bytes, &journal->held_memory_limit_bytes))
        find(verdict, HEALTH_DEGRADED,
             json_string("the memory for pinned items and pending writes is nearly full"));
}

static void judge_drain(const struct supervisor *supervisor, struct verdict *verdict)
{
    const struct drain *drain = supervisor->attachment->drain;

    if (drain == NULL)
        return;
    if (supervisor->is_paused)
        find(verdict, HEALTH_DEGRADED, json_string("the drain is paused"));
    if (drain_trouble(drain) != NULL)
        find(verdict, HEALTH_DEGRADED, json_string("a database is not taking writes"));
    if (drain_set_aside_count(drain) > 0)
        find(verdict, HEALTH_DEGRADED, json_string("writes are set aside"));
}

enum health health_judge(const struct supervisor *supervisor, json_t *causes)
{
    const struct channel_memory *memory = status_memory(supervisor);
    struct verdict verdict = {HEALTH_OK, causes};

    if (supervisor->phase > PHASE_SERVING) {
        find(&verdict, HEALTH_DOWN, json_string("weir is stopping"));
    } else if (memory == NULL) {
        find(&verdict, HEALTH_DOWN, json_string("the dataplane is starting"));
    } else {
        judge_workers(memory, &verdict);
        judge_journal(&memory->journal, &verdict);
        judge_drain(supervisor, &verdict);
    }
    return verdict.health;
}

const char *health_name(enum health health)
{
    static const char *const names[] = {"ok", "degraded", "down"};

    return names[health];
}
