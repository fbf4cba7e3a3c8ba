/* How TPC-C's transactions choose their inputs (clause 2.1). */
#pragma once

#include "tpcc.h"

static inline int64_t nurand(struct transaction *t, int64_t a, int64_t c, int64_t least,
                             int64_t most)
{
    int64_t skew = transaction_random(t, 0, a);

    return ((skew | transaction_random(t, least, most)) + c) % (most - least + 1) + least;
}

static inline bool happens(struct transaction *t, int64_t percent)
{
    return transaction_random(t, 1, 100) <= percent;
}

/* Each client keeps to one, as a terminal does. */
static inline int64_t home_warehouse(const struct transaction *t)
{
    return (t->runner - t->run->runners) % t->run->options->warehouses + 1;
}

/* The home, or in so many percent another, if there is one. */
static inline int64_t choose_warehouse(struct transaction *t, int64_t remote_percent)
{
    int64_t count = t->run->options->warehouses;

    if (count == 1 || !happens(t, remote_percent))
        return home_warehouse(t);
    return (home_warehouse(t) - 1 + transaction_random(t, 1, count - 1)) % count + 1;
}

static inline int64_t choose_district(struct transaction *t)
{
    return transaction_random(t, 1, DISTRICTS);
}

static inline int64_t choose_customer(struct transaction *t)
{
    return nurand(t, 1023, C_CUSTOMER, 1, tpcc_customers(t->run->options));
}

static inline int64_t choose_last_name(struct transaction *t)
{
    return nurand(t, 255, C_LAST_RUN, 0, tpcc_last_names(t->run->options) - 1);
}

static inline int64_t choose_item(struct transaction *t)
{
    return nurand(t, 8191, C_ITEM, 1, tpcc_items(t->run->options));
}
