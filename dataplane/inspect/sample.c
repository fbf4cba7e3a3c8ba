#include "inspect/sample.h"

#include "worker.h"

#include <errno.h>
#include <stdlib.h>

struct key_sample *sample_create(uint64_t seed, uint64_t until_ns)
{
    struct key_sample *sample = malloc(sizeof(*sample));

    if (sample == NULL)
        return NULL;
    /* Unlike calloc(), this leaves the worker no page to fault in. */
    explicit_bzero(sample, sizeof(*sample));
    sample->until_ns = until_ns;
    sample->random = (struct random){seed};
    return sample;
}

/* One key stands for a request that has several. */
static struct span key_of(const struct request *request, struct random *random)
{
    if (request_has_key(request))
        return request->key;
    if (request_has_parts(request) && request->part_count > 0)
        return request->parts[random_below(random, request->part_count)].key;
    return SPAN("");
}

/*
 * A reservoir takes the nth request with a chance of SAMPLE_KEYS in n. Gaps of that mean do the
 * same, and random ones cannot fall in step with a client's pattern.
 */
static uint64_t next_gap(struct key_sample *sample)
{
    if (sample->next_taken < SAMPLE_KEYS)
        return 1;

    uint64_t widest = 2 * (sample->next_taken - SAMPLE_KEYS);

    return 1 + (random_below(&sample->random, widest + 1) +
                random_below(&sample->random, SAMPLE_KEYS)) /
                   SAMPLE_KEYS;
}

NEVER_INLINE void sample_add(struct key_sample *sample, const struct store_user *user,
                             const struct burst *burst)
{
    uint64_t first = sample->seen_count;

    sample->seen_count += burst->count;
    for (; sample->next_taken < sample->seen_count; sample->next_taken += next_gap(sample)) {
        struct span name =
            key_of(&burst->jobs[sample->next_taken - first].request, &sample->random);
        struct sampled_key *key = &sample->keys[sample->next_taken < SAMPLE_KEYS
                                                    ? sample->next_taken
                                                    : random_below(&sample->random, SAMPLE_KEYS)];

        key->hash = store_key(user, name).hash;
        key->length = (uint8_t)name.length;
        memcpy(key->name, name.bytes, name.length);
    }
}

NEVER_INLINE void sample_attend(struct worker *worker)
{
    if (worker->now_ns < worker->sample->until_ns) {
        sample_add(worker->sample, &worker->executor.user, &worker->burst);
        return;
    }
    free(worker->sample);
    worker->sample = NULL;
}

static int by_hash(const void *first, const void *second)
{
    const struct hot_key *a = first;
    const struct hot_key *b = second;

    return (a->hash > b->hash) - (a->hash < b->hash);
}

static int by_falling_share(const void *first, const void *second)
{
    const struct hot_key *a = first;
    const struct hot_key *b = second;

    return a->share != b->share ? (a->share < b->share) - (a->share > b->share) : by_hash(a, b);
}

/* A busier worker's keys each stand for more requests. */
static size_t gather(struct key_sample *const *samples, size_t sample_count, struct hot_key *keys)
{
    uint64_t all_seen = 0;
    size_t count = 0;

    for (size_t i = 0; i < sample_count; i++)
        all_seen += samples[i] != NULL ? samples[i]->seen_count : 0;
    for (size_t i = 0; i < sample_count; i++) {
        uint64_t seen = samples[i] != NULL ? samples[i]->seen_count : 0;
        uint64_t taken = min_u64(seen, SAMPLE_KEYS);

        for (size_t j = 0; j < taken; j++) {
            const struct sampled_key *key = &samples[i]->keys[j];

            if (key->length > 0)
                keys[count++] = (struct hot_key){{key->name, key->length},
                                                 key->hash,
                                                 (double)seen / (double)taken / (double)all_seen};
        }
    }
    return count;
}

static size_t merge_repeats(struct hot_key *keys, size_t count)
{
    size_t merged_count = 0;

    qsort(keys, count, sizeof(*keys), by_hash);
    for (size_t first = 0, end = 0; first < count; first = end) {
        struct hot_key key = keys[first];

        for (end = first + 1; end < count && keys[end].hash == key.hash; end++)
            key.share += keys[end].share;
        if (end - first > 1)
            keys[merged_count++] = key;
    }
    return merged_count;
}

int sample_rank(struct key_sample *const *samples, size_t sample_count, struct hot_key *hottest,
                size_t count)
{
    struct hot_key *keys = reallocarray(NULL, sample_count * SAMPLE_KEYS, sizeof(*keys));

    if (keys == NULL)
        return -ENOMEM;

    size_t found = merge_repeats(keys, gather(samples, sample_count, keys));

    qsort(keys, found, sizeof(*keys), by_falling_share);
    found = min_u64(found, count);
    memcpy(hottest, keys, found * sizeof(*keys));
    free(keys);
    return (int)found;
}
