#include "process.h"

#include "admin/admin.h"
#include "base/local.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOG_NAME "weir.log"

/* A process that was just killed keeps its lock for a moment. */
#define LOCK_ATTEMPTS 50
#define LOCK_PAUSE_US 20000

int process_become(const char *user, struct error *error)
{
    const struct passwd *entry = getpwnam(user);

    if (geteuid() != 0) {
        if (entry == NULL || entry->pw_uid != geteuid())
            log_info("-u has no effect, because weir was not started as root");
        return 0;
    }
    if (entry == NULL)
        return error_set(error, ENOENT, "-u: there is no user \"%s\"", user);

    uid_t uid = entry->pw_uid;
    gid_t gid = entry->pw_gid;

    if (uid != 0 && (initgroups(user, gid) != 0 || setgid(gid) != 0 || setuid(uid) != 0))
        return error_from_errno(error, "-u: cannot become user \"%s\"", user);
    return 0;
}

/* A journal in a folder that a power cut takes back would be lost with it. */
static bool sync_parent(const char *path)
{
    char parent[PATH_MAX + sizeof("/..")];

    snprintf(parent, sizeof(parent), "%s/..", path);

    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = fd >= 0 ? fsync(fd) == 0 : errno == EACCES;

    if (fd >= 0)
        close(fd);
    return synced;
}

static int make_folders(const char *path, struct error *error)
{
    char partial[PATH_MAX];

    for (size_t end = 1; end <= strlen(path); end++) {
        if (path[end] != '/' && path[end] != '\0')
            continue;
        snprintf(partial, sizeof(partial), "%.*s", (int)end, path);
        if (mkdir(partial, S_IRWXU) == 0 ? !sync_parent(partial) : errno != EEXIST)
            return error_from_errno(error, "data_dir: cannot create %s", partial);
    }
    return 0;
}

/* Anyone can make a folder of that name in /tmp. */
static int check_private(const char *path, struct error *error)
{
    struct stat about;

    if (lstat(path, &about) != 0)
        return error_from_errno(error, "cannot use %s", path);
    if (!S_ISDIR(about.st_mode) || about.st_uid != geteuid() ||
        (about.st_mode & (S_IRWXG | S_IRWXO)) != 0)
        return error_set(error, EPERM,
                         "%s is not a private folder of this user; remove it or set node.data_dir",
                         path);
    return 0;
}

/* Whoever can write to it can replace the journal, or stand in for the admin socket. */
static int check_own(const char *path, struct error *error)
{
    struct stat about;

    if (stat(path, &about) != 0)
        return error_from_errno(error, "cannot use %s", path);
    if (S_ISDIR(about.st_mode) && about.st_uid != geteuid())
        return error_set(error, EPERM,
                         "data_dir %s belongs to user %u, and weir runs as user %u; chown it, or "
                         "run weir as its owner",
                         path, about.st_uid, geteuid());
    if (S_ISDIR(about.st_mode) && about.st_mode & (S_IWGRP | S_IWOTH))
        return error_set(error, EPERM, "other users can write to data_dir %s; run chmod 700 on it",
                         path);
    return 0;
}

int process_claim_data_dir(const struct config *config, struct error *error)
{
    const char *data_dir = config->node_data_dir;
    int status = make_folders(data_dir, error);

    if (status == 0)
        status = config->data_dir_is_temporary ? check_private(data_dir, error)
                                               : check_own(data_dir, error);
    for (int attempt = 0; status == 0 && attempt < LOCK_ATTEMPTS; attempt++) {
        int fd = local_lock(data_dir, CONTROL_LOCK_NAME, error);

        if (fd >= 0)
            return fd;
        if (fd == -EWOULDBLOCK)
            usleep(LOCK_PAUSE_US);
        else
            status = fd;
    }
    if (status == 0)
        status = error_set(error, EBUSY,
                           "another node is already running in data_dir %s; stop it, or give this "
                           "one another %s",
                           data_dir, config->data_dir_is_temporary ? "port" : "data_dir");
    config_blame(config, &config->node_data_dir, error);
    return status;
}

/* The part of the starting process: exits as the daemon fares, and shows why if it fails. */
__attribute__((noreturn)) static void await_daemon(int ready_fd, int log_fd, off_t log_start)
{
    char bytes[4096];
    ssize_t length = read(ready_fd, bytes, 1);

    if (length == 1)
        _exit(EXIT_SUCCESS);
    while (log_fd >= 0 && (length = pread(log_fd, bytes, sizeof(bytes), log_start)) > 0) {
        fwrite(bytes, 1, (size_t)length, stderr);
        log_start += length;
    }
    _exit(EXIT_FAILURE);
}

int process_daemonize(const char *data_dir, bool keep_stderr, struct error *error)
{
    char log_path[PATH_MAX];
    int log_fd = -1;
    int ends[2];

    snprintf(log_path, sizeof(log_path), "%s/%s", data_dir, LOG_NAME);
    if (!keep_stderr)
        log_fd = open(log_path, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (!keep_stderr && log_fd < 0)
        return error_from_errno(error, "cannot open %s", log_path);

    off_t log_start = keep_stderr ? 0 : lseek(log_fd, 0, SEEK_END);
    int null_fd = open("/dev/null", O_RDWR | O_CLOEXEC);
    pid_t child = null_fd >= 0 && pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;

    if (child < 0)
        return error_from_errno(error, "cannot go into the background");
    if (child > 0) {
        close(ends[1]);
        await_daemon(ends[0], log_fd, log_start);
    }
    setsid();
    dup2(null_fd, STDIN_FILENO);
    dup2(null_fd, STDOUT_FILENO);
    if (!keep_stderr) {
        dup2(log_fd, STDERR_FILENO);
        close(log_fd);
    }
    close(null_fd);
    close(ends[0]);
    return ends[1];
}

void process_announce_ready(int daemon_fd)
{
    puts("weir: ready");
    fflush(stdout);
    if (daemon_fd < 0)
        return;
    if (write(daemon_fd, "", 1) != 1)
        log_debug("the process that started this one has gone");
    close(daemon_fd);
}

int process_write_pid(const char *path, struct error *error)
{
    /* It is no secret, and whoever watches the node may be another user. */
    mode_t mask = umask(S_IWGRP | S_IWOTH);
    FILE *file = fopen(path, "we");

    umask(mask);
    if (file == NULL)
        return error_from_errno(error, "-P: cannot write %s", path);
    fprintf(file, "%d\n", getpid());
    return fclose(file) == 0 ? 0 : error_from_errno(error, "-P: cannot write %s", path);
}
