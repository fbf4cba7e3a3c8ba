/* TPC-C's tables (clause 1.3), their first rows (4.3.3) and its consistency conditions (3.3.2). */
#include "tpcc.h"

#include <inttypes.h>

#define ADDRESS_COLUMNS(p)                                                             \
    "  " p "street_1 VARCHAR(20), " p "street_2 VARCHAR(20), " p "city VARCHAR(20),\n" \
    "  " p "state CHAR(2), " p "zip CHAR(9),"

#define RANDOM(least, most) "(" #least " + FLOOR(RAND() * (" #most " - " #least " + 1)))"
#define LETTERS(least, most) \
    "LEFT(REPEAT(MD5(RAND()), 1 + " #most " DIV 32), " RANDOM(least, most) ")"
#define ADDRESS                                                                    \
    LETTERS(10, 20)                                                                \
    ", " LETTERS(10, 20) ", " LETTERS(10, 20) ", " LETTERS(2, 2) ", "              \
                                                                 "CONCAT(" RANDOM( \
                                                                     1000, 9999) ", '11111')"
#define DATA "INSERT(" LETTERS(26, 50) ", IF(RAND() < 0.1, " RANDOM(1, 18) ", 0), 8, 'ORIGINAL')"
#define INFO(n) "LEFT(MD5(10 * seq + " #n "), 24), "

/* So many rows, numbered from 0 in `seq`. */
#define ROWS(count) " FROM seq_0_to_9999999999 WHERE seq < " count
/* A row for each customer, with its w, d and c. The limit keeps `name` from being drawn again. */
#define CUSTOMERS                                                                     \
    " FROM (SELECT seq DIV (10 * @customers) + 1 w, seq DIV @customers % 10 + 1 d, "  \
    "seq % @customers + 1 c, IF(seq % @customers < @names, seq % @customers, "        \
    "((FLOOR(RAND() * 256) | FLOOR(RAND() * @names)) + @c_last) % @names) name" ROWS( \
        "@warehouses * 10 * @customers") " LIMIT 9999999999) customers"

static const struct table tables[] = {
    {"tpcc_item",
     "  i_id INT PRIMARY KEY, i_im_id INT, i_name VARCHAR(24), i_price INT, i_data VARCHAR(50)",
     "SELECT seq + 1, " RANDOM(1, 10000) ", " LETTERS(14, 24) ", " RANDOM(
         100, 10000) ", " DATA ROWS("@items")},
    {"tpcc_warehouse",
     "  w_id INT PRIMARY KEY, w_name VARCHAR(10),\n" ADDRESS_COLUMNS(
         "w_") " w_tax INT, w_ytd BIGINT",
     "SELECT seq + 1, " LETTERS(6, 10) ", " ADDRESS ", " RANDOM(
         0, 2000) ", 10000 * @customers" ROWS("@warehouses")},
    {"tpcc_stock",
     "  s_w_id INT, s_i_id INT, s_quantity INT,\n"
     "  s_dist_01 CHAR(24), s_dist_02 CHAR(24), s_dist_03 CHAR(24), s_dist_04 CHAR(24),\n"
     "  s_dist_05 CHAR(24), s_dist_06 CHAR(24), s_dist_07 CHAR(24), s_dist_08 CHAR(24),\n"
     "  s_dist_09 CHAR(24), s_dist_10 CHAR(24),\n"
     "  s_ytd INT, s_order_cnt INT, s_remote_cnt INT, s_data VARCHAR(50),\n"
     "  PRIMARY KEY (s_w_id, s_i_id)",
     "SELECT seq DIV @items + 1, seq % @items + 1, " RANDOM(10, 100) ", " INFO(0) INFO(1) INFO(2)
         INFO(3) INFO(4) INFO(5) INFO(6) INFO(7) INFO(8)
             INFO(9) "0, 0, 0, " DATA ROWS("@warehouses * @items")},
    {"tpcc_district",
     "  d_w_id INT, d_id INT, d_name VARCHAR(10),\n" ADDRESS_COLUMNS(
         "d_") " d_tax INT, d_ytd BIGINT, d_next_o_id INT,\n"
               "  PRIMARY KEY (d_w_id, d_id)",
     "SELECT seq DIV 10 + 1, seq % 10 + 1, " LETTERS(6, 10) ", " ADDRESS ", " RANDOM(
         0, 2000) ", 1000 * @customers, @customers + 1" ROWS("@warehouses * 10")},
    {"tpcc_customer",
     "  c_w_id INT, c_d_id INT, c_id INT, c_first VARCHAR(16), c_middle CHAR(2), c_last "
     "VARCHAR(16),\n" ADDRESS_COLUMNS(
         "c_") " c_phone CHAR(16), c_since BIGINT, c_credit CHAR(2),\n"
               "  c_credit_lim BIGINT, c_discount INT, c_balance BIGINT, c_ytd_payment BIGINT,\n"
               "  c_payment_cnt INT, c_delivery_cnt INT, c_data VARCHAR(500),\n"
               "  PRIMARY KEY (c_w_id, c_d_id, c_id), KEY by_name (c_w_id, c_d_id, c_last, "
               "c_first)",
     "SELECT w, d, c, " LETTERS(8, 16) ", 'OE', " LAST_NAME(
         "name") ", " ADDRESS ", "
                 "LPAD(FLOOR(RAND() * 1e15), 16, '0'), @now, IF(RAND() < 0.1, 'BC', 'GC'), "
                 "5000000, " RANDOM(0, 5000) ", -1000, 1000, 1, 0, " LETTERS(300, 500) CUSTOMERS},
    {"tpcc_history",
     "  h_c_w_id INT, h_c_d_id INT, h_c_id INT, h_w_id INT, h_d_id INT, h_date BIGINT,\n"
     "  h_amount INT, h_data VARCHAR(24)",
     "SELECT w, d, c, w, d, @now, 1000, " LETTERS(12, 24) CUSTOMERS},
    {"tpcc_orders",
     "  o_w_id INT, o_d_id INT, o_id INT, o_c_id INT, o_entry_d BIGINT, o_carrier_id INT,\n"
     "  o_ol_cnt INT, o_all_local INT,\n"
     "  PRIMARY KEY (o_w_id, o_d_id, o_id), KEY by_customer (o_w_id, o_d_id, o_c_id, o_id)",
     "SELECT w, d, c, ROW_NUMBER() OVER (PARTITION BY w, d ORDER BY RAND()), @now, "
     "IF(c <= @delivered, " RANDOM(1, 10) ", NULL), " RANDOM(5, 15) ", 1" CUSTOMERS},
    {"tpcc_new_order",
     "  no_w_id INT, no_d_id INT, no_o_id INT, PRIMARY KEY (no_w_id, no_d_id, no_o_id)",
     "SELECT o_w_id, o_d_id, o_id FROM tpcc_orders WHERE o_carrier_id IS NULL"},
    {"tpcc_order_line",
     "  ol_w_id INT, ol_d_id INT, ol_o_id INT, ol_number INT, ol_i_id INT, ol_supply_w_id INT,\n"
     "  ol_delivery_d BIGINT, ol_quantity INT, ol_amount INT, ol_dist_info CHAR(24),\n"
     "  PRIMARY KEY (ol_w_id, ol_d_id, ol_o_id, ol_number)",
     "SELECT o_w_id, o_d_id, o_id, seq, " RANDOM(
         1, @items) ", o_w_id, "
                    "IF(o_id <= @delivered, @now, NULL), 5, IF(o_id <= @delivered, 0, " RANDOM(
                        1, 999999) "), "
                                   "LEFT(MD5(RAND()), 24) FROM tpcc_orders STRAIGHT_JOIN "
                                   "seq_1_to_15 ON seq <= o_ol_cnt"},
    {0},
};

#define DISTRICTS_WHERE "SELECT COUNT(*) FROM tpcc_district WHERE "
#define OF_DISTRICT(value, table, p) \
    "(SELECT " value " FROM " table " WHERE " p "w_id = d_w_id AND " p "d_id = d_id)"
#define OF_ORDER(value)                       \
    "(SELECT " value " FROM tpcc_order_line " \
    "WHERE ol_w_id = o_w_id AND ol_d_id = o_d_id AND ol_o_id = o_id)"

/* The customers whose `own` amount, with the `others`, is not that of their delivered lines. */
#define UNBALANCED(own, others)                                                              \
    "SELECT COUNT(*) FROM (SELECT 1 FROM ("                                                  \
    "SELECT c_w_id w, c_d_id d, c_id c, " own " amount FROM tpcc_customer " others           \
    "UNION ALL SELECT o_w_id, o_d_id, o_c_id, -" OF_ORDER(                                   \
        "SUM(IF(ol_delivery_d IS NULL, 0, ol_amount))") " FROM tpcc_orders"                  \
                                                        ") amounts GROUP BY w, d, c HAVING " \
                                                        "SUM(amount) <> 0) customers"

static const struct condition conditions[] = {
    {"condition 1: w_ytd is the sum of d_ytd",
     "SELECT COUNT(*) FROM tpcc_warehouse "
     "WHERE NOT w_ytd <=> (SELECT SUM(d_ytd) FROM tpcc_district WHERE d_w_id = w_id)"},
    {"condition 2: d_next_o_id follows the last order, and the last new one",
     DISTRICTS_WHERE "NOT d_next_o_id - 1 <=> " OF_DISTRICT(
         "MAX(o_id)", "tpcc_orders",
         "o_") " OR d_next_o_id - 1 <> " OF_DISTRICT("MAX(no_o_id)", "tpcc_new_order", "no_")},
    {"condition 3: new orders have no gaps",
     DISTRICTS_WHERE OF_DISTRICT("MAX(no_o_id) - MIN(no_o_id) + 1 <> COUNT(*)", "tpcc_new_order",
                                 "no_")},
    {"condition 4: a district has as many lines as its orders say",
     DISTRICTS_WHERE OF_DISTRICT("SUM(o_ol_cnt)", "tpcc_orders",
                                 "o_") " <> " OF_DISTRICT("COUNT(*)", "tpcc_order_line", "ol_")},
    {"condition 5: an order is new just if it has no carrier",
     "SELECT COUNT(*) FROM tpcc_orders LEFT JOIN tpcc_new_order "
     "ON no_w_id = o_w_id AND no_d_id = o_d_id AND no_o_id = o_id "
     "WHERE (o_carrier_id IS NULL) = (no_o_id IS NULL)"},
    {"condition 6: an order has as many lines as it says",
     "SELECT COUNT(*) FROM tpcc_orders WHERE o_ol_cnt <> " OF_ORDER("COUNT(*)")},
    {"condition 7: a line is delivered just if its order has a carrier",
     "SELECT COUNT(*) FROM tpcc_orders WHERE " OF_ORDER(
         "SUM((ol_delivery_d IS NULL) <> (o_carrier_id IS NULL))") " > 0"},
    {"condition 8: w_ytd is the sum of the warehouse's history",
     "SELECT COUNT(*) FROM tpcc_warehouse LEFT JOIN (SELECT h_w_id, SUM(h_amount) paid "
     "FROM tpcc_history GROUP BY 1) history ON h_w_id = w_id WHERE NOT w_ytd <=> paid"},
    {"condition 9: d_ytd is the sum of the district's history",
     "SELECT COUNT(*) FROM tpcc_district LEFT JOIN (SELECT h_w_id, h_d_id, SUM(h_amount) paid "
     "FROM tpcc_history GROUP BY 1, 2) history ON h_w_id = d_w_id AND h_d_id = d_id "
     "WHERE NOT d_ytd <=> paid"},
    {"condition 10: c_balance is what was delivered, less the customer's history",
     UNBALANCED("c_balance",
                "UNION ALL SELECT h_c_w_id, h_c_d_id, h_c_id, h_amount FROM tpcc_history ")},
    /* As it is worded, this one holds only until the first delivery. So those are counted in. */
    {"condition 11: the orders that are not new are those that were delivered",
     DISTRICTS_WHERE OF_DISTRICT("COUNT(*)", "tpcc_orders", "o_") " - " OF_DISTRICT(
         "COUNT(*)", "tpcc_new_order",
         "no_") " <> @delivered + " OF_DISTRICT("SUM(c_delivery_cnt)", "tpcc_customer", "c_")},
    {"condition 12: c_balance and c_ytd_payment add up to what was delivered",
     UNBALANCED("c_balance + c_ytd_payment", "")},
    /* The specification has none for the stock. */
    {"the rule that s_ytd is what has been ordered since the load",
     "SELECT COUNT(*) FROM (SELECT 1 FROM (SELECT s_w_id w, s_i_id i, s_ytd sold FROM tpcc_stock "
     "WHERE s_ytd <> 0 UNION ALL SELECT ol_supply_w_id, ol_i_id, -ol_quantity FROM tpcc_order_line "
     "WHERE ol_o_id > @customers) sales GROUP BY w, i HAVING SUM(sold) <> 0) items"},
    {0},
};

static void write_variables(const struct options *options, char *text, size_t size)
{
    int64_t customers = tpcc_customers(options);

    snprintf(text, size,
             "@warehouses = %u, @items = %" PRId64 ", @customers = %" PRId64
             ", @delivered = %" PRId64 ", @names = %" PRId64 ", @c_last = %d",
             options->warehouses, tpcc_items(options), customers, customers * 7 / 10,
             tpcc_last_names(options), C_LAST_LOAD);
}

const struct schema tpcc_schema = {
    .tables = tables,
    .conditions = conditions,
    .write_variables = write_variables,
    .fits = "SELECT (SELECT MAX(w_id) FROM tpcc_warehouse) = @warehouses AND "
            "(SELECT MAX(i_id) FROM tpcc_item) = @items AND EXISTS (SELECT 1 FROM tpcc_order_line)",
    .receipts = "SELECT o_entry_d FROM tpcc_orders WHERE o_entry_d >= ?1 "
                "UNION ALL SELECT h_date FROM tpcc_history WHERE h_date >= ?1",
};
