/* stats settings, and verbosity, which is the one that a client can change. */
#include "command/stats.h"

#include <stdlib.h>

#define VERBOSITY_MAX 2

static const char *const fixed_settings[][2] = {
    {"shutdown_command", "no"},
    {"growth_factor", "1.00"},
    {"chunk_size", "0"},
    {"stat_key_prefix", ":"},
    {"detail_enabled", "no"},
    {"cas_enabled", "yes"},
    {"binding_protocol", "auto-negotiate"},
    {"maxconns_fast", "yes"},
    {"hashpower_init", "0"},
    {"slab_reassign", "no"},
    {"slab_automove", "0"},
    {"lru_crawler", "yes"},
    {"lru_crawler_sleep", "0"},
    {"lru_crawler_tocrawl", "0"},
    {"flush_enabled", "yes"},
    {"dump_enabled", "yes"},
    {"hash_algorithm", "xxh3"},
    {"lru_maintainer_thread", "no"},
    {"lru_segmented", "no"},
    {"hot_lru_pct", "0"},
    {"warm_lru_pct", "0"},
    {"hot_max_factor", "0.00"},
    {"warm_max_factor", "0.00"},
    {"temp_lru", "no"},
    {"idle_timeout", "0"},
    {"track_sizes", "no"},
};

static void report_ports(const struct report *report, const struct config *config)
{
    bool has_tcp_socket = config->socket_enabled && config->socket_listen[0] != '\0';
    bool has_unix_socket = config->socket_enabled && config->socket_unix_path[0] != '\0';
    const char *last_colon = strrchr(config->socket_listen, ':');

    if (config->dpdk_enabled) {
        report_number(report, "tcpport", config->dpdk_port);
        report_number(report, "udpport", config->dpdk_udp_port);
        report_text(report, "inter", config->dpdk_address);
    } else {
        report_number(report, "tcpport", last_colon ? strtoul(last_colon + 1, NULL, 10) : 0);
        report_number(report, "udpport", config->socket_udp_port);
        report_text(report, "inter", has_tcp_socket ? config->socket_listen : "NULL");
    }
    report_text(report, "domain_socket", has_unix_socket ? config->socket_unix_path : "NULL");
    report_number(report, "umask", strtoul(config->socket_unix_mode, NULL, 10));
}

static void report_security(const struct report *report, const struct config *config)
{
    const char *has_auth = config_has_auth(config) ? "yes" : "no";
    unsigned verify_mode = config->tls_client_cert_optional ? 1 : 2;

    report_text(report, "auth_enabled_sasl", has_auth);
    report_text(report, "auth_enabled_ascii", has_auth);
    report_text(report, "ssl_enabled", config_has_tls(config) ? "yes" : "no");
    report_number(report, "ssl_verify_mode", config->tls_client_ca[0] != '\0' ? verify_mode : 0);
    report_text(report, "ssl_min_version",
                strcmp(config->tls_version_min, "1.3") == 0 ? "tlsv1.3" : "tlsv1.2");
}

void stats_settings(const struct report *report)
{
    const struct node *node = report->executor->node;
    const struct config *config = node->config;

    report_number(report, "maxbytes", config->node_memory);
    report_number(report, "maxconns", config->node_connections_max);
    report_ports(report, config);
    report_number(report, "verbosity", atomic_load(&node->verbosity));
    report_text(report, "evictions", config->node_evict ? "on" : "off");
    report_number(report, "num_threads", config->node_workers);
    report_number(report, "num_threads_per_udp", config->node_workers);
    report_number(report, "item_size_max", config->node_item_max);
    report_number(report, "read_buf_mem_limit", config->node_buffer_memory);
    report_security(report, config);
    for (size_t i = 0; i < ARRAY_LENGTH(fixed_settings); i++)
        report_text(report, fixed_settings[i][0], fixed_settings[i][1]);
}

/* As with -v, the second level adds debug lines. A client cannot silence the log. */
void command_verbosity(struct executor *executor, const struct call *call)
{
    struct node *node = executor->node;
    uint32_t level = (uint32_t)min_u64(call->request->flags, VERBOSITY_MAX);

    atomic_store(&node->verbosity, level);
    log_set_level(level == VERBOSITY_MAX ? LOG_LEVEL_DEBUG : node->config->node_log_level);
}
