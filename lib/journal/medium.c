#include "journal/medium.h"

#include "base/local.h"
#include "journal/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Larger writes make larger page cache folios, and a sync writes a dirty folio whole. */
#define ZEROS_BYTES (16 * KIB)

struct file_medium {
    struct medium medium;
    int fd;
    struct mapping mapping; /* kept only on persistent memory */
    pmem2_flush_fn flush_lines;
    pmem2_drain_fn fence;
};

static struct file_medium *file_of(struct medium *medium)
{
    return CONTAINER_OF(medium, struct file_medium, medium);
}

/* Moves all of `extent` between `bytes` and the file. */
static int transfer(int fd, char *bytes, struct extent extent, bool writing)
{
    while (extent.length > 0) {
        ssize_t moved = writing ? pwrite(fd, bytes, extent.length, (off_t)extent.offset)
                                : pread(fd, bytes, extent.length, (off_t)extent.offset);

        if (moved == 0)
            errno = EIO;
        if (moved <= 0 && errno != EINTR)
            return -errno;
        if (moved > 0) {
            bytes += moved;
            extent = (struct extent){extent.offset + (size_t)moved, extent.length - (size_t)moved};
        }
    }
    return 0;
}

static int flush_file(struct medium *medium, struct extent extent)
{
    return transfer(file_of(medium)->fd, medium->bytes + extent.offset, extent, true);
}

static int drain_file(struct medium *medium)
{
    return fdatasync(file_of(medium)->fd) == 0 ? 0 : -errno;
}

static int flush_lines(struct medium *medium, struct extent extent)
{
    file_of(medium)->flush_lines(medium->bytes + extent.offset, extent.length);
    return 0;
}

static int drain_lines(struct medium *medium)
{
    file_of(medium)->fence();
    return 0;
}

static void close_medium(struct medium *medium)
{
    struct file_medium *file = file_of(medium);

    if (!medium->is_direct && medium->bytes != NULL)
        munmap(medium->bytes, medium->size_bytes);
    mapping_close(&file->mapping);
    if (file->fd >= 0)
        close(file->fd);
    free(file);
}

/*
 * The size is set first, so that a crash leaves a blank file of the right size. Real zeros follow:
 * blocks that were only reserved would cost every later sync a metadata write.
 */
static int allocate_file(int fd, const char *path, uint64_t size_bytes, struct error *error)
{
    static char zeros[ZEROS_BYTES];
    int status = ftruncate(fd, (off_t)size_bytes) == 0 ? 0 : -errno;

    for (uint64_t offset = 0; status == 0 && offset < size_bytes; offset += sizeof(zeros))
        status = transfer(fd, zeros, (struct extent){offset, sizeof(zeros)}, true);
    if (status == 0)
        status = fsync(fd) == 0 ? local_sync_folder_of(path) : -errno;
    if (status == 0)
        return 0;

    bool emptied = ftruncate(fd, 0) == 0;

    errno = -status;
    return error_from_errno(error, "cannot allocate its %" PRIu64 " bytes (journal.size)%s",
                            size_bytes, emptied ? "" : ", nor give them back");
}

bool medium_is_dax_path(const char *path)
{
    return strncmp(path, "/dev/dax", strlen("/dev/dax")) == 0;
}

static int open_file(struct file_medium *file, const char *path, uint64_t size_bytes,
                     struct error *error)
{
    /* A mistyped device must not become a file in /dev, which is memory. */
    int create = medium_is_dax_path(path) ? 0 : O_CREAT;
    struct stat about;

    file->fd = open(path, O_RDWR | O_CLOEXEC | create, S_IRUSR | S_IWUSR);
    if (file->fd < 0 || fstat(file->fd, &about) != 0)
        return error_from_errno(error, "cannot open it");
    if (flock(file->fd, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK
                   ? error_set(error, EBUSY, "another node is using it; check journal.path")
                   : error_from_errno(error, "cannot lock it");
    if (S_ISREG(about.st_mode) && about.st_size == 0)
        return allocate_file(file->fd, path, round_up(size_bytes, JOURNAL_SEGMENT_BYTES), error);
    if (S_ISREG(about.st_mode) && (uint64_t)about.st_size <= JOURNAL_HEADER_BYTES)
        return error_set(error, EINVAL,
                         "unknown format: at %jd bytes it is not a Weir journal, or one that is "
                         "damaged; check journal.path",
                         (intmax_t)about.st_size);
    return 0;
}

static void use_cache_lines(struct file_medium *file)
{
    file->flush_lines = pmem2_get_flush_fn(file->mapping.map);
    file->fence = pmem2_get_drain_fn(file->mapping.map);
    file->medium.bytes = file->mapping.bytes;
    file->medium.is_direct = true;
    file->medium.flush = flush_lines;
    file->medium.drain = drain_lines;
    /* Faults are taken now rather than by workers. A kernel without this advice does it lazily. */
    madvise(file->medium.bytes, file->medium.size_bytes, MADV_POPULATE_WRITE);
}

static int use_file(struct file_medium *file, struct error *error)
{
    struct medium *medium = &file->medium;
    void *copy =
        mmap(NULL, medium->size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (copy == MAP_FAILED)
        return error_from_errno(error, "cannot hold a copy of it in memory; lower journal.size");
    mapping_close(&file->mapping);
    madvise(copy, medium->size_bytes, MADV_HUGEPAGE);
    medium->bytes = copy;
    medium->flush = flush_file;
    medium->drain = drain_file;
    if (transfer(file->fd, copy, (struct extent){0, medium->size_bytes}, false) != 0)
        return error_from_errno(error, "cannot read it");
    return 0;
}

/* Memory on a CXL card or in a processor's package makes DAX devices too. */
static bool is_plain_memory(dev_t device)
{
    char link[64];
    char place[PATH_MAX];

    snprintf(link, sizeof(link), "/sys/dev/char/%u:%u", major(device), minor(device));
    return realpath(link, place) != NULL && strstr(place, "/ndbus") == NULL;
}

static const char *why_volatile(const struct file_medium *file)
{
    struct statfs filesystem;
    struct stat about;

    if (fstat(file->fd, &about) == 0 && S_ISCHR(about.st_mode))
        return is_plain_memory(about.st_rdev) ? "it is a DAX device that is on no NVDIMM" : NULL;
    if (fstatfs(file->fd, &filesystem) == 0 &&
        (filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == (long)RAMFS_MAGIC ||
         filesystem.f_type == (long)HUGETLBFS_MAGIC))
        return "its file system is in memory";
    if (file->medium.is_direct && getenv("PMEM2_FORCE_GRANULARITY") != NULL)
        return "PMEM2_FORCE_GRANULARITY is set";
    return NULL;
}

struct medium *medium_open(const char *path, uint64_t size_bytes, struct error *error)
{
    struct file_medium *file = calloc(1, sizeof(*file));

    if (file == NULL) {
        error_from_errno(error, "cannot open it");
        return NULL;
    }
    file->medium.close = close_medium;

    int status = open_file(file, path, size_bytes, error);

    if (status == 0)
        status = mapping_open(&file->mapping, file->fd, true, error);
    file->medium.size_bytes = file->mapping.size_bytes;
    if (status == 0 && file->mapping.is_persistent_memory)
        use_cache_lines(file);
    else if (status == 0)
        status = use_file(file, error);
    if (status != 0) {
        close_medium(&file->medium);
        return NULL;
    }
    file->medium.volatile_because = why_volatile(file);
    return &file->medium;
}

int medium_persist(struct medium *medium, struct extent extent, struct error *error)
{
    int status = medium->flush(medium, extent);

    errno = -(status == 0 ? medium->drain(medium) : status);
    return errno == 0 ? 0 : error_from_errno(error, "cannot write to it");
}

/* The first block goes first, so that what is half erased cannot pass for a journal. */
int medium_erase(struct medium *medium, struct error *error)
{
    memset(medium->bytes, 0, JOURNAL_BLOCK_BYTES);

    int status = medium_persist(medium, (struct extent){0, JOURNAL_BLOCK_BYTES}, error);

    if (status != 0)
        return status;
    memset(medium->bytes, 0, medium->size_bytes);
    return medium_persist(medium, (struct extent){0, medium->size_bytes}, error);
}
