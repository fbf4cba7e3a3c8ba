#include "session/witness.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAGIC "WEIRVALD"
#define FORMAT_VERSION 1

static struct witness *map_file(int fd, uint32_t capacity, struct error *error)
{
    static const struct witness blank;
    struct witness found = {0};

    if (pread(fd, &found, sizeof(found), 0) < 0) {
        error_from_errno(error, "cannot read it");
        return NULL;
    }
    if (memcmp(&found, &blank, sizeof(found)) != 0 &&
        (memcmp(found.magic, MAGIC, sizeof(found.magic)) != 0 || found.version != FORMAT_VERSION)) {
        error_format(error, "it has an unknown format; remove it once session.quarantine has "
                            "passed since the node stopped");
        return NULL;
    }

    /* With its blocks reserved, a full disk cannot fail a write to the mapping. */
    memcpy(found.magic, MAGIC, sizeof(found.magic));
    found.version = FORMAT_VERSION;
    found.capacity = (uint32_t)max_u64(capacity, found.capacity);
    errno = posix_fallocate(fd, 0, (off_t)witness_bytes(found.capacity));
    if (errno != 0 || pwrite(fd, &found, sizeof(found), 0) != sizeof(found)) {
        error_from_errno(error, "cannot write it");
        return NULL;
    }

    struct witness *witness =
        mmap(NULL, witness_bytes(found.capacity), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (witness != MAP_FAILED)
        return witness;
    error_from_errno(error, "cannot map it");
    return NULL;
}

static bool is_empty(const struct witness *witness)
{
    for (uint32_t i = 0; i < witness->capacity; i++) {
        if (witness->hashes[i] != 0)
            return false;
    }
    return true;
}

struct witness *witness_open(const char *data_dir, uint32_t capacity, uint64_t new_seed,
                             struct error *error)
{
    char path[PATH_MAX];
    struct witness *witness = NULL;

    snprintf(path, sizeof(path), "%s/" WITNESS_FILE_NAME, data_dir);

    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR);

    if (fd < 0) {
        error_from_errno(error, "cannot open it");
    } else {
        witness = map_file(fd, capacity, error);
        close(fd);
    }
    if (witness == NULL)
        error_prefix(error, "%s", path);
    else if (is_empty(witness))
        witness->hash_seed = new_seed;
    return witness;
}
