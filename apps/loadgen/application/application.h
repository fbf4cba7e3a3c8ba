/* A workload with tables and transactions of its own, such as TPC-C. */
#pragma once

#include "transaction.h"

struct action {
    const char *name;
    /* One attempt. It returns false after a failure, or to roll back. */
    bool (*perform)(struct transaction *transaction);
    bool writes;
    bool leaves_receipt; /* one row of the schema's `receipts` */
    bool is_rated;       /* it counts towards tpmC */
};

/* A query for the number of rows that break a rule. */
struct condition {
    const char *rule;
    const char *sql;
};

struct table {
    const char *name;
    const char *columns;
    const char *rows; /* a SELECT that makes them up, from those of earlier tables */
};

/* Both lists end with an empty member. */
struct schema {
    const struct table *tables;
    const struct condition *conditions;
    /* Writes assignments of the SQL variables that those two use. */
    void (*write_variables)(const struct options *options, char *text, size_t size);
    /* Asks whether the tables were loaded with these variables. */
    const char *fits;
    /* Asks for the stamps, from ?1 on, that transactions have left in the database; or NULL. */
    const char *receipts;
};

struct application {
    const struct schema *schema;
    const struct statement *statements; /* ends with an empty one */
    const struct action *(*choose)(const struct options *options, struct random *random);

    /* A survey fetches a part of all that is worth caching: to fill the cache, or to check it. */
    uint32_t (*count_parts)(const struct options *options);
    bool (*survey)(struct transaction *transaction);
};

extern const struct schema bg_schema;
extern const struct schema tpcc_schema;
extern const struct application bg;
extern const struct application tpcc;

static inline const struct application *application_of(const struct options *options)
{
    return options->workload == WORKLOAD_TPCC ? &tpcc : &bg;
}
