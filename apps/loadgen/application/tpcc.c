/* TPC-C's five transactions, and their mix. */
#include "json_rows.h"
#include "tpcc_random.h"

#include <inttypes.h>

#define N(number) weir_integer(number)
#define WRITE(t, statement, ...) \
    transaction_write(t, &tpcc_statements[statement], ARGUMENTS(__VA_ARGS__))

/* An order that is being entered. */
struct basket {
    int64_t w, d, c, o;
    int64_t count;
    bool is_local;
    struct line lines[LINES_MAX];
    struct result *items[LINES_MAX];
    struct result *stocks[LINES_MAX];
};

/* Clause 2.4.1. One order in a hundred ends with an item that does not exist. */
static void fill_basket(struct transaction *t, struct basket *basket)
{
    *basket = (struct basket){.w = home_warehouse(t), .d = choose_district(t), .is_local = true};
    basket->c = choose_customer(t);
    basket->count = transaction_random(t, 5, LINES_MAX);
    for (struct line *line = basket->lines; line < basket->lines + basket->count; line++) {
        line->i = choose_item(t);
        line->supplier = choose_warehouse(t, 1);
        line->quantity = transaction_random(t, 1, 10);
        basket->is_local &= line->supplier == basket->w;
    }
    if (happens(t, 1))
        basket->lines[basket->count - 1].i = tpcc_items(t->run->options) + 1;
}

/* An item may be on several lines, and a statement changes each row once. */
static bool take_stock(struct transaction *t, const struct basket *basket)
{
    struct json_rows taken = {0};

    for (int64_t first = 0; first < basket->count; first++) {
        struct result *result = basket->stocks[first];
        struct stock *stock = transaction_row(t, result);
        int64_t sold = 0;
        int64_t sales = 0;

        if (stock == NULL)
            return false;
        if (result->change == RESULT_REPLACED)
            continue;
        for (int64_t n = first; n < basket->count; n++) {
            if (basket->stocks[n] != result)
                continue;
            stock->quantity -= basket->lines[n].quantity;
            stock->quantity += stock->quantity < 10 ? 91 : 0;
            sold += basket->lines[n].quantity;
            sales++;
        }
        transaction_change(t, result);
        json_rows_add(&taken, ARGUMENTS(N(basket->lines[first].supplier), N(stock->i),
                                        N(stock->quantity), N(sold), N(sales)));
    }
    WRITE(t, TAKE_STOCK, N(basket->w), json_rows_argument(&taken));
    return true;
}

static void add_lines(struct transaction *t, struct basket *basket)
{
    int64_t w = basket->w, d = basket->d, o = basket->o;
    struct result *order = transaction_change(t, transaction_want(t, &tpcc_order, IDS(w, d, o)));
    struct result *recent = transaction_extend(t, &tpcc_recent, IDS(w, d));
    struct json_rows lines = {0};

    for (int64_t n = 0; n < basket->count; n++) {
        const struct item *item = basket->items[n]->rows;
        const struct stock *stock = basket->stocks[n]->rows;
        struct line *line = &basket->lines[n];

        line->o = o;
        line->c = basket->c;
        line->entered = t->stamp;
        line->amount = line->quantity * item->price;
        result_append(order, line);
        result_append(recent, &(struct sale){o, line->i});
        json_rows_add(&lines, ARGUMENTS(N(line->i), N(line->supplier), N(line->quantity),
                                        N(line->amount), weir_text(stock->for_district[d - 1])));
    }
    WRITE(t, ADD_LINES, N(w), N(d), N(o), json_rows_argument(&lines));
}

/* Clause 2.4.2. */
static bool new_order(struct transaction *t)
{
    struct basket basket;

    fill_basket(t, &basket);

    int64_t w = basket.w, d = basket.d, c = basket.c;

    transaction_want(t, &tpcc_buyer, IDS(w, d, c));
    for (int64_t n = 0; n < basket.count; n++)
        basket.items[n] = transaction_want(t, &tpcc_item, IDS(basket.lines[n].i));
    transaction_fetch(t, ACCESS_LATEST);

    struct result *counter = transaction_want(t, &tpcc_district, IDS(w, d));

    for (int64_t n = 0; n < basket.count; n++)
        basket.stocks[n] =
            transaction_want(t, &tpcc_stock, IDS(basket.lines[n].supplier, basket.lines[n].i));
    transaction_fetch(t, ACCESS_EXCLUSIVE);

    struct district *district = transaction_row(t, transaction_change(t, counter));

    for (int64_t n = 0; n < basket.count; n++) {
        if (district == NULL || basket.items[n]->count == 0)
            return false;
    }
    basket.o = district->next_order++;
    WRITE(t, COUNT_ORDER, N(w), N(d));
    result_append(transaction_change(t, transaction_want(t, &tpcc_latest, IDS(w, d, c))),
                  &(struct latest){c, basket.o});
    WRITE(t, ADD_ORDER, N(w), N(d), N(basket.o), N(c), N(t->stamp), N(basket.count),
          N(basket.is_local));
    WRITE(t, QUEUE_ORDER, N(w), N(d), N(basket.o));
    if (!take_stock(t, &basket))
        return false;
    add_lines(t, &basket);
    return true;
}

/*
 * Clause 2.5.2.2: by number, or else the middle one of those with a last name. 0 after a failure.
 */
static int64_t find_customer(struct transaction *t, int64_t w, int64_t d)
{
    const struct result *namesakes =
        happens(t, 60) ? transaction_want(t, &tpcc_namesakes, IDS(w, d, choose_last_name(t)))
                       : NULL;

    transaction_fetch(t, ACCESS_LATEST);
    if (namesakes == NULL)
        return choose_customer(t);

    const int64_t *customers = transaction_row(t, namesakes);

    return customers != NULL ? customers[(namesakes->count - 1) / 2] : 0;
}

static void prepend(char *data, size_t length_max, const char *note)
{
    size_t length = strlen(note);

    memmove(data + length, data, length_max - length);
    memcpy(data, note, length); /* NOLINT(bugprone-not-null-terminated-result): the rest follows */
}

/* Clause 2.5. The warehouse comes last, since every payment waits for its lock. */
static bool payment(struct transaction *t)
{
    int64_t w = home_warehouse(t), d = choose_district(t);
    int64_t their_w = choose_warehouse(t, 15), their_d = their_w == w ? d : choose_district(t);
    int64_t amount = transaction_random(t, 100, 500000);
    const struct result *place = transaction_want(t, &tpcc_site, IDS(w, d));
    int64_t c = find_customer(t, their_w, their_d);
    struct result *payer = transaction_want(t, &tpcc_customer, IDS(their_w, their_d, c));
    char note[128];

    transaction_fetch(t, ACCESS_EXCLUSIVE);

    const struct site *site = transaction_row(t, place);
    struct customer *customer = transaction_row(t, transaction_change(t, payer));

    if (site == NULL || customer == NULL)
        return false;
    customer->balance -= amount;
    if (strcmp(customer->credit, "BC") == 0) {
        snprintf(note, sizeof(note),
                 "%" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "|", c,
                 their_d, their_w, d, w, amount);
        prepend(customer->data, 500, note);
        WRITE(t, PAY_BAD_CUSTOMER, N(their_w), N(their_d), N(c), N(amount), weir_text(note));
    } else {
        WRITE(t, PAY_CUSTOMER, N(their_w), N(their_d), N(c), N(amount));
    }
    snprintf(note, sizeof(note), "%s    %s", site->warehouse_name, site->district_name);
    WRITE(t, ADD_HISTORY, N(their_w), N(their_d), N(c), N(w), N(d), N(t->stamp), N(amount),
          weir_text(note));
    WRITE(t, PAY_DISTRICT, N(w), N(d), N(amount));
    WRITE(t, PAY_WAREHOUSE, N(w), N(amount));
    return true;
}

/* Clause 2.6. */
static bool order_status(struct transaction *t)
{
    int64_t w = home_warehouse(t), d = choose_district(t), c = find_customer(t, w, d);

    transaction_want(t, &tpcc_customer, IDS(w, d, c));

    const struct latest *latest = transaction_read(t, &tpcc_latest, IDS(w, d, c), ACCESS_SHARED);

    return latest != NULL &&
           transaction_read(t, &tpcc_order, IDS(w, d, latest->o), ACCESS_SHARED) != NULL;
}

/* A district's part in a delivery. */
struct parcel {
    struct result *oldest, *order, *customer;
    int64_t amount;
};

/* Finds each district's oldest order and its customer, or leaves `customer` NULL if it has none. */
static bool find_parcels(struct transaction *t, int64_t w, struct parcel parcels[DISTRICTS])
{
    for (int64_t n = 0; n < DISTRICTS; n++)
        parcels[n] = (struct parcel){.oldest = transaction_want(t, &tpcc_oldest, IDS(w, n + 1))};
    if (!transaction_fetch(t, ACCESS_EXCLUSIVE))
        return false;
    for (int64_t n = 0; n < DISTRICTS; n++) {
        const int64_t *o = parcels[n].oldest->rows;

        parcels[n].order = transaction_want(t, &tpcc_order, IDS(w, n + 1, *o));
    }
    transaction_fetch(t, ACCESS_EXCLUSIVE);
    for (int64_t n = 0; n < DISTRICTS; n++) {
        const struct line *line = parcels[n].order->rows;

        if (parcels[n].order->count > 0 && line->carrier == 0)
            parcels[n].customer = transaction_want(t, &tpcc_customer, IDS(w, n + 1, line->c));
    }
    return transaction_fetch(t, ACCESS_COPY);
}

static void deliver(struct transaction *t, struct parcel *parcel, int64_t carrier)
{
    struct line *lines = transaction_change(t, parcel->order)->rows;
    struct customer *customer = transaction_change(t, parcel->customer)->rows;

    *(int64_t *)transaction_change(t, parcel->oldest)->rows += 1;
    for (struct line *line = lines; line < lines + parcel->order->count; line++) {
        line->carrier = carrier;
        line->delivered = t->stamp;
        parcel->amount += line->amount;
    }
    if (parcel->customer->count > 0)
        customer->balance += parcel->amount;
}

/* Clause 2.7, at once and as one transaction. */
static bool delivery(struct transaction *t)
{
    int64_t w = home_warehouse(t), carrier = transaction_random(t, 1, 10);
    struct parcel parcels[DISTRICTS];
    struct json_rows rows = {0};

    if (!find_parcels(t, w, parcels))
        return false;
    for (int64_t n = 0; n < DISTRICTS; n++) {
        const struct line *line = parcels[n].order->rows;

        if (parcels[n].customer == NULL)
            continue;
        deliver(t, &parcels[n], carrier);
        json_rows_add(&rows, ARGUMENTS(N(n + 1), N(line->o), N(line->c), N(parcels[n].amount)));
    }
    if (rows.length == 0)
        return true;
    WRITE(t, UNQUEUE_ORDERS, N(w), json_rows_argument(&rows));
    WRITE(t, CARRY_ORDERS, N(w), json_rows_argument(&rows), N(carrier));
    WRITE(t, DELIVER_LINES, N(w), json_rows_argument(&rows), N(t->stamp));
    WRITE(t, BILL_CUSTOMERS, N(w), json_rows_argument(&rows));
    return true;
}

static void drop_old_sales(struct result *recent)
{
    const struct sale *sales = recent->rows;
    size_t count = 0;

    while (count < recent->count && sales[count].o <= sales[recent->count - 1].o - RECENT_ORDERS)
        count++;
    result_remove(recent, 0, count);
}

/* Clause 2.8, which asks only that what it reads has been committed. */
static bool stock_level(struct transaction *t)
{
    int64_t w = home_warehouse(t), d = choose_district(t);
    int64_t threshold = transaction_random(t, 10, 20);

    if (!transaction_keeps_copies(t))
        return transaction_read(t, &tpcc_low_stock, IDS(w, d, threshold), ACCESS_DATABASE) != NULL;

    struct result *recent = transaction_want(t, &tpcc_recent, IDS(w, d));
    /* New orders extend the cached list of sales, so now and then it has to be cut back. */
    bool cuts_back = happens(t, 25);

    if (!transaction_fetch(t, cuts_back ? ACCESS_EXCLUSIVE : ACCESS_LATEST))
        return false;
    drop_old_sales(cuts_back ? transaction_change(t, recent) : recent);
    /* There is no terminal to show the count on, so it is enough to have the quantities. */
    for (size_t n = 0; n < recent->count; n++)
        transaction_want(t, &tpcc_stock, IDS(w, ((const struct sale *)recent->rows)[n].i));
    return transaction_fetch(t, ACCESS_LATEST);
}

static const struct action *choose(const struct options *options, struct random *random)
{
    static const struct {
        unsigned percent;
        struct action action;
    } mix[] = {
        {45, {"New-Order", new_order, .writes = true, .leaves_receipt = true, .is_rated = true}},
        {43, {"Payment", payment, .writes = true, .leaves_receipt = true}},
        {4, {"Order-Status", .perform = order_status}},
        {4, {"Delivery", delivery, .writes = true}},
        {4, {"Stock-Level", .perform = stock_level}},
    };
    size_t row = 0;

    (void)options;
    for (uint64_t draw = random_below(random, 100); draw >= mix[row].percent; row++)
        draw -= mix[row].percent;
    return &mix[row].action;
}

const struct application tpcc = {&tpcc_schema, tpcc_statements, choose, tpcc_count_parts,
                                 tpcc_survey};
