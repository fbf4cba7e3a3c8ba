/* What follows from other keys, and the rules that tie keys together. */
#include "base/config_private.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WORKER_MEMORY_BYTES_MIN (4 * MIB)
#define ITEMS_IN_MEMORY_MIN 8
#define ITEMS_IN_JOURNAL_MIN 16
#define PLACE_BYTES_MAX 128

void config_blame_either(const struct config *config, const void *field, const void *other,
                         struct error *error)
{
    config_blame(config, config_origin(config, field) != NULL ? field : other, error);
}

static const struct keyspace_config *first_durable_keyspace(const struct config *config)
{
    for (size_t i = 0; i < config->keyspace_count; i++) {
        if (config->keyspaces[i].mode != KEYSPACE_CACHE)
            return &config->keyspaces[i];
    }
    return NULL;
}

bool config_needs_journal(const struct config *config)
{
    return first_durable_keyspace(config) != NULL || config->statement_count > 0;
}

static uint64_t in_mib(uint64_t bytes)
{
    return round_up(bytes, MIB) / MIB;
}

static int check_sizes(struct config *config, struct error *error)
{
    struct core_list *cores = &config->node_cores;

    if (cores->count > 0 && config_origin(config, &config->node_workers) == NULL)
        config->node_workers = cores->count;
    if (cores->count > 0 && cores->count < config->node_workers)
        return REFUSE(config->node_cores, config->node_workers,
                      "%u workers need %u cores, but cores names %u", config->node_workers,
                      config->node_workers, cores->count);
    cores->count = (unsigned)min_u64(cores->count, config->node_workers);

    uint64_t for_workers = config->node_workers * WORKER_MEMORY_BYTES_MIN;
    uint64_t for_items = config->node_item_max * ITEMS_IN_MEMORY_MIN;
    uint64_t for_records = config->node_item_max * ITEMS_IN_JOURNAL_MIN;

    if (config->node_memory < for_workers)
        return REFUSE(config->node_memory, config->node_workers,
                      "%u workers need memory of at least %" PRIu64 "M", config->node_workers,
                      in_mib(for_workers));
    if (config->node_memory < for_items)
        return REFUSE(config->node_item_max, config->node_memory,
                      "item_max may be at most 1/%d of memory; lower it, or raise memory to "
                      "%" PRIu64 "M",
                      ITEMS_IN_MEMORY_MIN, in_mib(for_items));
    if (config_needs_journal(config) && config->journal_size < for_records)
        return REFUSE(config->node_item_max, config->journal_size,
                      "item_max may be at most 1/%d of the journal; lower it, or raise the "
                      "journal's size to %" PRIu64 "M",
                      ITEMS_IN_JOURNAL_MIN, in_mib(for_records));
    return 0;
}

/* A limit that was left at its default grows to fit the key that it limits. */
static int check_sessions(struct config *config, struct error *error)
{
    if (config_origin(config, &config->session_lease_time_max) == NULL)
        config->session_lease_time_max =
            max_u64(config->session_lease_time_max, config->session_lease_time);
    if (config->session_lease_time > config->session_lease_time_max)
        return REFUSE(config->session_lease_time_max, config->session_lease_time,
                      "lease_time_max must be at least lease_time");
    if (config->session_memory < config->node_item_max)
        return REFUSE(config->session_memory, config->node_item_max,
                      "a session could not hold the largest value; raise [session] memory to "
                      "%" PRIu64 "M, or lower item_max",
                      in_mib(config->node_item_max));
    return 0;
}

static bool is_number_up_to(const char *text, size_t length, unsigned long greatest)
{
    return length > 0 && strspn(text, "0123456789") == length &&
           strtoul(text, NULL, 10) <= greatest;
}

static bool is_host_and_port(struct span address)
{
    const char *colon = memrchr(address.bytes, ':', address.length);

    if (colon == NULL)
        return false;

    size_t host_length = (size_t)(colon - address.bytes);
    bool is_bracketed = host_length > 2 && address.bytes[0] == '[' && colon[-1] == ']';

    return (is_bracketed || memchr(address.bytes, ':', host_length) == NULL) &&
           is_number_up_to(colon + 1, address.length - host_length - 1, UINT16_MAX);
}

static bool is_file_mode(const char *text)
{
    return *text != '\0' && text[strspn(text, "01234567")] == '\0' &&
           strtoul(text, NULL, 8) <= 0777;
}

static int check_socket(const struct config *config, struct error *error)
{
    const char *next = config->socket_listen;

    if (*next == '\0' && config->socket_unix_path[0] == '\0')
        return REFUSE(config->socket_listen, config->socket_unix_path,
                      "[socket] needs listen or unix_path");
    if (!is_file_mode(config->socket_unix_mode))
        return REFUSE(config->socket_unix_mode, config->socket_unix_mode,
                      "unix_mode: expected permissions in octal, such as 0770");
    while (*next != '\0') {
        struct span address = {next, strcspn(next, ", \t")};

        if (!is_host_and_port(address))
            return REFUSE(config->socket_listen, config->socket_listen,
                          "listen: \"%s\" is not an address such as 127.0.0.1:11211 or [::1]:11211",
                          log_escape(address).text);
        next += address.length;
        next += strspn(next, ", \t");
    }
    return 0;
}

static int check_metrics(const struct config *config, struct error *error)
{
    struct span address = {config->metrics_listen, strlen(config->metrics_listen)};

    if (address.length == 0 || (is_host_and_port(address) && !strpbrk(address.bytes, ", \t")))
        return 0;
    return REFUSE(config->metrics_listen, config->metrics_listen,
                  "listen: \"%s\" is not one address such as 127.0.0.1:9150 or [::1]:9150",
                  log_escape(address).text);
}

static int replace_ports(struct config *config, struct error *error)
{
    char listen[VALUE_BYTES_MAX + 1] = "";
    size_t used = 0;

    for (const char *next = config->socket_listen; *next != '\0';) {
        size_t length = strcspn(next, ", \t");
        const char *colon = memrchr(next, ':', length);

        used +=
            (size_t)snprintf(listen + used, sizeof(listen) - used, "%s%.*s:%u", used > 0 ? "," : "",
                             (int)(colon - next), next, config->socket_port);
        if (used >= sizeof(listen))
            return REFUSE(config->socket_listen, config->socket_port, "listen is too long");
        next += length + strspn(next + length, ", \t");
    }
    return config_derive(config, &config->socket_listen, listen, error);
}

static bool is_address_and_prefix(const char *text)
{
    const char *slash = strchr(text, '/');
    char host[INET_ADDRSTRLEN];
    struct in_addr address;

    if (slash == NULL || (size_t)(slash - text) >= sizeof(host))
        return false;
    *(char *)mempcpy(host, text, (size_t)(slash - text)) = '\0';
    return inet_pton(AF_INET, host, &address) == 1 &&
           is_number_up_to(slash + 1, strlen(slash + 1), 32);
}

static int check_dpdk(const struct config *config, struct error *error)
{
    if (config->dpdk_device[0] == '\0')
        return REFUSE(config->dpdk_device, config->dpdk_enabled,
                      "[dpdk] needs a device, such as 0000:3b:00.0 or net_af_xdp0,iface=eth1");
    if (!is_address_and_prefix(config->dpdk_address))
        return REFUSE(config->dpdk_address, config->dpdk_enabled,
                      "[dpdk] needs an address with its prefix length, such as 192.0.2.1/24");
    return 0;
}

/* Named for the user and for where the node listens, so that weirctl can work it out too. */
static int derive_data_dir(struct config *config, struct error *error)
{
    const char *place = !config->socket_enabled            ? config->dpdk_address
                        : config->socket_listen[0] != '\0' ? config->socket_listen
                                                           : config->socket_unix_path;
    size_t length = strcspn(place, ",");
    size_t skipped = length - min_u64(length, PLACE_BYTES_MAX);
    char path[PATH_MAX];
    size_t used = (size_t)snprintf(path, sizeof(path), "/tmp/weir-%u-", geteuid());

    for (const char *at = place + skipped; at < place + length; at++)
        path[used++] = isalnum((unsigned char)*at) || *at == '.' ? *at : '-';
    path[used] = '\0';
    if (config->node_warm_time != 0 && config_origin(config, &config->node_warm_time) != NULL)
        return REFUSE(config->node_warm_time, config->node_warm_time,
                      "a warm restart needs a data_dir in [node]");
    /* The dataplane is given the folder as if it had been chosen, so it cannot tell. */
    config->node_warm_time = 0;
    config->data_dir_is_temporary = true;
    return config_derive(config, &config->node_data_dir, path, error);
}

static int derive_paths(struct config *config, struct error *error)
{
    const struct keyspace_config *durable = first_durable_keyspace(config);
    char path[PATH_MAX];

    if (config->node_data_dir[0] == '\0' && durable != NULL)
        return REFUSE(durable->mode, durable->prefix,
                      "keyspace \"%s\" is durable, so [node] needs a data_dir", durable->prefix);
    if (config->node_data_dir[0] == '\0' && config->statement_count > 0)
        return REFUSE(config->statements[0].name, config->node_data_dir,
                      "statement \"%s\" is journalled, so [node] needs a data_dir",
                      config->statements[0].name);
    if (config->node_data_dir[0] == '\0' && derive_data_dir(config, error) != 0)
        return -ENOMEM;
    if (config->journal_path[0] != '\0')
        return 0;
    if (snprintf(path, sizeof(path), "%s/journal", config->node_data_dir) >= PATH_MAX)
        return REFUSE(config->node_data_dir, config->journal_path, "data_dir is too long");
    return config_derive(config, &config->journal_path, path, error);
}

int config_finish(struct config *config, struct error *error)
{
    int status = check_sizes(config, error);

    config->socket_enabled |= !config->dpdk_enabled;
    if (status == 0 && config->socket_enabled)
        status = check_socket(config, error);
    if (status == 0 && config->socket_port != 0)
        status = replace_ports(config, error);
    if (status == 0 && config->dpdk_enabled)
        status = check_dpdk(config, error);
    if (status == 0)
        status = config_check_security(config, error);
    if (status == 0)
        status = check_sessions(config, error);
    if (status == 0)
        status = check_metrics(config, error);
    if (status == 0)
        status = config_check_named_sections(config, error);
    return status == 0 ? derive_paths(config, error) : status;
}
