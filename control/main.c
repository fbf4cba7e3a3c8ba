/* weir: the control process of a node. */
#include "admin/server.h"
#include "credentials/credentials.h"
#include "flags.h"
#include "monitor/monitor.h"
#include "preflight.h"
#include "process.h"
#include "restore.h"
#include "service.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define EXIT_USAGE 64 /* as memcached's */
#define EXIT_LEFT 75  /* the dataplane still runs, and wants another control process */

static const int stop_signals[] = {SIGTERM, SIGINT, SIGUSR2};

static struct node {
    struct supervisor supervisor;
    struct admin_server admin;
    struct http_server http;
    struct complaints complaints;
    struct service service;
    uv_signal_t signals[ARRAY_LENGTH(stop_signals)];
    uv_signal_t hangup;
    struct source source;
    int daemon_fd;
    bool has_announced;
} this_node = {.daemon_fd = -1};

static void on_signal(uv_signal_t *signal, int number)
{
    if (number == SIGUSR2)
        supervisor_leave(signal->data);
    else
        supervisor_stop(signal->data);
}

static void on_hangup(uv_signal_t *signal, int number)
{
    (void)number;
    changer_want_reload(signal->data);
}

static void on_change(struct supervisor *supervisor)
{
    struct node *node = CONTAINER_OF(supervisor, struct node, supervisor);

    if (supervisor->phase == PHASE_SERVING && !node->has_announced) {
        node->has_announced = true;
        process_announce_ready(node->daemon_fd);
    }
    service_report(&node->service, supervisor);
    admin_server_poll(&node->admin);
    if (supervisor->phase != PHASE_STOPPED)
        return;
    admin_server_stop(&node->admin);
    uv_close((uv_handle_t *)&node->hangup, NULL);
    service_stop(&node->service);
    http_stop(&node->http);
    complaints_stop(&node->complaints);
    for (size_t i = 0; i < ARRAY_LENGTH(node->signals); i++)
        uv_close((uv_handle_t *)&node->signals[i], NULL);
}

/*
 * Every database that there may come to be has a thread for its drainer and one for its loads, and
 * a change has one.
 */
static void size_thread_pool(void)
{
    char count[16];

    snprintf(count, sizeof(count), "%d", 2 * CONFIG_DATABASES_MAX + 1);
    setenv("UV_THREADPOOL_SIZE", count, true);
}

/* A failure while it runs has been logged, and leaves the error empty. */
static bool run_loop(struct node *node, const struct config *config, struct error *error)
{
    uv_loop_t *loop = uv_default_loop();

    if (loop == NULL) {
        error_from_errno(error, "cannot create an event loop");
        return false;
    }
    if (http_start(&node->http, loop, config->metrics_listen, &node->supervisor, error) != 0)
        return false;
    complaints_start(&node->complaints, loop, &node->supervisor);
    size_thread_pool();
    if (admin_server_start(&node->admin, loop, config->node_data_dir, &node->supervisor, error) !=
            0 ||
        supervisor_start(&node->supervisor, loop, config, &node->source, on_change, error) != 0)
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(stop_signals); i++) {
        uv_signal_init(loop, &node->signals[i]);
        node->signals[i].data = &node->supervisor;
        uv_signal_start(&node->signals[i], on_signal, stop_signals[i]);
    }
    service_start(&node->service, loop);
    uv_signal_init(loop, &node->hangup);
    node->hangup.data = &node->supervisor.changer;
    uv_signal_start(&node->hangup, on_hangup, SIGHUP);
    uv_run(loop, UV_RUN_DEFAULT);
    supervisor_destroy(&node->supervisor);
    uv_loop_close(loop);
    error->text[0] = '\0';
    return !node->supervisor.has_failed;
}

static bool run_node(const struct flags *flags, struct config *config, struct error *error)
{
    struct node *node = &this_node;

    if (credentials_check(config, error) != 0)
        return false;
    /* The lock lasts until the process ends. */
    if (process_claim_data_dir(config, error) < 0 || preflight_databases(config, true, error) != 0)
        return false;
    if (flags->daemonize) {
        node->daemon_fd = process_daemonize(config->node_data_dir, flags->verbosity > 0, error);
        if (node->daemon_fd < 0)
            return false;
    }
    if (flags->pid_path != NULL && process_write_pid(flags->pid_path, error) != 0)
        return false;

    bool succeeded = run_loop(node, config, error);

    if (flags->pid_path != NULL)
        unlink(flags->pid_path);
    return succeeded;
}

static bool check(struct config *config, struct error *error)
{
    if (credentials_check(config, error) != 0 || preflight_databases(config, false, error) != 0)
        return false;
    puts("weir: the configuration is valid");
    return true;
}

static bool run(const struct flags *flags, struct error *error)
{
    if (flags->user != NULL && process_become(flags->user, error) != 0)
        return false;

    struct source *source = &this_node.source;
    struct config *config = source_read(source, flags, flags->config_path, error) == 0
                                ? source_build(source, error)
                                : NULL;

    if (config == NULL)
        return false;
    log_set_level(config->node_log_level);

    bool succeeded = flags->action == ACTION_CHECK ? check(config, error)
                     : flags->backup_path != NULL  ? restore_journal(config, flags->backup_path,
                                                                     flags->may_replace, error) == 0
                                                   : run_node(flags, config, error);

    config_free(config);
    return succeeded;
}

/* Undoes what a careless parent may have left behind. SIGHUP is ignored until the loop runs. */
static void reset_inheritance(void)
{
    sigset_t none;
    int fd = 0;

    /* A file that took the place of standard error would have the log written into it. */
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGCHLD, SIG_DFL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    /* For all that the dataplane and the libraries create, too. */
    umask(S_IRWXG | S_IRWXO);
}

int main(int argc, char **argv)
{
    static struct flags flags;
    struct error error = {{0}};
    int exit_status = EXIT_SUCCESS;

    reset_inheritance();
    if (flags_parse(&flags, argc, argv, &error) != 0)
        exit_status = EXIT_USAGE;
    else if (flags.action == ACTION_HELP)
        flags_print_help();
    else if (flags.action == ACTION_HELP_CONFIG)
        config_print_reference(stdout);
    else if (flags.action == ACTION_VERSION)
        puts("weir " WEIR_VERSION);
    else if (!run(&flags, &error))
        exit_status = EXIT_FAILURE;
    else if (this_node.supervisor.is_leaving)
        exit_status = EXIT_LEFT;
    if (exit_status != EXIT_SUCCESS && error.text[0] != '\0')
        log_error("%s", error.text);
    source_free(&this_node.source);
    flags_free(&flags);
    return exit_status;
}
