/* Fetches results: from the cache, and what is missing there from the database. */
#include "transaction.h"

#include <stdlib.h>

/* How many ids go into one query's list. */
#define LIST_MAX 16

/* Some of a transaction's results. */
struct selection {
    size_t count;
    struct result *results[TRANSACTION_RESULTS_MAX];
};

static void select_result(struct selection *selection, struct result *result)
{
    selection->results[selection->count++] = result;
}

static int64_t last_id(const struct result *result)
{
    return result->ids.values[result->ids.count - 1];
}

static bool takes_list(const struct query *query)
{
    return strstr(query->sql, "...") != NULL;
}

static bool differ_in_last_id(const struct result *a, const struct result *b)
{
    return a->query == b->query &&
           memcmp(a->ids.values, b->ids.values, (a->ids.count - 1) * sizeof(int64_t)) == 0;
}

static void deal_row(void *context, const void *row)
{
    const struct selection *batch = context;

    for (size_t i = 0; i < batch->count; i++) {
        if (batch->count == 1 || last_id(batch->results[i]) == *(const int64_t *)row)
            result_append(batch->results[i], row);
    }
}

static void load_batch(struct transaction *transaction, struct selection *batch, bool locks)
{
    const struct result *first = batch->results[0];
    weir_argument arguments[QUERY_IDS_MAX + LIST_MAX];
    size_t count = 0;

    for (size_t i = 0; i + 1 < first->ids.count; i++)
        arguments[count++] = weir_integer(first->ids.values[i]);
    for (size_t i = 0; i < batch->count; i++)
        arguments[count++] = weir_integer(last_id(batch->results[i]));
    transaction->status =
        sql_execute(transaction->sql, &(struct sql_call){first->query->sql, arguments, count, locks,
                                                         first->query->row_bytes, deal_row, batch});
}

/* Runs the queries in the order in which they were first wanted, and in as few calls as it can. */
static void load(struct transaction *transaction, const struct selection *wanted, bool locks)
{
    bool is_taken[TRANSACTION_RESULTS_MAX] = {0};
    struct selection batch;

    for (size_t first = 0; first < wanted->count && transaction->status == WEIR_OK; first++) {
        if (is_taken[first])
            continue;

        size_t count_max = takes_list(wanted->results[first]->query) ? LIST_MAX : 1;

        batch.count = 0;
        for (size_t i = first; i < wanted->count && batch.count < count_max; i++) {
            if (!is_taken[i] && differ_in_last_id(wanted->results[first], wanted->results[i])) {
                is_taken[i] = true;
                select_result(&batch, wanted->results[i]);
            }
        }
        load_batch(transaction, &batch, locks);
    }
}

typedef void hit_visitor(struct transaction *transaction, struct result *result, struct span value);

static void accept_hit(struct transaction *transaction, struct result *result, struct span value)
{
    if (value.length % result->query->row_bytes == 0) {
        result_insert(result, 0, value.bytes, value.length / result->query->row_bytes);
        return;
    }
    error_format(&transaction->error, "%s holds what is not a number of rows", result->key);
    transaction->status = WEIR_PROTOCOL_ERROR;
}

/* One plain get. The hits leave the selection. A failure counts as misses, as in libweir. */
static void get(struct transaction *transaction, struct selection *wanted, hit_visitor *visit)
{
    memcached_st *memcached = weir_memcached(transaction->cache);
    const char *keys[TRANSACTION_RESULTS_MAX];
    size_t lengths[TRANSACTION_RESULTS_MAX];
    size_t count = wanted->count;
    size_t next = 0;
    memcached_result_st hit;
    memcached_return_t code;

    for (size_t i = 0; i < count; i++) {
        keys[i] = wanted->results[i]->key;
        lengths[i] = strlen(keys[i]);
    }
    if (count == 0 || memcached_mget(memcached, keys, lengths, count) != MEMCACHED_SUCCESS)
        return;
    wanted->count = 0;
    memcached_result_create(memcached, &hit);
    while (memcached_fetch_result(memcached, &hit, &code) != NULL) {
        while (next < count && strcmp(keys[next], memcached_result_key_value(&hit)) != 0)
            select_result(wanted, wanted->results[next++]);
        if (next < count)
            visit(transaction, wanted->results[next++],
                  (struct span){memcached_result_value(&hit), memcached_result_length(&hit)});
    }
    memcached_result_free(&hit);
    while (next < count)
        select_result(wanted, wanted->results[next++]);
}

/*
 * The hits leave the selection. Under write-back, a miss has waited for what affects it to drain.
 */
static void get_under_leases(struct transaction *transaction, struct selection *wanted,
                             weir_lease lease)
{
    weir_item items[TRANSACTION_RESULTS_MAX];
    size_t count = wanted->count;

    for (size_t i = 0; i < count; i++)
        items[i].key = wanted->results[i]->key;
    transaction->status = weir_session_get(transaction->session, lease, items, count);
    wanted->count = 0;
    for (size_t i = 0; i < count && transaction->status == WEIR_OK; i++) {
        if (items[i].value == NULL)
            select_result(wanted, wanted->results[i]);
        else
            accept_hit(transaction, wanted->results[i],
                       (struct span){items[i].value, items[i].length});
    }
}

/* Under an X lease it can wait for the commit, which saves a round trip. */
static void fill(struct transaction *transaction, struct result *result, weir_lease lease)
{
    struct span value = result_bytes(result);

    if (lease == WEIR_EXCLUSIVE)
        result->change = RESULT_LOADED;
    else
        transaction->status =
            weir_session_fill(transaction->session, result->key, value.bytes, value.length, 0, 0);
}

/* A miss does not wait for the drain: the query runs at once, and what it lacks is patched in. */
static bool load_and_patch(struct transaction *transaction, struct result *result,
                           weir_pending *pending)
{
    result->count = 0;
    load_batch(transaction, &(struct selection){1, {result}}, false);
    if (transaction->status != WEIR_OK)
        return false;
    for (const weir_statement *next; (next = weir_pending_next(pending)) != NULL;)
        result->query->patch(result, next);
    return true;
}

static void patch_under_lease(struct transaction *transaction, struct result *result,
                              weir_lease lease)
{
    weir_item item = {.key = result->key};
    weir_pending *pending;

    transaction->status = weir_session_get_pending(transaction->session, lease, &item, &pending);
    if (transaction->status != WEIR_OK)
        return;
    if (item.value != NULL)
        accept_hit(transaction, result, (struct span){item.value, item.length});
    else if (load_and_patch(transaction, result, pending))
        fill(transaction, result, lease);
}

struct patching {
    struct transaction *transaction;
    struct result *result;
};

static weir_status patch_for_libweir(const char *key, weir_load *loaded, weir_pending *pending,
                                     void *context)
{
    const struct patching *patching = context;

    (void)key;
    if (!load_and_patch(patching->transaction, patching->result, pending))
        return patching->transaction->status;

    struct span value = result_bytes(patching->result);

    return weir_load_set(loaded, value.bytes, value.length, 0, 0);
}

static void patch_without_session(struct transaction *transaction, struct result *result)
{
    struct patching patching = {transaction, result};
    size_t length;
    char *value;

    transaction->status = weir_get_or_patch(transaction->cache, result->key, patch_for_libweir,
                                            &patching, &value, &length, NULL);
    if (transaction->status != WEIR_OK)
        return;
    result->count = 0;
    accept_hit(transaction, result, (struct span){value, length});
    free(value);
}

/* Those that can be patched leave the selection. */
static void fetch_patchable(struct transaction *transaction, struct selection *wanted,
                            weir_lease lease)
{
    size_t count = wanted->count;

    wanted->count = 0;
    for (size_t i = 0; i < count && transaction->status == WEIR_OK; i++) {
        if (wanted->results[i]->query->patch == NULL)
            select_result(wanted, wanted->results[i]);
        else if (transaction->session != NULL)
            patch_under_lease(transaction, wanted->results[i], lease);
        else
            patch_without_session(transaction, wanted->results[i]);
    }
}

static void fetch_under_leases(struct transaction *transaction, struct selection *wanted,
                               weir_lease lease)
{
    if (wanted->count == 0 || transaction->status != WEIR_OK)
        return;
    if (transaction->session == NULL) {
        transaction->needs_session = true;
        transaction->status = WEIR_CANCELED;
        return;
    }
    fetch_patchable(transaction, wanted, lease);
    if (transaction->status == WEIR_OK)
        get_under_leases(transaction, wanted, lease);
    load(transaction, wanted, false);
    for (size_t i = 0; i < wanted->count && transaction->status == WEIR_OK; i++)
        fill(transaction, wanted->results[i], lease);
}

static void compare_hit(struct transaction *transaction, struct result *result, struct span value)
{
    struct span truth = result_bytes(result);
    size_t dropped = result->query->patch != NULL && value.length > truth.length
                         ? value.length - truth.length
                         : 0;
    bool is_right =
        value.length - dropped == truth.length &&
        (truth.length == 0 || memcmp(value.bytes + dropped, truth.bytes, truth.length) == 0);

    runner_count(transaction->runner, TALLY_CHECKED);
    if (!is_right && runner_count_anomaly(transaction->runner, VERDICT_STALE))
        log_error("stale value: %s is not what the database gives", result->key);
}

bool transaction_fetch(struct transaction *transaction, enum access access)
{
    struct selection wanted;

    wanted.count = 0;
    while (transaction->fetched_count < transaction->result_count) {
        struct result *result = &transaction->results[transaction->fetched_count++];

        if (result->change == RESULT_UNCHANGED)
            select_result(&wanted, result);
    }
    if (transaction->status != WEIR_OK ||
        (access == ACCESS_COPY && !transaction_keeps_copies(transaction)))
        return transaction->status == WEIR_OK;

    if (transaction->policy == POLICY_DATABASE || access == ACCESS_DATABASE) {
        load(transaction, &wanted, access == ACCESS_EXCLUSIVE);
    } else if (transaction->is_checking) {
        load(transaction, &wanted, false);
        if (transaction->status == WEIR_OK)
            get(transaction, &wanted, compare_hit);
    } else if (access == ACCESS_LATEST) {
        fetch_patchable(transaction, &wanted, WEIR_SHARED);
        get(transaction, &wanted, accept_hit);
        fetch_under_leases(transaction, &wanted, WEIR_SHARED);
    } else {
        fetch_under_leases(transaction, &wanted,
                           access == ACCESS_SHARED ? WEIR_SHARED : WEIR_EXCLUSIVE);
    }
    return transaction->status == WEIR_OK;
}
