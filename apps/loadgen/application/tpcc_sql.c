/* TPC-C's queries and statements. One that changes several rows takes them as a JSON array. */
#include "tpcc.h"

#include <jansson.h>

const struct query tpcc_item = {
    .name = "item",
    .sql = "SELECT i_id, i_price, i_name, i_data FROM tpcc_item WHERE i_id IN (?1...)",
    .row_bytes = sizeof(struct item),
};

const struct query tpcc_buyer = {
    .name = "buyer",
    .sql = "SELECT c_id, c_discount, w_tax, c_last, c_credit FROM tpcc_warehouse, tpcc_customer "
           "WHERE w_id = ?1 AND c_w_id = ?1 AND c_d_id = ?2 AND c_id IN (?3...)",
    .row_bytes = sizeof(struct buyer),
};

const struct query tpcc_site = {
    .name = "site",
    .sql = "SELECT w_name, w_street_1, w_street_2, w_city, w_state, w_zip, "
           "d_name, d_street_1, d_street_2, d_city, d_state, d_zip "
           "FROM tpcc_warehouse, tpcc_district WHERE w_id = ?1 AND d_w_id = ?1 AND d_id = ?2",
    .row_bytes = sizeof(struct site),
};

const struct query tpcc_namesakes = {
    .name = "namesakes",
    .sql = "SELECT c_id FROM tpcc_customer FORCE INDEX (by_name) "
           "WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_last = " LAST_NAME("?3") " ORDER BY c_first",
    .row_bytes = sizeof(int64_t),
};

const struct query tpcc_district = {
    .name = "district",
    .sql =
        "SELECT d_tax, d_next_o_id FROM tpcc_district WHERE d_w_id = ?1 AND d_id = ?2 FOR UPDATE",
    .row_bytes = sizeof(struct district),
};

const struct query tpcc_stock = {
    .name = "stock",
    .sql = "SELECT s_i_id, s_quantity, s_data, s_dist_01, s_dist_02, s_dist_03, s_dist_04, "
           "s_dist_05, s_dist_06, s_dist_07, s_dist_08, s_dist_09, s_dist_10 "
           "FROM tpcc_stock WHERE s_w_id = ?1 AND s_i_id IN (?2...) FOR UPDATE",
    .row_bytes = sizeof(struct stock),
};

const struct query tpcc_customer = {
    .name = "customer",
    .sql = "SELECT c_id, c_balance, c_since, c_credit_lim, c_discount, c_first, c_middle, c_last, "
           "c_street_1, c_street_2, c_city, c_state, c_zip, c_phone, c_credit, c_data "
           "FROM tpcc_customer WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_id IN (?3...) FOR UPDATE",
    .row_bytes = sizeof(struct customer),
};

const struct query tpcc_order = {
    .name = "order",
    .sql = "SELECT o_id, o_c_id, o_entry_d, o_carrier_id, ol_i_id, ol_supply_w_id, ol_quantity, "
           "ol_amount, ol_delivery_d FROM tpcc_orders FORCE INDEX (PRIMARY) "
           "STRAIGHT_JOIN tpcc_order_line ON ol_w_id = ?1 AND ol_d_id = ?2 AND ol_o_id = o_id "
           "WHERE o_w_id = ?1 AND o_d_id = ?2 AND o_id IN (?3...) "
           "ORDER BY o_id, ol_number FOR UPDATE",
    .row_bytes = sizeof(struct line),
};

const struct query tpcc_latest = {
    .name = "latest",
    .sql = "SELECT o_c_id, MAX(o_id) FROM tpcc_orders FORCE INDEX (by_customer) "
           "WHERE o_w_id = ?1 AND o_d_id = ?2 AND o_c_id IN (?3...) GROUP BY o_c_id",
    .row_bytes = sizeof(struct latest),
};

/* A new order leaves this as it is, even in a district that had none to deliver. */
const struct query tpcc_oldest = {
    .name = "oldest",
    .sql =
        "SELECT COALESCE((SELECT no_o_id FROM tpcc_new_order WHERE no_w_id = ?1 AND no_d_id = ?2 "
        "ORDER BY no_o_id LIMIT 1 FOR UPDATE), "
        "(SELECT d_next_o_id FROM tpcc_district WHERE d_w_id = ?1 AND d_id = ?2))",
    .row_bytes = sizeof(int64_t),
};

#define RECENT_LINES                                                                            \
    "tpcc_district STRAIGHT_JOIN tpcc_order_line ON ol_w_id = ?1 AND ol_d_id = ?2 AND ol_o_id " \
    ">= d_next_o_id - 20 "

/* The statement is ADD_LINES. Orders drain in turn, so only a later one is not there yet. */
static void add_sales(struct result *recent, const weir_statement *pending)
{
    if (pending->argument_count != 4)
        return;

    const struct sale *sales = recent->rows;
    json_t *lines = json_loadb(pending->arguments[3].text, pending->arguments[3].length, 0, NULL);
    int64_t o = pending->arguments[2].integer;
    bool is_later = recent->count == 0 || o > sales[recent->count - 1].o;

    for (size_t i = 0; is_later && i < json_array_size(lines); i++) {
        const json_t *line = json_array_get(lines, i);

        result_append(recent, &(struct sale){o, json_integer_value(json_array_get(line, 0))});
    }
    json_decref(lines);
}

const struct query tpcc_recent = {
    .name = "recent",
    .sql = "SELECT ol_o_id, ol_i_id FROM " RECENT_LINES
           "WHERE d_w_id = ?1 AND d_id = ?2 ORDER BY ol_o_id, ol_number",
    .row_bytes = sizeof(struct sale),
    .patch = add_sales,
};

const struct query tpcc_low_stock = {
    .name = "low_stock",
    .sql = "SELECT COUNT(DISTINCT s_i_id) FROM " RECENT_LINES
           "STRAIGHT_JOIN tpcc_stock ON s_w_id = ?1 AND s_i_id = ol_i_id "
           "WHERE d_w_id = ?1 AND d_id = ?2 AND s_quantity < ?3",
    .row_bytes = sizeof(int64_t),
};

#define PAY_CUSTOMER_SQL(more)                                                                   \
    "UPDATE tpcc_customer SET c_balance = c_balance - ?4, c_ytd_payment = c_ytd_payment + ?4,\n" \
    "    c_payment_cnt = c_payment_cnt + 1" more "\n"                                            \
    "    WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_id = ?3"

#define DELIVERIES                                                           \
    "JSON_TABLE(?2, '$[*]' COLUMNS (d INT PATH '$[0]', o INT PATH '$[1]',\n" \
    "    c INT PATH '$[2]', amount INT PATH '$[3]')) deliveries\n"

const struct statement tpcc_statements[] = {
    [COUNT_ORDER] = {"tpcc_count_order", "UPDATE tpcc_district SET d_next_o_id = d_next_o_id + 1\n"
                                         "    WHERE d_w_id = ?1 AND d_id = ?2"},
    [ADD_ORDER] = {"tpcc_add_order",
                   "INSERT INTO tpcc_orders VALUES (?1, ?2, ?3, ?4, ?5, NULL, ?6, ?7)"},
    [QUEUE_ORDER] = {"tpcc_queue_order", "INSERT INTO tpcc_new_order VALUES (?1, ?2, ?3)"},
    [TAKE_STOCK] =
        {"tpcc_take_stock",
         "UPDATE JSON_TABLE(?2, '$[*]' COLUMNS (w INT PATH '$[0]', i INT PATH '$[1]',\n"
         "    remaining INT PATH '$[2]', sold INT PATH '$[3]', sales INT PATH '$[4]')) taken\n"
         "    STRAIGHT_JOIN tpcc_stock ON s_w_id = w AND s_i_id = i\n"
         "    SET s_quantity = remaining, s_ytd = s_ytd + sold, s_order_cnt = s_order_cnt + "
         "sales,\n"
         "    s_remote_cnt = s_remote_cnt + IF(w = ?1, 0, sales)"},
    [ADD_LINES] =
        {"tpcc_add_lines",
         "INSERT INTO tpcc_order_line SELECT ?1, ?2, ?3, number, i, w, NULL, quantity, amount, "
         "info\n"
         "    FROM JSON_TABLE(?4, '$[*]' COLUMNS (number FOR ORDINALITY, i INT PATH '$[0]',\n"
         "    w INT PATH '$[1]', quantity INT PATH '$[2]', amount INT PATH '$[3]',\n"
         "    info CHAR(24) PATH '$[4]')) ordered"},

    [PAY_CUSTOMER] = {"tpcc_pay_customer", PAY_CUSTOMER_SQL("")},
    [PAY_BAD_CUSTOMER] = {"tpcc_pay_bad_customer",
                          PAY_CUSTOMER_SQL(", c_data = LEFT(CONCAT(?5, c_data), 500)")},
    [ADD_HISTORY] = {"tpcc_add_history",
                     "INSERT INTO tpcc_history VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)"},
    [PAY_DISTRICT] =
        {"tpcc_pay_district",
         "UPDATE tpcc_district SET d_ytd = d_ytd + ?3 WHERE d_w_id = ?1 AND d_id = ?2"},
    [PAY_WAREHOUSE] = {"tpcc_pay_warehouse",
                       "UPDATE tpcc_warehouse SET w_ytd = w_ytd + ?2 WHERE w_id = ?1"},

    [UNQUEUE_ORDERS] =
        {"tpcc_unqueue_orders",
         "DELETE tpcc_new_order FROM " DELIVERIES
         "    STRAIGHT_JOIN tpcc_new_order ON no_w_id = ?1 AND no_d_id = d AND no_o_id = o"},
    [CARRY_ORDERS] = {"tpcc_carry_orders",
                      "UPDATE " DELIVERIES
                      "    STRAIGHT_JOIN tpcc_orders ON o_w_id = ?1 AND o_d_id = d AND o_id = o\n"
                      "    SET o_carrier_id = ?3"},
    [DELIVER_LINES] =
        {"tpcc_deliver_lines",
         "UPDATE " DELIVERIES
         "    STRAIGHT_JOIN tpcc_order_line ON ol_w_id = ?1 AND ol_d_id = d AND ol_o_id = o\n"
         "    SET ol_delivery_d = ?3"},
    [BILL_CUSTOMERS] =
        {"tpcc_bill_customers",
         "UPDATE " DELIVERIES
         "    STRAIGHT_JOIN tpcc_customer ON c_w_id = ?1 AND c_d_id = d AND c_id = c\n"
         "    SET c_balance = c_balance + amount, c_delivery_cnt = c_delivery_cnt + 1"},
    {0},
};
