/*
 * For LD_PRELOAD. While the symbolic link that FAILING_DISK_SWITCH names exists, fdatasync() fails
 * with the errno that is the link's text.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fildes)
{
    const char *path = getenv("FAILING_DISK_SWITCH");
    char number[16] = "";

    if (path == NULL || readlink(path, number, sizeof(number) - 1) <= 0)
        return (int)syscall(SYS_fdatasync, fildes);
    errno = (int)strtol(number, NULL, 10);
    return -1;
}
