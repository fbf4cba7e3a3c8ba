#include "base/local.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define LISTEN_BACKLOG 64

static int open_directory(const char *directory, struct error *error)
{
    int fd = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);

    return fd >= 0 ? fd : error_from_errno(error, "cannot open %s", directory);
}

static bool listen_at(int fd, int directory_fd, const char *name, const struct sockaddr_un *address)
{
    unlinkat(directory_fd, name, 0);
    /* Nobody can connect before listen(), so the mode is right before it matters. */
    return bind(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 &&
           fchmodat(directory_fd, name, S_IRUSR | S_IWUSR, 0) == 0 &&
           listen(fd, LISTEN_BACKLOG) == 0;
}

static int open_socket(const char *directory, const char *name, bool listening, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int directory_fd = open_directory(directory, error);

    if (directory_fd < 0)
        return directory_fd;
    /* sun_path holds 107 bytes, so the directory goes by its descriptor. */
    snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/%s", directory_fd, name);

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool opened =
        fd >= 0 && (listening ? listen_at(fd, directory_fd, name, &address)
                              : connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0);
    int result = opened ? fd
                        : error_from_errno(error, "cannot %s %s/%s",
                                           listening ? "listen on" : "connect to", directory, name);

    if (!opened && fd >= 0)
        close(fd);
    close(directory_fd);
    return result;
}

int local_listen(const char *directory, const char *name, struct error *error)
{
    return open_socket(directory, name, true, error);
}

int local_connect(const char *directory, const char *name, struct error *error)
{
    return open_socket(directory, name, false, error);
}

int local_lock(const char *directory, const char *name, struct error *error)
{
    int directory_fd = open_directory(directory, error);

    if (directory_fd < 0)
        return directory_fd;

    int fd = openat(directory_fd, name, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    int result = fd;

    if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) != 0) {
        result = error_from_errno(error, "cannot lock %s/%s", directory, name);
        if (fd >= 0)
            close(fd);
    }
    close(directory_fd);
    return result;
}

int local_sync_folder_of(const char *path)
{
    char copy[PATH_MAX];

    snprintf(copy, sizeof(copy), "%s", path);

    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int status = fd >= 0 && fsync(fd) == 0 ? 0 : -errno;

    if (fd >= 0)
        close(fd);
    return status;
}

int local_remove(const char *directory, const char *name, struct error *error)
{
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool is_gone = fd >= 0 && (unlinkat(fd, name, 0) == 0 ? fsync(fd) == 0 : errno == ENOENT);
    int status = is_gone ? 0 : error_from_errno(error, "cannot remove %s/%s", directory, name);

    if (fd >= 0)
        close(fd);
    return status;
}
