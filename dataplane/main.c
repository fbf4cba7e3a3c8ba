/* weir-dataplane. `weir` starts it; the main thread only answers control and waits for signals. */
#include "answer.h"
#include "base/local.h"
#include "binding.h"
#include "warm/warm.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* Control takes the lock for a moment to see whether a dataplane has it. */
#define LOCK_ATTEMPTS 50
#define LOCK_RETRY_US 2000

static int lock_data_dir(const struct config *config, struct error *error)
{
    int fd = local_lock(config->node_data_dir, DATAPLANE_LOCK_NAME, error);

    for (int attempt = 1; fd == -EWOULDBLOCK && attempt < LOCK_ATTEMPTS; attempt++) {
        usleep(LOCK_RETRY_US);
        fd = local_lock(config->node_data_dir, DATAPLANE_LOCK_NAME, error);
    }
    if (fd == -EWOULDBLOCK)
        error_format(error, "another dataplane is serving %s", config->node_data_dir);
    return fd;
}

/* One that was copied here may have come with any mode. A device's is for udev to set. */
static void keep_journal_private(const char *path)
{
    struct stat about;

    if (stat(path, &about) != 0 || (about.st_mode & (S_IRWXG | S_IRWXO)) == 0)
        return;
    if (S_ISREG(about.st_mode) && chmod(path, about.st_mode & S_IRWXU) == 0)
        log_warning("journal %s was open to other users, and is now for its owner alone", path);
    else if (about.st_mode & S_IRWXO)
        log_warning("journal %s is open to every user; run chmod o= on it", path);
}

/* The witness and the held keys stay mapped until the process ends. */
static struct node *open_node(const struct config *config, struct error *error)
{
    uint64_t random[3];
    struct node_setting setting = {0};

    if (getrandom(random, sizeof(random), 0) != sizeof(random)) {
        error_from_errno(error, "cannot get random numbers");
        return NULL;
    }
    setting.witness =
        witness_open(config->node_data_dir, config->session_leases_max, random[0], error);
    if (setting.witness == NULL)
        return NULL;
    if (config->database_count > 0) {
        setting.held = held_open(config->node_data_dir, random[2], error);
        if (setting.held == NULL)
            return NULL;
    }
    /* A journal that is there may hold writes from an earlier configuration. */
    if (config_needs_journal(config) || access(config->journal_path, F_OK) == 0) {
        setting.medium = binding_open_medium(config, error);
        if (setting.medium == NULL)
            return NULL;
    }
    setting.monotonic_ns = clock_monotonic_ns();
    setting.wall_ns = clock_wall_ns();
    setting.new_journal_id = random[1] >> 1 | 1; /* positive in any database's integers */
    return node_open(config, &setting, error);
}

/* Returns the connection that is to stay open, so that control sees when this process ends. */
static int accept_control(struct node *node, int listen_fd, int old_fd)
{
    int fd = accept4(listen_fd, NULL, NULL, SOCK_CLOEXEC);

    if (fd < 0)
        return old_fd;
    if (old_fd >= 0)
        close(old_fd);
    channel_offer(&node->channel, fd, node_note_control(node, true));
    return fd;
}

static int await_signal(struct crew *crew, const sigset_t *signals, struct error *error)
{
    struct node *node = crew->node;
    struct pollfd watched[] = {
        {.fd = signalfd(-1, signals, SFD_CLOEXEC), .events = POLLIN},
        {.fd = local_listen(node->config->node_data_dir, CHANNEL_SOCKET_NAME, error),
         .events = POLLIN},
        {.fd = -1, .events = POLLIN}, /* control */
    };

    if (watched[1].fd < 0)
        return watched[1].fd;
    if (watched[0].fd < 0)
        return error_set(error, EMFILE, "cannot watch for signals");
    while (watched[0].revents == 0) {
        if (poll(watched, ARRAY_LENGTH(watched), changes_sweep(crew) ? 0 : -1) <= 0)
            continue;
        if (watched[2].revents != 0 && !answer_control(crew, watched[2].fd)) {
            close(watched[2].fd);
            watched[2].fd = -1;
            node_note_control(node, false);
        }
        if (watched[1].revents != 0)
            watched[2].fd = accept_control(node, watched[1].fd, watched[2].fd);
    }
    changes_settle(crew);
    close(watched[1].fd);
    return 0;
}

static int serve(const struct config *config, struct error *error)
{
    static struct crew crew;
    sigset_t signals;

    if (lock_data_dir(config, error) < 0)
        return -EBUSY;

    /* Until here a signal may end the process, since recovery can be cut short at any point. */
    struct node *node = open_node(config, error);

    if (node == NULL ||
        (node->journal != NULL && binding_record(config, node->journal->medium, error) != 0) ||
        warm_load(node, error) != 0) {
        node_close(node);
        return -EINVAL;
    }
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    if (node->journal != NULL)
        keep_journal_private(config->journal_path);

    int status = changes_digest(config, &node->channel.memory->config_digest, error);

    if (status == 0) {
        status = crew_start(&crew, node, error);
        if (status == 0)
            status = await_signal(&crew, &signals, error);
        crew_stop(&crew);
    }
    if (status == 0)
        warm_save(node);
    node_close(node);
    return status;
}

int main(int argc, char **argv)
{
    struct error error;

    if (argc != 3 || strcmp(argv[1], "--config") != 0) {
        fputs("usage: weir-dataplane --config FILE\n"
              "Serves a node's clients. Run `weir`, which starts and supervises it.\n",
              stderr);
        return DATAPLANE_EXIT_REFUSED;
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);

    struct config *config = config_load(argv[2], NULL, 0, &error);

    if (config != NULL) {
        config->is_rendered = strcmp(argv[2], "-") == 0;
        log_set_level(config->node_log_level);
    }

    int status = config != NULL ? serve(config, &error) : -EINVAL;

    if (status != 0)
        log_error("%s", error.text);
    config_free(config);
    return status == 0 ? EXIT_SUCCESS : DATAPLANE_EXIT_REFUSED;
}
