/*
 * What the clients of a run saw and did, and the search for anomalies in it.
 *
 * An attempt that writes has a version of its own, which it puts in every value, and it writes only
 * keys that it has read. So what it read is what it replaced, and that orders each key's versions.
 */
#pragma once

#include "base/error.h"

#include <pthread.h>

#define HISTORY_ATTEMPTS_MAX 100000000
#define TIME_NEVER UINT64_MAX

#define VERSION_LOADED 0                 /* every key's first */
#define VERSION_MISSING UINT32_MAX       /* a miss */
#define VERSION_FOREIGN (UINT32_MAX - 1) /* a value that the run did not make for this key */

enum fate { FATE_ABORTED, FATE_UNKNOWN, FATE_COMMITTED };

struct sighting {
    uint32_t key;
    uint32_t version;
};

/* One try at a transaction. If it took effect, it did so between its two times. */
struct attempt {
    uint64_t start_ns;
    uint64_t end_ns;  /* TIME_NEVER if no reply told its fate */
    uint32_t version; /* of what it wrote, if anything. The checker's memory grows with these. */
    uint32_t first;   /* its place in the history's sightings */
    uint8_t read_count;
    uint8_t write_count; /* it wrote the first so many of the keys that it read */
    bool is_final;       /* it began after every write had ended */
    enum fate fate;
};

struct history {
    pthread_mutex_t lock;
    uint32_t key_count;
    struct attempt *attempts;
    uint32_t attempt_count;
    uint32_t attempt_capacity;
    struct sighting *sightings;
    uint32_t sighting_count;
    uint32_t sighting_capacity;
};

enum anomaly {
    ANOMALY_WRONG, /* it read what no committed attempt wrote */
    ANOMALY_LOST,  /* it missed, replaced what another also replaced, or is final and stale */
    ANOMALY_STALE, /* it read what was known to be replaced before it began */
    ANOMALY_CYCLE, /* a group of attempts that no serial order fits, for none of those reasons */
    ANOMALY_COUNT,
};

/* The attempts that show an anomaly. Those of a cycle each have to precede the next. */
struct example {
    const struct attempt *attempts[12];
    unsigned count;
    bool is_cut_short;
};

struct findings {
    uint64_t committed; /* with those of unknown fate whose writes were seen */
    uint64_t counts[ANOMALY_COUNT];
    struct example examples[ANOMALY_COUNT]; /* the first of each kind */
};

/* history.c */

void history_init(struct history *history, uint32_t key_count);
void history_destroy(struct history *history);

/* Any thread may call it. It sets `first` in its copy of the attempt. */
int history_add(struct history *history, const struct attempt *attempt,
                const struct sighting *reads, struct error *error);

/* Logs each kind of anomaly that was found, with its example. */
void history_explain(const struct history *history, const struct findings *findings);

/* judge.c */

/* Finds nothing if, and only if, the history is strictly serializable. Takes O(n log n) time. */
int history_judge(const struct history *history, struct findings *findings, struct error *error);
