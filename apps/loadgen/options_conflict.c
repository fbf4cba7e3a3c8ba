/* The rules for which flags go together. */
#include "options.h"

#include "base/config.h"
#include "nic/nic.h"
#include "peer/mysql_packet.h"

#include <ctype.h>
#include <string.h>

#define KEY_DIGITS_MAX 10
#define BLOCKING_CONNECTIONS_MAX 4096
#define APPLICATION_PREFIX_BYTES_MAX 128
#define ACCOUNT_PIECE_BYTES_MAX 60000

static bool is_short_word(const char *text)
{
    for (const char *next = text; *next != '\0'; next++) {
        if (*next == ' ' || iscntrl((unsigned char)*next))
            return false;
    }
    return strlen(text) <= KEY_BYTES_MAX - KEY_DIGITS_MAX;
}

struct conflict {
    bool applies;
    const char *text;
};

static const char *first_that_applies(const struct conflict *conflicts, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (conflicts[i].applies)
            return conflicts[i].text;
    }
    return NULL;
}

static const char *find_general_conflict(const struct options *options)
{
    bool is_dpdk = options->driver == DRIVER_DPDK;
    bool is_library = options->driver == DRIVER_LIBMEMCACHED;
    const struct conflict conflicts[] = {
        {!is_short_word(options->prefix),
         "--prefix takes at most 240 bytes, without spaces or control characters"},
        {options->check && options->no_load && !options_has_application(options),
         "--check has to write every key; drop --no-load"},
        {options->allow_misses && !options->check, "--allow-misses needs --check"},
        {is_dpdk && (*options->device == '\0' || *options->address == '\0'),
         "the dpdk driver needs --device and --address"},
        {!is_dpdk && (*options->device || *options->address || *options->gateway),
         "--device, --address and --gateway are for the dpdk driver"},
        {is_dpdk && options->server_address.any.sa_family != AF_INET,
         "the dpdk driver needs a server with an IPv4 address"},
        {options->driver != DRIVER_SOCKETS && !is_dpdk && options->threads > 1,
         "--threads is for the sockets and dpdk drivers"},
        {is_dpdk && options->threads > NIC_LANES_MAX, "the dpdk driver has at most 64 --threads"},
        {is_library && options->pipeline > 1, "the libmemcached driver cannot --pipeline"},
        {is_library && options->connections > BLOCKING_CONNECTIONS_MAX,
         "the libmemcached driver has a thread for each connection, and at most 4096"},
        {is_library && options->protocol == PROTOCOL_META, "libmemcached has no meta protocol"},
        {!is_library && options->protocol == PROTOCOL_BINARY,
         "--protocol binary needs --driver libmemcached"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

static const char *find_transaction_conflict(const struct options *options)
{
    bool has_transactions = options_has_transactions(options);
    bool is_aside = options->workload == WORKLOAD_CACHE_ASIDE;
    bool is_mysql = options->protocol == PROTOCOL_MYSQL;
    bool has_sessions = has_transactions && !options->no_leases && !is_mysql;
    const struct conflict conflicts[] = {
        {is_aside != (*options->database != '\0') && !options_has_application(options),
         "--workload cache-aside and --database go together"},
        {is_aside && (options->driver != DRIVER_SOCKETS || options->threads > 1 ||
                      options->connections > BLOCKING_CONNECTIONS_MAX),
         "cache-aside has a thread and a kernel socket for each connection, and at most 4096"},
        {is_mysql && has_transactions &&
             (options->workload != WORKLOAD_TRANSFER || options->no_leases),
         "among transactions, --protocol mysql is for --workload transfer, without --no-leases"},
        {*options->statement != '\0' && (!is_aside || !has_sessions),
         "--statement is for cache-aside, without --no-leases"},
        {!is_short_word(options->statement),
         "--statement takes at most 240 bytes, without spaces or control characters"},
        {options->no_leases && !has_transactions,
         "--no-leases is for ycsb-f, transfer and cache-aside"},
        {options->die_every > 0 && !has_sessions, "--die-every needs a workload with sessions"},
        {options->shared_reads && (!has_sessions || is_aside),
         "--shared-reads is for the sessions of ycsb-f and transfer"},
        {has_transactions &&
             (options->driver == DRIVER_LIBMEMCACHED || options->protocol == PROTOCOL_META ||
              options->pipeline > 1 || options->allow_misses || *options->ack_log != '\0'),
         "transactions cannot use libmemcached, --protocol meta, --pipeline, --allow-misses or "
         "--ack-log"},
        {has_transactions && options->keys < 2, "transactions need at least 2 --keys"},
        {has_transactions && options->value_bytes.greatest > ACCOUNT_PIECE_BYTES_MAX,
         "transactions take at most 60000 --value-bytes"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

static const char *find_peer_conflict(const struct options *options)
{
    bool is_mysql = options->protocol == PROTOCOL_MYSQL;
    bool is_redis = options->protocol == PROTOCOL_REDIS;
    const struct conflict conflicts[] = {
        {(is_mysql || is_redis) &&
             (options->driver == DRIVER_LIBMEMCACHED || options->workload == WORKLOAD_APPEND),
         "--protocol mysql and redis cannot use libmemcached, or --workload append"},
        {is_redis && options_has_transactions(options), "--protocol redis has no transactions"},
        {is_mysql && options->value_bytes.greatest > MYSQL_VALUE_BYTES_MAX,
         "--protocol mysql takes at most 65535 --value-bytes"},
        {options->drain && (is_mysql || is_redis || options->driver == DRIVER_DPDK ||
                            options->policy == POLICY_DATABASE),
         "--drain needs a Weir that kernel sockets can reach"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

static const char *find_application_conflict(const struct options *options)
{
    bool has_application = options_has_application(options);
    bool runs = has_application && options->print == PRINT_RESULT;
    const struct conflict conflicts[] = {
        {!has_application && (options->policy != POLICY_NONE || options->print != PRINT_RESULT),
         "--policy and --print are for BG and TPC-C; for other workloads, --prefix selects a "
         "keyspace"},
        {has_application != (options->driver == DRIVER_LIBWEIR),
         "BG and TPC-C use the libweir driver, and no other workload does"},
        {runs && (options->policy == POLICY_NONE || *options->database == '\0'),
         "BG and TPC-C need --policy and --database"},
        {runs && (options->protocol != PROTOCOL_TEXT || options->pipeline > 1 ||
                  options->allow_misses || *options->ack_log != '\0'),
         "BG and TPC-C cannot use --protocol, --pipeline, --allow-misses or --ack-log"},
        {runs && options->connections > BLOCKING_CONNECTIONS_MAX,
         "BG and TPC-C have a thread for each connection, and at most 4096"},
        {runs && strlen(options->prefix) > APPLICATION_PREFIX_BYTES_MAX,
         "BG and TPC-C take a --prefix of at most 128 bytes"},
        {options->steps > 1 && !options_is_bg(options), "--steps is for BG"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

static const char *find_load_conflict(const struct options *options)
{
    bool is_open = options_step_count(options) > 0;
    bool has_several_rates = options->sweep > 0 || options->rate.count > 1;
    bool is_trace = options->workload == WORKLOAD_TRACE;
    const struct conflict conflicts[] = {
        {options->sweep > 0 && options->rate.count > 0,
         "--sweep chooses its own rates; drop --rate"},
        {is_open && options->driver != DRIVER_SOCKETS && options->driver != DRIVER_DPDK,
         "--rate and --sweep are for the sockets and dpdk drivers"},
        {is_open && options->seconds == 0, "--rate and --sweep need --seconds above 0"},
        {!is_open && options_is_given(options, &options->arrivals),
         "--arrivals needs --rate or --sweep"},
        {has_several_rates && (options->ops > 0 || options->drain || is_trace),
         "--ops, --drain and --trace take one --rate, and no --sweep"},
        {is_trace != (*options->trace != '\0'),
         "--trace is a workload of its own, and needs a file"},
        {is_trace && (options_is_given(options, &options->keys) ||
                      options_is_given(options, &options->distribution)),
         "--trace names its keys; drop --keys and --distribution"},
        {options->value_bytes.least < options->value_bytes.greatest &&
             (options_has_transactions(options) || options_has_application(options)),
         "transactions take one size of --value-bytes"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

static const char *find_access_conflict(const struct options *options)
{
    bool has_greeting = options_has_greeting(options);
    const struct conflict conflicts[] = {
        {(*options->user != '\0') != (*options->password_file != '\0'),
         "--user and --password-file go together"},
        {!is_short_word(options->user),
         "--user takes at most 240 bytes, without spaces or control characters"},
        {*options->tls_cert != '\0' && *options->tls_ca == '\0', "--tls-cert needs --tls-ca"},
        {has_greeting && options->driver != DRIVER_SOCKETS && options->driver != DRIVER_DPDK,
         "--user and --tls-ca are for the sockets and dpdk drivers"},
        {has_greeting && (options->protocol > PROTOCOL_META || options->drain),
         "--user and --tls-ca take --protocol text or meta, and no --drain"},
    };

    return first_that_applies(conflicts, ARRAY_LENGTH(conflicts));
}

const char *options_find_conflict(const struct options *options)
{
    const char *(*const finders[])(const struct options *) = {
        find_application_conflict, find_general_conflict, find_transaction_conflict,
        find_peer_conflict,        find_load_conflict,    find_access_conflict};
    const char *conflict = NULL;

    for (size_t i = 0; i < ARRAY_LENGTH(finders) && conflict == NULL; i++)
        conflict = finders[i](options);
    return conflict;
}
