/* The ways out for a commit that is set aside: another try, or being given up. */
#include "drain/drainer_private.h"

#include "base/array.h"
#include "base/clock.h"

#include <string.h>

#define GROUP_COMMITS_MAX 32
/* A turn takes on no more once it is this old, because clients may be waiting behind it. */
#define TURN_NS (100 * NS_PER_MS)

/* Copies of some neighbouring commits' entries. */
struct copies {
    struct db_entry *entries;
    char **bytes; /* for each entry */
    size_t count;
    bool has_failed;
};

static struct span copy_span(char **at, struct span span)
{
    struct span copy = {*at, span.length};

    if (span.length > 0)
        *at = mempcpy(*at, span.bytes, span.length);
    return copy;
}

static void copy_entry(void *context, const struct db_entry *entry)
{
    struct copies *copies = context;
    char *at = malloc(entry->key.length + entry->value.length + entry->definition.length + 1);
    struct db_entry copy = *entry;

    copies->has_failed |= at == NULL;
    if (at == NULL)
        return;
    copies->bytes[copies->count] = at;
    copy.key = copy_span(&at, entry->key);
    copy.value = copy_span(&at, entry->value);
    copy.definition = copy_span(&at, entry->definition);
    copy.message = SPAN("");
    copies->entries[copies->count++] = copy;
}

static void free_copies(struct copies *copies)
{
    for (size_t i = 0; i < copies->count; i++)
        free(copies->bytes[i]);
    free((void *)copies->bytes);
    free(copies->entries);
}

/* Begins a transaction that removes the commits of these outlines, and keeps copies. */
static int take_out(struct drainer *drainer, const struct outline *outlines, size_t count,
                    struct copies *copies, struct error *error)
{
    struct db_entry_query query = {.commit = outlines->commit, .count_max = (uint32_t)count};
    int status = drainer_begin(drainer, drainer->lanes, error);
    struct db *db = drainer->lanes->db;

    *copies = (struct copies){.entries = calloc(count, sizeof(*copies->entries)),
                              .bytes = (char **)calloc(count, sizeof(char *))};
    if (status == 0 && copies->entries != NULL && copies->bytes != NULL)
        status = db->operations->read_entries(db, &query, copy_entry, copies, error);
    if (status == 0 && (copies->has_failed || copies->entries == NULL || copies->bytes == NULL))
        status = error_no_memory(error);
    for (size_t i = 0; status == 0 && i < count; i++) {
        if (i >= copies->count || copies->entries[i].commit != outlines[i].commit)
            return error_set(error, EIO, "another program has changed weir_set_aside");
        if (copies->entries[i].position == 0)
            status = db->operations->remove_entries(db, outlines[i].commit, error);
    }
    return status;
}

static int plan_entry(struct drainer *drainer, const struct db_entry *entry, struct error *error)
{
    struct plan *plan = &drainer->lanes->plan;
    struct change change = {
        .kind = entry->kind, .flags = entry->flags, .key = entry->key, .value = entry->value};
    struct aside_entry meant;
    int status = aside_interpret(&drainer->aside, entry, &meant, error);

    if (status != 0 || entry->kind == CHANGE_GUARD)
        return status;
    plan->is_exact = true;

    bool is_planned = meant.statement != NULL
                          ? plan_add_statement(plan, meant.statement, entry->value)
                          : plan_add_row(plan, meant.keyspace, &change, true);

    return is_planned ? 0 : error_no_memory(error);
}

/* Applies the commits, or with a `refusal` puts them back with those words. */
static int offer(struct drainer *drainer, const struct outline *outlines, size_t count,
                 const char *refusal, struct error *error)
{
    struct transaction *lane = drainer->lanes;
    struct copies copies;
    int status = take_out(drainer, outlines, count, &copies, error);

    for (size_t i = 0; status == 0 && i < copies.count; i++) {
        struct db_entry *entry = &copies.entries[i];

        if (refusal != NULL)
            entry->message = (struct span){refusal, strlen(refusal)};
        status = refusal != NULL ? transaction_add_entry(lane, entry, error)
                                 : plan_entry(drainer, entry, error);
    }
    if (status == 0)
        status = transaction_apply(lane, true, error);
    if (status == 0)
        status = transaction_commit(lane, NULL, error);
    if (status == 0)
        drainer->totals.rows += lane->tally.rows;
    free_copies(&copies);
    return transaction_end(lane, status);
}

static bool is_due(const struct retry *retry, const struct outline *outlines, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (outlines[i].name != 0 && holds_find(&retry->blocked, outlines[i].name) != HELD_NOT)
            return false;
    }
    return retry->offers_refused || !outlines->is_refused;
}

/* The next commit stays, so those that share its keys must too. */
static int pass_over(struct drainer *drainer, struct error *error)
{
    struct retry *retry = &drainer->retry;
    size_t end = retry->next + aside_commit_length(&drainer->aside, retry->next);

    for (; retry->next < end; retry->next++) {
        uint64_t name = drainer->aside.outlines[retry->next].name;

        if (name != 0 && !holds_raise(&retry->blocked, name, HELD_FIRMLY))
            return error_no_memory(error);
    }
    return 0;
}

/* Groups grow while they succeed. After a refusal, commits go one at a time again. */
static int offer_next(struct drainer *drainer, struct error *error)
{
    const struct aside *aside = &drainer->aside;
    struct retry *retry = &drainer->retry;
    const struct outline *outlines = &aside->outlines[retry->next];
    size_t commit_count = 0;
    size_t count = 0;

    for (; commit_count < retry->group_max && retry->next + count < aside->outline_count;
         commit_count++) {
        size_t length = aside_commit_length(aside, retry->next + count);

        if (!is_due(retry, outlines + count, length))
            break;
        count += length;
    }
    if (count == 0)
        return pass_over(drainer, error);

    int status = offer(drainer, outlines, count, NULL, error);

    retry->group_max = status == 0 ? min_u64(2 * retry->group_max, GROUP_COMMITS_MAX) : 1;
    retry->next += status == 0 ? count : 0;
    if (status != DB_REFUSED || commit_count > 1)
        return status == DB_REFUSED ? 0 : status;

    struct error refusal = *error;

    drainer_tidy_refusal(&refusal);
    status = offer(drainer, outlines, count, refusal.text, error);
    return status == 0 ? pass_over(drainer, error) : status;
}

/* The outlines must be fresh before a change, and the held keys after one. */
static int read_again(struct drainer *drainer, struct error *error)
{
    drainer->knows_aside = false;
    return drainer_prepare(drainer, true, error);
}

int drainer_retry(struct drainer *drainer, bool offers_refused, struct error *error)
{
    uint64_t deadline_ns = clock_monotonic_ns() + TURN_NS;
    struct retry *retry = &drainer->retry;
    int status = 0;

    if (!retry->is_running) {
        status = read_again(drainer, error);
        holds_clear(&retry->blocked);
        *retry =
            (struct retry){.is_running = true, .offers_refused = offers_refused, .group_max = 1};
    }
    while (status == 0 && retry->next < drainer->aside.outline_count) {
        status = offer_next(drainer, error);
        if (clock_monotonic_ns() >= deadline_ns)
            break;
    }
    if (status == 0 && retry->next == drainer->aside.outline_count)
        status = read_again(drainer, error);
    drainer->knows_aside &= status == 0;
    return drainer_finish(drainer, status, error);
}

static int discard(struct drainer *drainer, size_t start, db_entry_visitor *visit, void *context,
                   struct error *error)
{
    const struct aside *aside = &drainer->aside;
    struct copies copies;
    int status = take_out(drainer, &aside->outlines[start], aside_commit_length(aside, start),
                          &copies, error);

    for (size_t i = 0; status == 0 && i < copies.count; i++)
        visit(context, &copies.entries[i]);
    if (status == 0)
        status = transaction_commit(drainer->lanes, NULL, error);
    /* The commit may still take effect, after a load has seen what it removes. */
    if (status != 0)
        drainer->may_load = false;
    free_copies(&copies);
    return transaction_end(drainer->lanes, status);
}

int drainer_discard(struct drainer *drainer, uint64_t commit, db_entry_visitor *visit,
                    void *context, struct error *error)
{
    const struct aside *aside = &drainer->aside;
    int status = read_again(drainer, error);
    size_t start = 0;

    while (start < aside->outline_count && aside->outlines[start].commit != commit)
        start++;
    if (status == 0 && start < aside->outline_count)
        status = discard(drainer, start, visit, context, error);
    if (status == 0)
        status = read_again(drainer, error);
    return drainer_finish(drainer, status, error);
}
