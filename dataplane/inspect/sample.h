/*
 * An even sample of the keys that one worker is asked for. A worker has one only while somebody
 * looks, and passes over the requests between those that it takes.
 */
#pragma once

#include "burst.h"

#define SAMPLE_KEYS 2048

struct sampled_key {
    uint64_t hash;
    uint8_t length; /* 0 for a request without a key */
    char name[KEY_BYTES_MAX];
};

struct key_sample {
    uint64_t until_ns; /* the worker frees it then */
    uint64_t seen_count;
    uint64_t next_taken; /* counted as seen_count is */
    struct random random;
    struct sampled_key keys[SAMPLE_KEYS];
};

/* Returns NULL if there is no memory. */
struct key_sample *sample_create(uint64_t seed, uint64_t until_ns);

void sample_add(struct key_sample *sample, const struct store_user *user,
                const struct burst *burst);

/* Adds the worker's burst to its sample, or ends that if its time is up. */
void sample_attend(struct worker *worker);

struct hot_key {
    struct span name; /* in one of the samples */
    uint64_t hash;
    double share; /* of all requests that the samples stand for */
};

/*
 * Finds up to `count` keys that were taken more than once, hottest first. A sample may be NULL.
 * Returns how many, or -ENOMEM.
 */
int sample_rank(struct key_sample *const *samples, size_t sample_count, struct hot_key *hottest,
                size_t count);
