#include "spell.h"

#include "loadgen/histogram.h"

#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

struct player {
    const struct spell *spell;
    struct worker *worker;
    struct feed *feed;
    pthread_barrier_t *start;
    pthread_t thread;
    uint64_t elapsed_ns;
    uint64_t long_turn_count;
    struct histogram turns_ns;
};

/* Unlike the time of day, it stands still while another thread has the core. */
static uint64_t processor_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/* Counts from the last of the cores that the process may use. */
static void enter_core(unsigned index)
{
    cpu_set_t cores;

    sched_getaffinity(0, sizeof(cores), &cores);
    for (int core = CPU_SETSIZE - 1; core >= 0; core--) {
        if (CPU_ISSET(core, &cores) && index-- != 0)
            CPU_CLR(core, &cores);
    }
    ASSERT(sched_setaffinity(0, sizeof(cores), &cores) == 0);
}

static void take_timed_turn(struct player *player, uint64_t now_ns)
{
    uint64_t before_ns = processor_ns();

    worker_turn(player->worker, now_ns);

    uint64_t turn_ns = processor_ns() - before_ns;

    histogram_record(&player->turns_ns, turn_ns);
    player->long_turn_count += turn_ns > NS_PER_MS;
}

static void *play(void *argument)
{
    struct player *player = argument;
    const struct spell *spell = player->spell;
    struct feed *feed = player->feed;

    enter_core(player->worker->index);
    feed_begin(feed, &spell->work, spell->requests > 0 ? spell->requests : UINT64_MAX);
    pthread_barrier_wait(player->start);

    uint64_t start_ns = clock_monotonic_ns();

    for (uint64_t now_ns = start_ns; feed->answered < feed->limit; now_ns = clock_monotonic_ns()) {
        if (spell->times_turns)
            take_timed_turn(player, now_ns);
        else
            worker_turn(player->worker, now_ns);
        if (spell->requests == 0 && now_ns - start_ns >= spell->milliseconds * NS_PER_MS)
            feed->limit = feed->sent;
    }
    player->elapsed_ns = clock_monotonic_ns() - start_ns;
    return NULL;
}

static void report(const struct player *players, size_t count)
{
    const struct worker_counters *counters = players->worker->counters;
    double ops_per_s = 0;
    uint64_t faults = 0;

    for (const struct player *player = players; player < players + count; player++) {
        ops_per_s += (double)player->feed->answered * NS_PER_S / (double)player->elapsed_ns;
        faults += player->feed->faults;
    }
    printf("{\"ops_per_s\": %.0f, \"faults\": %" PRIu64 ", \"turns\": %" PRIu64
           ", \"median_turn_ns\": %" PRIu64 ", \"p999_turn_ns\": %" PRIu64
           ", \"longest_turn_ns\": %" PRIu64 ", \"turns_over_1ms\": %" PRIu64
           ", \"evictions\": %" PRIu64 ", \"reclaimed\": %" PRIu64
           ", \"journal_copied_bytes\": %" PRIu64 "}\n",
           ops_per_s, faults, players->turns_ns.count, histogram_quantile(&players->turns_ns, 0.5),
           histogram_quantile(&players->turns_ns, 0.999), players->turns_ns.greatest,
           players->long_turn_count, counter_read(&counters->evictions),
           counter_read(&counters->reclaimed), counter_read(&counters->journal_copied_bytes));
}

void spell_run(const struct spell *spell, struct worker **workers, struct feed **feeds)
{
    struct player *players = calloc(spell->workers, sizeof(*players));
    pthread_barrier_t start;

    ASSERT(players != NULL);
    pthread_barrier_init(&start, NULL, (unsigned)spell->workers);
    for (size_t i = 0; i < spell->workers; i++) {
        players[i] = (struct player){
            .spell = spell, .worker = workers[i], .feed = feeds[i], .start = &start};
        ASSERT(pthread_create(&players[i].thread, NULL, play, &players[i]) == 0);
    }
    for (size_t i = 0; i < spell->workers; i++)
        pthread_join(players[i].thread, NULL);
    report(players, spell->workers);
    pthread_barrier_destroy(&start);
    free(players);
}
