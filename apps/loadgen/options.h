/* The load generator's command line. Its flags are the rows of options.def. */
#pragma once

#include "application/sql_address.h"
#include "base/address.h"
#include "lists.h"

#include <stdio.h>

enum driver_kind { DRIVER_AUTO, DRIVER_SOCKETS, DRIVER_LIBMEMCACHED, DRIVER_DPDK, DRIVER_LIBWEIR };
enum protocol { PROTOCOL_TEXT, PROTOCOL_META, PROTOCOL_BINARY, PROTOCOL_MYSQL, PROTOCOL_REDIS };
enum workload_kind {
    WORKLOAD_YCSB_A,
    WORKLOAD_YCSB_B,
    WORKLOAD_YCSB_C,
    WORKLOAD_APPEND,
    WORKLOAD_UPDATE,
    WORKLOAD_TRACE,
    WORKLOAD_YCSB_F,
    WORKLOAD_TRANSFER,
    WORKLOAD_CACHE_ASIDE,
    WORKLOAD_BG_90,
    WORKLOAD_BG_99,
    WORKLOAD_BG_99_9,
    WORKLOAD_TPCC,
};
enum distribution { DISTRIBUTION_ZIPFIAN, DISTRIBUTION_UNIFORM };
enum policy {
    POLICY_NONE,
    POLICY_DATABASE,
    POLICY_WRITE_AROUND,
    POLICY_WRITE_THROUGH,
    POLICY_WRITE_BACK
};
enum arrivals { ARRIVALS_POISSON, ARRIVALS_EVEN };
enum print { PRINT_RESULT, PRINT_SCHEMA, PRINT_STATEMENTS };

#define FLAG_TYPE_TEXT const char *
#define FLAG_TYPE_COUNT uint32_t
#define FLAG_TYPE_SECONDS double
#define FLAG_TYPE_CHOICE unsigned /* the word's place in the row's list, as in the enums above */
#define FLAG_TYPE_SWITCH bool
#define FLAG_TYPE_SIZES struct sizes
#define FLAG_TYPE_RATES struct rates

struct options {
#define FLAG(field, name, type, ...) FLAG_TYPE_##type field;
#include "options.def"
#undef FLAG
    uint64_t given; /* a bit for each flag on the command line */
    union address server_address;
    struct sql_address database_address; /* of an application */
};

/* Afterwards `driver` is not DRIVER_AUTO, and `threads` is how many there will be. */
int options_parse(struct options *options, int argc, char **argv, struct error *error);

/* Returns what is wrong with the flags taken together, or NULL. */
const char *options_find_conflict(const struct options *options);

bool options_is_given(const struct options *options, const void *field);

/* Of the open loop. A closed loop has none. */
static inline unsigned options_step_count(const struct options *options)
{
    return options->sweep > 0 ? options->sweep : options->rate.count;
}

/* Whether a connection begins with a handshake or a login. */
static inline bool options_has_greeting(const struct options *options)
{
    return *options->user != '\0' || *options->tls_ca != '\0';
}

/* Those between accounts. */
static inline bool options_has_transactions(const struct options *options)
{
    return options->workload >= WORKLOAD_YCSB_F && options->workload <= WORKLOAD_CACHE_ASIDE;
}

/* BG or TPC-C. */
static inline bool options_has_application(const struct options *options)
{
    return options->workload >= WORKLOAD_BG_90;
}

static inline bool options_is_bg(const struct options *options)
{
    return options_has_application(options) && options->workload != WORKLOAD_TPCC;
}

static inline uint64_t options_in_ns(double seconds)
{
    return (uint64_t)(seconds * 1e9);
}

void options_print_help(FILE *out);

/* The word for a choice, such as "ycsb-a" for the field `workload`. */
struct span options_word(const struct options *options, const unsigned *field);
