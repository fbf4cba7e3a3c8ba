#include "flags.h"

#include "base/config_file.h"
#include "base/log.h"
#include "flags_tls.h"

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MEMORY_MIB_MIN 32
#define LISTEN_BYTES_MAX 4096
#define SEPARATORS ", ;"

enum {
    FLAG_CONFIG = UCHAR_MAX + 1,
    FLAG_SET,
    FLAG_CHECK,
    FLAG_RESTORE,
    FLAG_RESTORE_OVER,
    FLAG_HELP_CONFIG
};

static const struct flag {
    int letter;
    const char *name;
    const char *argument;
    const char *help; /* NULL if the flag is only accepted, for memcached's sake */
    const char *key;  /* that its argument is the value of */
} table[] = {
    {FLAG_CONFIG, "config", "FILE", "read this configuration", NULL},
    {FLAG_SET, "set", "SECTION.KEY=VALUE", "override one key of it", NULL},
    {FLAG_CHECK, "check", NULL, "check it and the tables, and exit", NULL},
    {FLAG_RESTORE, "restore", "FILE", "make the journal from this backup, and exit", NULL},
    {FLAG_RESTORE_OVER, "restore-over", "FILE", "the same, in place of any that is there", NULL},
    {'p', "port", "PORT", "TCP port (default 11211)", NULL},
    {'l', "listen", "HOST[:PORT],...", "addresses to listen on (default 127.0.0.1)", NULL},
    {'U', "udp-port", "PORT", "UDP port (default 0, off)", "socket.udp_port"},
    {'s', "unix-socket", "FILE", "listen on this Unix socket only", "socket.unix_path"},
    {'a', "unix-mask", "MODE", "its permissions (default 700)", "socket.unix_mode"},
    {'m', "memory-limit", "MEGABYTES", "memory for the store (default 64)", NULL},
    {'M', "disable-evictions", NULL, "refuse writes when memory is full", NULL},
    {'I', "max-item-size", "SIZE", "the largest value (default 1m)", "node.item_max"},
    {'t', "threads", "COUNT", "workers (default 1)", "node.workers"},
    {'c', "conn-limit", "COUNT", "client connections (default 65536)", "node.connections_max"},
    {'Y', "auth-file", "FILE", "admit only the user:password lines in it", "auth.file"},
    {'S', "enable-sasl", NULL, "as -Y $MEMCACHED_SASL_PWDB, unless -Y is given", NULL},
    {'Z', "enable-ssl", NULL, "use TLS, with -o ssl_chain_cert=FILE,ssl_key=FILE", NULL},
    {'o', "extended", "OPTION,...", "memcached's ssl_ options", NULL},
    {'u', "user", "NAME", "if started as root, run as this user", NULL},
    {'d', "daemon", NULL, "go into the background once ready", NULL},
    {'P', "pidfile", "FILE", "write the process id here", NULL},
    {'v', "verbose", NULL, "with -d, log to standard error; twice, log more", NULL},
    {'h', "help", NULL, "print this", NULL},
    {FLAG_HELP_CONFIG, "help-config", NULL, "list the configuration's keys", NULL},
    {'V', "version", NULL, "print the version", NULL},

    {.letter = 'A', .name = "enable-shutdown"},
    {.letter = 'b', .name = "listen-backlog", .argument = ""},
    {.letter = 'B', .name = "protocol", .argument = ""},
    {.letter = 'C', .name = "disable-cas"},
    {.letter = 'D', .name = "prefix-delimiter", .argument = ""},
    {.letter = 'e', .name = "memory-file", .argument = ""},
    {.letter = 'f', .name = "slab-growth-factor", .argument = ""},
    {.letter = 'F', .name = "disable-flush-all"},
    {.letter = 'k', .name = "lock-memory"},
    {.letter = 'L', .name = "enable-largepages"},
    {.letter = 'n', .name = "slab-min-size", .argument = ""},
    {.letter = 'N', .name = "napi-ids", .argument = ""},
    {.letter = 'r', .name = "enable-coredumps"},
    {.letter = 'R', .name = "max-reqs-per-event", .argument = ""},
    {.letter = 'W', .name = "disable-watch"},
    {.letter = 'X', .name = "disable-dumping"},
};

/* These depend on each other, so they are settled last. */
struct network_flags {
    const char *port;
    const char *udp_port;
    bool has_unix_socket;
    bool has_auth_file;
    bool wants_sasl;
    struct tls_flags tls;
    char hosts[LISTEN_BYTES_MAX];
};

void flags_print_help(void)
{
    puts("usage: weir [FLAG]...\n\n"
         "Runs a Weir node. With no configuration it is a plain memcached on 127.0.0.1:11211.\n");
    for (const struct flag *flag = table; flag->help != NULL; flag++) {
        int width = flag->letter <= UCHAR_MAX ? printf("  -%c, ", flag->letter) : printf("      ");

        width += printf("--%s %s", flag->name, flag->argument != NULL ? flag->argument : "");
        printf("%*s%s\n", 32 - width, "", flag->help);
    }
    puts("\nmemcached's other flags are accepted and have no effect.");
}

int flags_add_override(struct flags *flags, struct error *error, const char *format, ...)
{
    va_list arguments;

    if (flags->override_count == OVERRIDES_MAX)
        return error_set(error, E2BIG, "more than %d settings; use --config", OVERRIDES_MAX);
    va_start(arguments, format);

    int length = vasprintf(&flags->overrides[flags->override_count], format, arguments);

    va_end(arguments);
    if (length < 0)
        return error_from_errno(error, "cannot hold the flags");
    flags->override_count++;
    return 0;
}

static int set_memory(struct flags *flags, const char *text, struct error *error)
{
    char *unit = NULL;
    unsigned long long mib = strtoull(text, &unit, 10);

    if (unit == text || *unit != '\0' || mib == 0)
        return flags_add_override(flags, error, "node.memory=%s", text);
    if (mib < MEMORY_MIB_MIN)
        log_info("-m %s: using %d megabytes, which is the least", text, MEMORY_MIB_MIN);
    return flags_add_override(flags, error, "node.memory=%lluM",
                              mib < MEMORY_MIB_MIN ? MEMORY_MIB_MIN : mib);
}

PRINTF_LIKE(3, 4)
static int append_listen(char *list, struct error *error, const char *format, ...)
{
    size_t used = strlen(list);
    va_list arguments;

    va_start(arguments, format);

    int length = vsnprintf(list + used, LISTEN_BYTES_MAX - used, format, arguments);

    va_end(arguments);
    return used + (size_t)length < LISTEN_BYTES_MAX ? 0 : error_set(error, E2BIG, "-l is too long");
}

static int take_flag(struct flags *flags, struct network_flags *network, const struct flag *flag,
                     const char *argument, struct error *error)
{
    network->has_unix_socket |= flag->letter == 's';
    network->has_auth_file |= flag->letter == 'Y';
    if (flag->letter == 'Y' && argument[0] == '\0')
        return error_set(error, EINVAL, "-Y needs a file");
    if (flag->letter == 'U')
        network->udp_port = argument;
    if (flag->key != NULL)
        return flags_add_override(flags, error, "%s=%s", flag->key, argument);

    switch (flag->letter) {
    case FLAG_SET:
        return flags_add_override(flags, error, "%s", argument);
    case 'm':
        return set_memory(flags, argument, error);
    case 'M':
        return flags_add_override(flags, error, "node.evict=no");
    case 'l':
        if (strstr(argument, "notls:") != NULL)
            return error_set(error, ENOTSUP,
                             "-l notls: is not supported; for clients without TLS, open a Unix "
                             "socket or the other port");
        return append_listen(network->hosts, error, "%s,", argument);
    case 'v':
        return ++flags->verbosity == 2 ? flags_add_override(flags, error, "node.log_level=debug")
                                       : 0;
    case 'S':
        network->wants_sasl = true;
        return 0;
    case 'Z':
        network->tls.is_enabled = true;
        return 0;
    case 'o':
        return tls_flags_take(&network->tls, argument, error);
    case FLAG_CONFIG:
        flags->config_path = argument;
        return 0;
    case 'p':
        network->port = argument;
        return 0;
    case 'u':
        flags->user = argument;
        return 0;
    case 'd':
        flags->daemonize = true;
        return 0;
    case 'P':
        flags->pid_path = argument;
        return 0;
    case FLAG_CHECK:
        flags->action = ACTION_CHECK;
        return 0;
    case FLAG_RESTORE:
    case FLAG_RESTORE_OVER:
        flags->backup_path = argument;
        flags->may_replace = flag->letter == FLAG_RESTORE_OVER;
        return 0;
    case 'h':
        flags->action = ACTION_HELP;
        return 0;
    case FLAG_HELP_CONFIG:
        flags->action = ACTION_HELP_CONFIG;
        return 0;
    case 'V':
        flags->action = ACTION_VERSION;
        return 0;
    default:
        log_info("memcached's flag -%c (--%s) has no effect", flag->letter, flag->name);
        return 0;
    }
}

/* A host without a port of its own takes `port`. A bare IPv6 address gets its brackets. */
static int list_addresses(struct flags *flags, char *hosts, const char *port, struct error *error)
{
    char list[LISTEN_BYTES_MAX] = "";
    char *rest = NULL;
    int status = 0;

    for (char *host = strtok_r(hosts, SEPARATORS, &rest); status == 0 && host != NULL;
         host = strtok_r(NULL, SEPARATORS, &rest)) {
        const char *comma = list[0] != '\0' ? "," : "";
        const char *colon = strrchr(host, ':');

        if (host[0] != '[' && colon != strchr(host, ':'))
            status = append_listen(list, error, "%s[%s]:%s", comma, host, port);
        else if (colon == NULL || strchr(colon, ']') != NULL)
            status = append_listen(list, error, "%s%s:%s", comma, host, port);
        else
            status = append_listen(list, error, "%s%s", comma, host);
    }
    return status == 0 ? flags_add_override(flags, error, "socket.listen=%s", list) : status;
}

static int settle_network(struct flags *flags, struct network_flags *network, struct error *error)
{
    const char *port = network->port;

    if (network->has_unix_socket)
        return flags_add_override(flags, error, "socket.listen=");
    /* As in memcached, -U alone moves the TCP port too. */
    if (port == NULL && flags->config_path == NULL && network->udp_port != NULL &&
        strcmp(network->udp_port, "0") != 0)
        port = network->udp_port;
    if (network->hosts[0] != '\0')
        return list_addresses(flags, network->hosts, port != NULL ? port : "11211", error);
    if (port != NULL && strcmp(port, "0") == 0)
        return flags_add_override(flags, error, "socket.listen=127.0.0.1:0");
    return port != NULL ? flags_add_override(flags, error, "socket.port=%s", port) : 0;
}

static int settle_security(struct flags *flags, const struct network_flags *network,
                           struct error *error)
{
    const char *path = getenv("MEMCACHED_SASL_PWDB");
    int status = tls_flags_settle(&network->tls, flags, error);

    if (status != 0 || !network->wants_sasl || network->has_auth_file)
        return status;
    if (path == NULL || path[0] == '\0')
        return error_set(error, EINVAL,
                         "-S needs a file of user:password lines, since Weir does not read a "
                         "sasldb; name it with -Y or MEMCACHED_SASL_PWDB");
    return flags_add_override(flags, error, "auth.file=%s", path);
}

static void describe_to_getopt(struct option *options, char *letters)
{
    *letters++ = ':';
    for (size_t i = 0; i < ARRAY_LENGTH(table); i++) {
        bool has_argument = table[i].argument != NULL;

        options[i] = (struct option){table[i].name, has_argument, NULL, table[i].letter};
        if (table[i].letter > UCHAR_MAX)
            continue;
        *letters++ = (char)table[i].letter;
        if (has_argument)
            *letters++ = ':';
    }
}

int flags_parse(struct flags *flags, int argc, char **argv, struct error *error)
{
    struct option options[ARRAY_LENGTH(table) + 1] = {0};
    char letters[2 * ARRAY_LENGTH(table) + 2] = "";
    struct network_flags network = {0};
    int letter = 0;
    int status = 0;

    *flags = (struct flags){0};
    describe_to_getopt(options, letters);
    while (status == 0 && (letter = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        const struct flag *flag = table;

        if (letter == ':')
            return error_set(error, EINVAL, "%s needs a value", argv[optind - 1]);
        if (letter == '?' && optopt != 0 && strncmp(argv[optind - 1], "--", 2) != 0)
            return error_set(error, EINVAL, "unknown flag -%c; see weir --help", optopt);
        if (letter == '?')
            return error_set(error, EINVAL, "unknown flag %s; see weir --help", argv[optind - 1]);
        while (flag->letter != letter)
            flag++;
        status = take_flag(flags, &network, flag, optarg != NULL ? optarg : "", error);
    }
    /* A value may be a URL with a password in it. */
    if (status == 0 && optind < argc)
        return error_set(error, EINVAL, "unexpected \"%.*s\"; %s",
                         (int)config_target_length(argv[optind]), argv[optind],
                         strchr(argv[optind], '=') != NULL
                             ? "put quotes around all that follows --set"
                             : "a configuration goes after --config");
    if (status == 0)
        status = settle_security(flags, &network, error);
    return status == 0 ? settle_network(flags, &network, error) : status;
}

void flags_free(struct flags *flags)
{
    while (flags->override_count > 0)
        free(flags->overrides[--flags->override_count]);
}
