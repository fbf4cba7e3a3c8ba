#include "credentials/secret.h"

#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int read_whole(struct secret *secret, int fd, const char *path, struct error *error)
{
    struct stat about;

    if (fstat(fd, &about) != 0)
        return error_from_errno(error, "cannot read it");
    if (!S_ISREG(about.st_mode) || (uint64_t)about.st_size > SECRET_BYTES_MAX)
        return error_set(error, EINVAL, "it is not an ordinary file of at most 1M");
    if (about.st_mode & S_IWOTH)
        return error_set(error, EPERM, "every user can write to it; run chmod 600 on it");
    if (about.st_mode & S_IROTH)
        log_warning("every user can read %s; run chmod 600 on it", path);

    secret->length = (size_t)about.st_size;
    secret->bytes = malloc(secret->length + 1);

    ssize_t length = secret->bytes != NULL ? read(fd, secret->bytes, secret->length + 1) : -1;

    if (length < 0)
        return error_from_errno(error, "cannot read it");
    if (length != about.st_size)
        return error_set(error, EAGAIN, "it changed while it was read; try again");
    return 0;
}

int secret_read(struct secret *secret, const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    *secret = (struct secret){0};
    if (fd < 0)
        return error_from_errno(error, "cannot open it");

    int status = read_whole(secret, fd, path, error);

    close(fd);
    if (status != 0)
        secret_forget(secret);
    return status;
}

void secret_forget(struct secret *secret)
{
    if (secret->bytes != NULL)
        explicit_bzero(secret->bytes, secret->length);
    free(secret->bytes);
    *secret = (struct secret){0};
}
