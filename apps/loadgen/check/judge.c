/*
 * A history is strictly serializable if each read is of a committed write, no write was replaced
 * twice, and these rules of precedence have no cycle:
 *
 * - A writer precedes those who read its write.
 * - A reader precedes the one who replaced what it read.
 * - An attempt precedes those that began after it ended.
 *
 * An attempt of unknown fate has committed if a committed one read its write. Otherwise it is left
 * out, which cannot add an anomaly.
 */
#include "graph.h"
#include "history.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define NOBODY UINT32_MAX

struct ending {
    uint64_t ns;
    uint32_t attempt;
};

/*
 * Attempts go by their index. A write goes by the index of the sighting that it replaced, and the
 * keys' first values follow those.
 */
struct trial {
    const struct history *history;
    struct findings *findings;
    uint32_t version_count;
    uint32_t *authors;   /* by version */
    uint32_t *replacers; /* by write: the first committed attempt to replace it */
    bool *is_committed;  /* by attempt */
    uint64_t *known_ns;  /* by attempt: when a client had first seen that it committed */
    uint32_t *to_visit;
    struct ending *endings;
    struct graph *graph; /* a node for each attempt, and then one for each ending */
};

/* Where a read's value came from. */
struct source {
    uint32_t author; /* NOBODY for a first value too */
    uint32_t write;  /* NOBODY if there is no such write */
};

static struct source source_of(const struct trial *trial, struct sighting read)
{
    const struct history *history = trial->history;

    if (read.version == VERSION_LOADED)
        return (struct source){NOBODY, history->sighting_count + read.key};
    if (read.version >= trial->version_count || trial->authors[read.version] == NOBODY)
        return (struct source){NOBODY, NOBODY};

    uint32_t author = trial->authors[read.version];
    const struct attempt *attempt = &history->attempts[author];

    for (uint32_t write = attempt->first; write < attempt->first + attempt->write_count; write++) {
        if (history->sightings[write].key == read.key)
            return (struct source){author, write};
    }
    return (struct source){NOBODY, NOBODY};
}

static struct sighting nth_read(const struct trial *trial, uint32_t attempt, unsigned n)
{
    return trial->history->sightings[trial->history->attempts[attempt].first + n];
}

static void find_committed(struct trial *trial)
{
    const struct attempt *attempts = trial->history->attempts;
    uint32_t count = 0;

    for (uint32_t i = 0; i < trial->history->attempt_count; i++) {
        if (attempts[i].write_count > 0)
            trial->authors[attempts[i].version] = i;
        trial->known_ns[i] = attempts[i].end_ns;
        trial->is_committed[i] = attempts[i].fate == FATE_COMMITTED;
        if (trial->is_committed[i])
            trial->to_visit[count++] = i;
    }
    for (uint32_t visited = 0; visited < count; visited++) {
        uint32_t reader = trial->to_visit[visited];

        for (unsigned n = 0; n < attempts[reader].read_count; n++) {
            uint32_t author = source_of(trial, nth_read(trial, reader, n)).author;

            if (author == NOBODY)
                continue;
            trial->known_ns[author] = min_u64(trial->known_ns[author], attempts[reader].end_ns);
            if (attempts[author].fate == FATE_UNKNOWN && !trial->is_committed[author]) {
                trial->is_committed[author] = true;
                trial->to_visit[count++] = author;
            }
        }
    }
    trial->findings->committed = count;
}

static void find_replacers(struct trial *trial)
{
    for (uint32_t i = 0; i < trial->history->attempt_count; i++) {
        unsigned write_count = trial->is_committed[i] ? trial->history->attempts[i].write_count : 0;

        for (unsigned n = 0; n < write_count; n++) {
            uint32_t write = source_of(trial, nth_read(trial, i, n)).write;

            if (write != NOBODY && (trial->replacers[write] == NOBODY ||
                                    trial->known_ns[i] < trial->known_ns[trial->replacers[write]]))
                trial->replacers[write] = i;
        }
    }
}

static void add_to_example(struct trial *trial, enum anomaly anomaly, uint32_t attempt)
{
    struct example *example = &trial->findings->examples[anomaly];

    if (example->count == ARRAY_LENGTH(example->attempts))
        example->is_cut_short = true;
    else if (attempt != NOBODY)
        example->attempts[example->count++] = &trial->history->attempts[attempt];
}

/* Returns false, for the convenience of its caller. */
static bool convict(struct trial *trial, enum anomaly anomaly, uint32_t attempt, uint32_t witness)
{
    if (trial->findings->counts[anomaly]++ == 0) {
        add_to_example(trial, anomaly, witness);
        add_to_example(trial, anomaly, attempt);
    }
    return false;
}

/* Looks for what is amiss with one read by itself. */
static bool is_sound(struct trial *trial, uint32_t reader, unsigned n)
{
    const struct attempt *attempt = &trial->history->attempts[reader];
    struct sighting read = nth_read(trial, reader, n);
    struct source source = source_of(trial, read);

    if (read.version == VERSION_MISSING)
        return convict(trial, ANOMALY_LOST, reader, NOBODY);
    if (source.write == NOBODY || source.author == reader ||
        (source.author != NOBODY && !trial->is_committed[source.author]))
        return convict(trial, ANOMALY_WRONG, reader, source.author);

    uint32_t replacer = trial->replacers[source.write];

    if (replacer == NOBODY || replacer == reader)
        return true;
    if (n < attempt->write_count)
        return convict(trial, ANOMALY_LOST, reader, replacer);
    if (trial->known_ns[replacer] < attempt->start_ns)
        return convict(trial, attempt->is_final ? ANOMALY_LOST : ANOMALY_STALE, reader, replacer);
    return true;
}

/* An attempt counts as one anomaly at most, so the reads of a convicted one make no edges. */
static void judge_reads(struct trial *trial, uint32_t reader)
{
    unsigned read_count = trial->history->attempts[reader].read_count;

    for (unsigned n = 0; n < read_count; n++) {
        if (!is_sound(trial, reader, n))
            return;
    }
    for (unsigned n = 0; n < read_count; n++) {
        struct source source = source_of(trial, nth_read(trial, reader, n));
        uint32_t replacer = trial->replacers[source.write];

        if (source.author != NOBODY)
            graph_add_edge(trial->graph, source.author, reader);
        if (replacer != NOBODY && replacer != reader)
            graph_add_edge(trial->graph, reader, replacer);
    }
}

static int compare_endings(const void *left, const void *right)
{
    const struct ending *a = left;
    const struct ending *b = right;

    return (a->ns > b->ns) - (a->ns < b->ns);
}

static uint32_t count_endings_before(const struct ending *endings, uint32_t count, uint64_t ns)
{
    uint32_t low = 0;

    while (low < count) {
        uint32_t middle = low + (count - low) / 2;

        if (endings[middle].ns < ns)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* The endings form a chain, so three edges for each attempt stand for all the pairs. */
static void add_real_time(struct trial *trial)
{
    const struct attempt *attempts = trial->history->attempts;
    uint32_t chain = trial->history->attempt_count;
    uint32_t count = 0;

    for (uint32_t i = 0; i < trial->history->attempt_count; i++) {
        if (trial->is_committed[i])
            trial->endings[count++] = (struct ending){attempts[i].end_ns, i};
    }
    qsort(trial->endings, count, sizeof(*trial->endings), compare_endings);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t attempt = trial->endings[i].attempt;
        uint32_t earlier = count_endings_before(trial->endings, i, attempts[attempt].start_ns);

        graph_add_edge(trial->graph, attempt, chain + i);
        if (i > 0)
            graph_add_edge(trial->graph, chain + i - 1, chain + i);
        if (earlier > 0)
            graph_add_edge(trial->graph, chain + earlier - 1, attempt);
    }
}

static void find_cycles(struct trial *trial)
{
    uint32_t member = NODE_NONE;

    trial->findings->counts[ANOMALY_CYCLE] = graph_count_tangles(trial->graph, &member);
    if (member == NODE_NONE)
        return;

    const uint32_t *next = graph_trace_cycle(trial->graph, member);
    uint32_t node = member;

    do {
        if (node < trial->history->attempt_count)
            add_to_example(trial, ANOMALY_CYCLE, node);
        node = next[node];
    } while (node != member);
}

static uint32_t *array_of_nobody(size_t count)
{
    uint32_t *array = reallocarray(NULL, count + 1, sizeof(*array));

    return array != NULL ? memset(array, 0xff, count * sizeof(*array)) : NULL;
}

static bool prepare(struct trial *trial)
{
    const struct history *history = trial->history;
    size_t count = history->attempt_count;
    uint64_t write_count = (uint64_t)history->sighting_count + history->key_count;
    uint64_t edges_max = 2 * (uint64_t)history->sighting_count + 3 * count;

    if (max_u64(write_count, edges_max) >= UINT32_MAX)
        return false;
    for (size_t i = 0; i < count; i++)
        trial->version_count =
            (uint32_t)max_u64(trial->version_count, history->attempts[i].version + 1);
    trial->authors = array_of_nobody(trial->version_count);
    trial->replacers = array_of_nobody(write_count);
    trial->is_committed = calloc(count + 1, sizeof(*trial->is_committed));
    trial->known_ns = calloc(count + 1, sizeof(*trial->known_ns));
    trial->to_visit = calloc(count + 1, sizeof(*trial->to_visit));
    trial->endings = calloc(count + 1, sizeof(*trial->endings));
    trial->graph = graph_create((uint32_t)(2 * count), (uint32_t)edges_max);
    return trial->authors && trial->replacers && trial->is_committed && trial->known_ns &&
           trial->to_visit && trial->endings && trial->graph;
}

int history_judge(const struct history *history, struct findings *findings, struct error *error)
{
    struct trial trial = {.history = history, .findings = findings};
    bool has_memory = prepare(&trial);

    *findings = (struct findings){0};
    if (has_memory) {
        find_committed(&trial);
        find_replacers(&trial);
        for (uint32_t i = 0; i < history->attempt_count; i++) {
            if (trial.is_committed[i])
                judge_reads(&trial, i);
        }
        add_real_time(&trial);
        find_cycles(&trial);
    }
    free(trial.authors);
    free(trial.replacers);
    free(trial.is_committed);
    free(trial.known_ns);
    free(trial.to_visit);
    free(trial.endings);
    graph_destroy(trial.graph);
    return has_memory ? 0
                      : error_set(error, ENOMEM, "no memory to check %u attempts on %u keys",
                                  history->attempt_count, history->key_count);
}
