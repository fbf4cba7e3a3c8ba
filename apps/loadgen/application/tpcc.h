/*
 * What the parts of TPC-C share. Clause numbers are those of revision 5.11 of its specification.
 * Money is in cents, rates are in ten-thousandths, and times are stamps. The ids that results go by
 * are `w` for a warehouse, `d` for a district, `c` for a customer, `o` for an order, `i` for an
 * item.
 */
#pragma once

#include "application.h"

#define DISTRICTS 10
#define LINES_MAX 15
#define RECENT_ORDERS 20

/* Clause 4.3.2.3: the last name for a number from 0 to 999, in SQL. */
#define SYLLABLE(digit) \
    "ELT(" digit        \
    " + 1, 'BAR', 'OUGHT', 'ABLE', 'PRI', 'PRES', 'ESE', 'ANTI', 'CALLY', 'ATION', 'EING')"
#define LAST_NAME(n) \
    "CONCAT(" SYLLABLE(n " DIV 100") ", " SYLLABLE(n " DIV 10 % 10") ", " SYLLABLE(n " % 10") ")"

/* Clause 2.1.6: NURand's constants. Those for last names must differ by 65 to 119. */
enum { C_LAST_LOAD = 157, C_LAST_RUN = 223, C_CUSTOMER = 259, C_ITEM = 7911 };

static inline int64_t tpcc_items(const struct options *options)
{
    return 100000 / options->shrink;
}

/* In each district. It starts with as many orders. */
static inline int64_t tpcc_customers(const struct options *options)
{
    return 3000 / options->shrink;
}

static inline int64_t tpcc_last_names(const struct options *options)
{
    return 1000 / options->shrink;
}

struct postal_address {
    SQL_TEXT(street_1, 20);
    SQL_TEXT(street_2, 20);
    SQL_TEXT(city, 20);
    SQL_TEXT(state, 2);
    SQL_TEXT(zip, 9);
};

/* These never change. */

struct item {
    int64_t i, price;
    SQL_TEXT(name, 24);
    SQL_TEXT(data, 50);
};

struct buyer {
    int64_t c, discount, warehouse_tax;
    SQL_TEXT(last, 16);
    SQL_TEXT(credit, 2);
};

struct site {
    SQL_TEXT(warehouse_name, 10);
    struct postal_address warehouse_address;
    SQL_TEXT(district_name, 10);
    struct postal_address district_address;
};

extern const struct query tpcc_item;      /* (i) */
extern const struct query tpcc_buyer;     /* (w, d, c) */
extern const struct query tpcc_site;      /* (w, d) */
extern const struct query tpcc_namesakes; /* (w, d, last name): each `c`, by first name */

/* These do. */

struct district {
    int64_t tax, next_order;
};

struct stock {
    int64_t i, quantity;
    SQL_TEXT(data, 50);
    SQL_TEXT(for_district[DISTRICTS], 24);
};

struct customer {
    int64_t c, balance, since, credit_limit, discount;
    SQL_TEXT(first, 16);
    SQL_TEXT(middle, 2);
    SQL_TEXT(last, 16);
    struct postal_address address;
    SQL_TEXT(phone, 16);
    SQL_TEXT(credit, 2);
    SQL_TEXT(data, 500);
};

/* A line, with the columns of its order. */
struct line {
    int64_t o, c, entered, carrier, i, supplier, quantity, amount, delivered;
};

struct latest {
    int64_t c, o;
};

struct sale {
    int64_t o, i;
};

extern const struct query tpcc_district; /* (w, d) */
extern const struct query tpcc_stock;    /* (w, i) */
extern const struct query tpcc_customer; /* (w, d, c) */
extern const struct query tpcc_order;    /* (w, d, o): its lines */
extern const struct query tpcc_latest;   /* (w, d, c): the customer's last order */
extern const struct query
    tpcc_oldest; /* (w, d): the `o` to deliver next, which may not exist yet */
extern const struct query tpcc_recent; /* (w, d): the sales of the last RECENT_ORDERS */

/* (w, d, threshold): all of Stock-Level in one query, which is never cached. */
extern const struct query tpcc_low_stock;

enum tpcc_statement {
    COUNT_ORDER,
    ADD_ORDER,
    QUEUE_ORDER,
    TAKE_STOCK,
    ADD_LINES,
    PAY_CUSTOMER,
    PAY_BAD_CUSTOMER,
    ADD_HISTORY,
    PAY_DISTRICT,
    PAY_WAREHOUSE,
    UNQUEUE_ORDERS,
    CARRY_ORDERS,
    DELIVER_LINES,
    BILL_CUSTOMERS,
};

extern const struct statement tpcc_statements[];

uint32_t tpcc_count_parts(const struct options *options);
bool tpcc_survey(struct transaction *transaction);
