#include "launcher.h"

#include "base/local.h"
#include "channel/channel.h"

#include <errno.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROGRAM_NAME "weir-dataplane"

int launcher_init(struct launcher *launcher, const struct config *config, struct error *error)
{
    *launcher = (struct launcher){.data_dir = config->node_data_dir};
    if (readlink("/proc/self/exe", launcher->program, PATH_MAX - sizeof(PROGRAM_NAME)) < 0)
        return error_from_errno(error, "cannot find " PROGRAM_NAME ": /proc/self/exe");
    memcpy(strrchr(launcher->program, '/') + 1, PROGRAM_NAME, sizeof(PROGRAM_NAME));
    launcher->config_text = config_render(config);
    if (launcher->config_text == NULL)
        return error_set(error, ENOMEM, "out of memory");
    return 0;
}

void launcher_destroy(struct launcher *launcher)
{
    free(launcher->config_text);
}

void launcher_replace_config(struct launcher *launcher, char *config_text)
{
    free(launcher->config_text);
    launcher->config_text = config_text;
}

/* It stays in our process group, and gets nothing of ours but standard error. Returns an errno. */
static int spawn(struct launcher *launcher, int config_fd)
{
    char config_flag[] = "--config";
    char standard_input[] = "-";
    char *arguments[] = {launcher->program, config_flag, standard_input, NULL};
    posix_spawn_file_actions_t actions;
    int code = posix_spawn_file_actions_init(&actions);

    if (code != 0)
        return code;
    code = posix_spawn_file_actions_adddup2(&actions, config_fd, STDIN_FILENO);
    if (code == 0)
        code = posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
    if (code == 0)
        code = posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    if (code == 0)
        code = posix_spawn(&launcher->child, launcher->program, &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

int launcher_start(struct launcher *launcher, struct error *error)
{
    /* Unlike a pipe, a file cannot reach the child cut short if we are killed. */
    int config_fd = memfd_create("weir-config", MFD_CLOEXEC);
    size_t length = strlen(launcher->config_text);
    int status = 0;

    if (config_fd < 0 || pwrite(config_fd, launcher->config_text, length, 0) != (ssize_t)length ||
        (errno = spawn(launcher, config_fd)) != 0) {
        status = error_from_errno(error, "cannot start %s", launcher->program);
        launcher->child = 0;
    }
    if (config_fd >= 0)
        close(config_fd);
    return status;
}

bool launcher_reap(struct launcher *launcher, int *wait_status)
{
    if (launcher->child == 0 || waitpid(launcher->child, wait_status, WNOHANG) <= 0)
        return false;
    launcher->child = 0;
    return true;
}

bool launcher_is_occupied(const struct launcher *launcher)
{
    struct error error;

    /* Asking takes the lock for a moment, which must not happen just as the child wants it. */
    if (launcher->child != 0)
        return true;

    int fd = local_lock(launcher->data_dir, DATAPLANE_LOCK_NAME, &error);

    if (fd >= 0)
        close(fd);
    return fd == -EWOULDBLOCK;
}
