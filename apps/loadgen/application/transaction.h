/*
 * What an application's transactions are written with, whatever the policy beneath them.
 *
 * A transaction wants the results of some queries, and fetches them: from the cache if there is
 * one, and else from the database. It then writes statements, and changes the results to what the
 * queries will give after them. When it ends, the policy says where each of those goes:
 *
 *                    statements              changed results
 *     database       run by the client       nowhere
 *     write-around   run by the client       deleted from the cache
 *     write-through  run by the client       set in the cache
 *     write-back     left to Weir            set in the cache
 */
#pragma once

#include "base/config.h"
#include "base/random.h"
#include "loadgen/run.h"
#include "sql.h"

#define QUERY_IDS_MAX 3
#define TRANSACTION_RESULTS_MAX 320
#define TRANSACTION_WRITES_MAX 8
#define TRANSACTION_TEXT_BYTES_MAX 4096

struct result;

struct query {
    const char *name;
    /*
     * As in sql.h. If the last id is a list, one call gives the rows of several results, and each
     * row begins with that id.
     */
    const char *sql;
    size_t row_bytes;
    /*
     * For a result that transactions extend, or NULL. It adds the rows of a statement that has not
     * drained, unless they are there. The cached copy may begin with rows that the query has
     * dropped.
     */
    void (*patch)(struct result *result, const weir_statement *pending);
};

struct statement {
    const char *name;
    const char *sql;
};

struct ids {
    int64_t values[QUERY_IDS_MAX];
    size_t count;
};

#define LIST_OF(type, ...) {__VA_ARGS__}, sizeof((type[]){__VA_ARGS__}) / sizeof(type)
#define IDS(...) ((struct ids){LIST_OF(int64_t, __VA_ARGS__)})

struct arguments {
    weir_argument values[12];
    size_t count;
};

#define ARGUMENTS(...) (&(struct arguments){LIST_OF(weir_argument, __VA_ARGS__)})

enum result_change {
    RESULT_UNCHANGED,
    RESULT_LOADED, /* it was missing from the cache, and is to be put there */
    RESULT_REPLACED,
    RESULT_EXTENDED,
};

struct result {
    void *rows;
    size_t count;

    const struct query *query;
    struct ids ids;
    size_t capacity_bytes;
    enum result_change change;
    size_t write; /* the index of the statement that the change stands for */
    char key[KEY_BYTES_MAX + 1];
};

struct write {
    const struct statement *statement;
    struct arguments arguments;
};

/* One client's. It is used again for each attempt at each transaction. */
struct transaction {
    const struct run *run;
    enum policy policy;
    struct random random; /* gives each attempt the same numbers */
    int64_t stamp;        /* a time in microseconds, which no other transaction has */
    uint32_t part;        /* for a survey */

    /* The rest is the policy's. */
    struct runner *runner;
    struct sql *sql;
    weir_client *cache;
    weir_session *session;
    bool is_checking; /* fetching compares the cache with the database */
    bool needs_session;
    weir_status status; /* the attempt's first failure */
    struct error error; /* words for one that is not libweir's */

    size_t result_count;
    size_t fetched_count;
    size_t write_count;
    size_t text_bytes;
    struct result results[TRANSACTION_RESULTS_MAX];
    struct write writes[TRANSACTION_WRITES_MAX];
    char text[TRANSACTION_TEXT_BYTES_MAX];
};

enum access {
    ACCESS_DATABASE,  /* past the cache; not for write-back, where the database lags */
    ACCESS_LATEST,    /* each result as last committed, with no lease or lock */
    ACCESS_SHARED,    /* under S leases */
    ACCESS_EXCLUSIVE, /* under X leases; or in the database alone, FOR UPDATE */
    ACCESS_COPY,      /* only to change the cached copy, so it is empty if the policy keeps none */
};

/* The result is empty until it is fetched. Wanting it again gives the same one. */
struct result *transaction_want(struct transaction *transaction, const struct query *query,
                                struct ids ids);

/* Fetches all that has been wanted since the last time. After a failure, return false. */
bool transaction_fetch(struct transaction *transaction, enum access access);

/* Both of these, for a query that always has one row. Returns the row, or NULL after a failure. */
void *transaction_read(struct transaction *transaction, const struct query *query, struct ids ids,
                       enum access access);

/* Returns the first row of a result that must have one. Otherwise it fails, and returns NULL. */
void *transaction_row(struct transaction *transaction, const struct result *result);

/* Each of these changes stands for the effect of the next statement that is written. */

/* The result's rows are changed in place. One that was never fetched starts empty. */
struct result *transaction_change(struct transaction *transaction, struct result *result);
/* The rows that are put into this result are added to the cached copy, if there is one. */
struct result *transaction_extend(struct transaction *transaction, const struct query *query,
                                  struct ids ids);

void transaction_write(struct transaction *transaction, const struct statement *statement,
                       const struct arguments *arguments);

/* From `least` to `most`. */
static inline int64_t transaction_random(struct transaction *transaction, int64_t least,
                                         int64_t most)
{
    return least + (int64_t)random_below(&transaction->random, (uint64_t)(most - least + 1));
}

static inline bool transaction_keeps_copies(const struct transaction *transaction)
{
    return transaction->policy == POLICY_WRITE_BACK || transaction->policy == POLICY_WRITE_THROUGH;
}

/* Both move the rows, so pointers to them are of no more use. */
void result_insert(struct result *result, size_t index, const void *rows, size_t count);
void result_remove(struct result *result, size_t index, size_t count);

static inline void result_append(struct result *result, const void *row)
{
    result_insert(result, result->count, row, 1);
}

static inline struct span result_bytes(const struct result *result)
{
    return (struct span){result->rows, result->count * result->query->row_bytes};
}
