/* For weirctl top: ranks the keys sampled since the last such question, and has workers go on. */
#include "inspect/answers.h"
#include "inspect/sample.h"

#include <stdlib.h>

#define HOT_KEYS 10
#define SAMPLING_MS_MAX (2 * 3600 * 1000)

static struct key_sample *swap_sample(struct crew *crew, unsigned index, uint64_t sampling_ns)
{
    uint64_t now_ns = clock_monotonic_ns();
    struct key_sample *fresh = sampling_ns > 0 ? sample_create(now_ns, now_ns + sampling_ns) : NULL;
    struct worker *worker = crew_halt(crew, index);
    struct key_sample *taken = worker->sample;

    worker->sample = fresh;
    crew_resume(crew, index);
    return taken;
}

/* The question is for how many milliseconds to go on, in decimal. */
json_t *answer_hot_keys(struct crew *crew, struct span question, struct error *error)
{
    uint64_t sampling_ms = min_u64(strtoull(question.bytes, NULL, 10), SAMPLING_MS_MAX);
    struct key_sample *samples[WORKERS_MAX];
    struct hot_key hottest[HOT_KEYS];

    (void)error;
    for (unsigned i = 0; i < crew->member_count; i++)
        samples[i] = swap_sample(crew, i, sampling_ms * NS_PER_MS);

    int count = sample_rank(samples, crew->member_count, hottest, HOT_KEYS);
    json_t *rows = count >= 0 ? json_array() : NULL;

    for (int i = 0; i < count; i++)
        json_array_append_new(rows, json_pack("{s:s, s:f}", "key", escape_key(hottest[i].name).text,
                                              "share", hottest[i].share));
    for (unsigned i = 0; i < crew->member_count; i++)
        free(samples[i]);
    return rows;
}
