/* A file in memory, for what takes a path. It lasts as long as the process. */
#pragma once

#include "base/util.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

struct scratch_file {
    int fd;
    char path[32];
};

static inline void scratch_file_write(struct scratch_file *file, struct span contents)
{
    if (file->path[0] == '\0') {
        file->fd = memfd_create("scratch", MFD_CLOEXEC);
        ASSERT(file->fd >= 0 && fchmod(file->fd, S_IRUSR | S_IWUSR) == 0);
        snprintf(file->path, sizeof(file->path), "/proc/self/fd/%d", file->fd);
    }
    ASSERT(ftruncate(file->fd, 0) == 0);
    ASSERT(pwrite(file->fd, contents.bytes, contents.length, 0) == (ssize_t)contents.length);
}
