#include "history.h"

#include "base/clock.h"
#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void history_init(struct history *history, uint32_t key_count)
{
    *history = (struct history){.lock = PTHREAD_MUTEX_INITIALIZER, .key_count = key_count};
}

void history_destroy(struct history *history)
{
    free(history->attempts);
    free(history->sightings);
}

/* Returns the array, which may have moved, or NULL if it had to grow and could not. */
static void *with_room(void *array, uint32_t *capacity, uint64_t needed, size_t element_bytes)
{
    if (needed <= *capacity)
        return array;
    array = needed <= INT32_MAX ? reallocarray(array, 2 * needed, element_bytes) : NULL;
    if (array != NULL)
        *capacity = (uint32_t)(2 * needed);
    return array;
}

static bool append(struct history *history, const struct attempt *attempt,
                   const struct sighting *reads)
{
    struct attempt *attempts = with_room(history->attempts, &history->attempt_capacity,
                                         history->attempt_count + 1, sizeof(*attempts));

    if (attempts == NULL)
        return false;
    history->attempts = attempts;

    struct sighting *sightings =
        with_room(history->sightings, &history->sighting_capacity,
                  history->sighting_count + attempt->read_count, sizeof(*sightings));

    if (sightings == NULL)
        return false;
    history->sightings = sightings;

    attempts[history->attempt_count] = *attempt;
    attempts[history->attempt_count++].first = history->sighting_count;
    memcpy(sightings + history->sighting_count, reads, attempt->read_count * sizeof(*reads));
    history->sighting_count += attempt->read_count;
    return true;
}

int history_add(struct history *history, const struct attempt *attempt,
                const struct sighting *reads, struct error *error)
{
    int result = 0;

    pthread_mutex_lock(&history->lock);
    if (history->attempt_count == HISTORY_ATTEMPTS_MAX || !append(history, attempt, reads))
        result = error_set(error, ENOMEM, "the history is full at %u attempts; check a shorter run",
                           history->attempt_count);
    pthread_mutex_unlock(&history->lock);
    return result;
}

static void describe_read(FILE *out, struct sighting read)
{
    if (read.version == VERSION_MISSING)
        fprintf(out, " %u@missing", read.key);
    else if (read.version == VERSION_FOREIGN)
        fprintf(out, " %u@foreign", read.key);
    else
        fprintf(out, " %u@%x", read.key, read.version);
}

static void describe(FILE *out, const struct history *history, const struct attempt *attempt)
{
    static const char *const fates[] = {
        [FATE_ABORTED] = "aborted", [FATE_UNKNOWN] = "unknown", [FATE_COMMITTED] = "committed"};
    const struct sighting *reads = history->sightings + attempt->first;

    fprintf(out, "  from %.6f s", (double)attempt->start_ns / NS_PER_S);
    if (attempt->end_ns != TIME_NEVER)
        fprintf(out, " to %.6f s", (double)attempt->end_ns / NS_PER_S);
    fprintf(out, ", %s: read", fates[attempt->fate]);
    for (unsigned i = 0; i < attempt->read_count; i++)
        describe_read(out, reads[i]);
    for (unsigned i = 0; i < attempt->write_count; i++)
        fprintf(out, "%s %u@%x", i == 0 ? ", wrote" : "", reads[i].key, attempt->version);
    fputc('\n', out);
}

void history_explain(const struct history *history, const struct findings *findings)
{
    static const char *const headings[ANOMALY_COUNT] = {
        [ANOMALY_WRONG] = "wrong: it read what was never committed",
        [ANOMALY_LOST] = "lost: a write has left no trace",
        [ANOMALY_STALE] = "stale: it read what had been replaced before it began",
        [ANOMALY_CYCLE] = "unserializable: each has to precede the next, and the last the first",
    };

    for (unsigned kind = 0; kind < ANOMALY_COUNT; kind++) {
        const struct example *example = &findings->examples[kind];

        if (findings->counts[kind] == 0)
            continue;
        log_error("the first of %" PRIu64 " %s (KEY@VERSION)", findings->counts[kind],
                  headings[kind]);
        for (unsigned i = 0; i < example->count; i++)
            describe(stderr, history, example->attempts[i]);
        if (example->is_cut_short)
            fputs("  ...\n", stderr);
    }
}
