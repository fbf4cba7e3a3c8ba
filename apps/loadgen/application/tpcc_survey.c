/* All that TPC-C caches, in parts: first each district's customers, and then the stock. */
#include "tpcc.h"

#define CUSTOMERS_IN_A_PART 48
#define ITEMS_IN_A_PART 144

static int64_t parts_of_district(const struct options *options)
{
    return (tpcc_customers(options) + CUSTOMERS_IN_A_PART - 1) / CUSTOMERS_IN_A_PART;
}

static int64_t parts_of_warehouse(const struct options *options)
{
    return DISTRICTS * parts_of_district(options) +
           (tpcc_items(options) + ITEMS_IN_A_PART - 1) / ITEMS_IN_A_PART;
}

uint32_t tpcc_count_parts(const struct options *options)
{
    return (uint32_t)parts_of_warehouse(options) * options->warehouses;
}

/* With them go the last names, and as many of the newest orders as there are customers. */
static bool survey_customers(struct transaction *t, int64_t w, int64_t d, int64_t skipped)
{
    const struct options *options = t->run->options;
    const struct district *district = transaction_read(t, &tpcc_district, IDS(w, d), ACCESS_LATEST);

    if (district == NULL)
        return false;
    if (skipped == 0) {
        transaction_want(t, &tpcc_site, IDS(w, d));
        transaction_want(t, &tpcc_oldest, IDS(w, d));
        transaction_want(t, &tpcc_recent, IDS(w, d));
    }
    for (int64_t c = skipped + 1;
         c <= skipped + CUSTOMERS_IN_A_PART && c <= tpcc_customers(options); c++) {
        transaction_want(t, &tpcc_buyer, IDS(w, d, c));
        transaction_want(t, &tpcc_customer, IDS(w, d, c));
        transaction_want(t, &tpcc_latest, IDS(w, d, c));
        transaction_want(t, &tpcc_order, IDS(w, d, district->next_order - c));
        if (c <= tpcc_last_names(options))
            transaction_want(t, &tpcc_namesakes, IDS(w, d, c - 1));
    }
    return transaction_fetch(t, ACCESS_EXCLUSIVE);
}

static bool survey_stock(struct transaction *t, int64_t w, int64_t skipped)
{
    for (int64_t i = skipped + 1;
         i <= skipped + ITEMS_IN_A_PART && i <= tpcc_items(t->run->options); i++) {
        transaction_want(t, &tpcc_stock, IDS(w, i));
        if (w == 1)
            transaction_want(t, &tpcc_item, IDS(i));
    }
    return transaction_fetch(t, ACCESS_EXCLUSIVE);
}

bool tpcc_survey(struct transaction *t)
{
    int64_t w = t->part / parts_of_warehouse(t->run->options) + 1;
    int64_t part = t->part % parts_of_warehouse(t->run->options);
    int64_t customer_parts = DISTRICTS * parts_of_district(t->run->options);

    if (part < customer_parts)
        return survey_customers(t, w, part % DISTRICTS + 1, part / DISTRICTS * CUSTOMERS_IN_A_PART);
    return survey_stock(t, w, (part - customer_parts) * ITEMS_IN_A_PART);
}
