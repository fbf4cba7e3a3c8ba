#include "port/dpdk_guestbook_file.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define FORMAT "weir clients 1\n"

struct guestbook_header {
    char format[sizeof(FORMAT)];
    uint64_t server;
};

static uint64_t next_slot(const struct guestbook_file *file, uint64_t slot)
{
    return (slot + 1) & (file->slot_count - 1);
}

static uint64_t home_of(const struct guestbook_file *file, uint64_t key)
{
    return random_next(&(struct random){key}) & (file->slot_count - 1);
}

/* The slot that holds the key, or the free one that would. */
static uint64_t find(const struct guestbook_file *file, uint64_t key)
{
    uint64_t slot = home_of(file, key);

    while (file->slots[slot] != 0 && file->slots[slot] != key)
        slot = next_slot(file, slot);
    return slot;
}

void guestbook_file_add(struct guestbook_file *file, uint64_t key)
{
    uint64_t slot = find(file, key);

    if (file->slots[slot] == 0 && file->count < file->slot_count / 4 * 3) {
        file->slots[slot] = key;
        file->count++;
    }
}

/* Later keys move back over the hole. A crash on the way leaves one of them twice, never none. */
void guestbook_file_remove(struct guestbook_file *file, uint64_t key)
{
    uint64_t mask = file->slot_count - 1;
    uint64_t hole = find(file, key);

    if (file->slots[hole] == 0)
        return;
    for (uint64_t at = next_slot(file, hole); file->slots[at] != 0; at = next_slot(file, at)) {
        if (((at - home_of(file, file->slots[at])) & mask) >= ((at - hole) & mask)) {
            file->slots[hole] = file->slots[at];
            hole = at;
        }
    }
    file->slots[hole] = 0;
    file->count--;
}

static int inherit(struct guestbook_file *file, FILE *stream, uint64_t server, struct error *error)
{
    struct guestbook_header header;
    uint64_t key;

    /* A crash between sizing the file and writing its header leaves zeros. */
    if (fread(&header, sizeof(header), 1, stream) != 1 || header.format[0] == '\0')
        return 0;
    if (memcmp(header.format, FORMAT, sizeof(FORMAT)) != 0)
        return error_set(error, EINVAL, "%s has an unknown format; remove it", file->path);
    file->inherited = calloc(file->slot_count, sizeof(key));
    if (file->inherited == NULL)
        return error_from_errno(error, "cannot read %s", file->path);
    while (header.server == server && file->inherited_count < file->slot_count &&
           fread(&key, sizeof(key), 1, stream) == 1) {
        if (key != 0)
            file->inherited[file->inherited_count++] = key;
    }
    return 0;
}

static size_t file_bytes(const struct guestbook_file *file)
{
    return sizeof(struct guestbook_header) + file->slot_count * sizeof(*file->slots);
}

static int map_afresh(struct guestbook_file *file, int fd, uint64_t server, struct error *error)
{
    /* Allocated now, since a full disk would later be a SIGBUS. */
    if (ftruncate(fd, 0) < 0 || (errno = posix_fallocate(fd, 0, (off_t)file_bytes(file))) != 0)
        return error_from_errno(error, "cannot make room in %s", file->path);

    void *bytes = mmap(NULL, file_bytes(file), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (bytes == MAP_FAILED)
        return error_from_errno(error, "cannot map %s", file->path);
    file->header = bytes;
    *file->header = (struct guestbook_header){FORMAT, server};
    file->slots = (uint64_t *)(file->header + 1);
    for (uint64_t i = 0; i < file->inherited_count; i++)
        guestbook_file_add(file, file->inherited[i]);
    return 0;
}

int guestbook_file_open(struct guestbook_file *file, const char *directory, uint64_t server,
                        uint32_t keys_max, struct error *error)
{
    *file = (struct guestbook_file){.slot_count = 1024};
    while (file->slot_count < 2 * (uint64_t)keys_max)
        file->slot_count *= 2;
    if (asprintf(&file->path, "%s/" GUESTBOOK_FILE_NAME, directory) < 0)
        return error_set(error, ENOMEM, "out of memory");

    FILE *stream = fopen(file->path, "a+e");
    int result = stream != NULL ? inherit(file, stream, server, error)
                                : error_from_errno(error, "cannot open %s", file->path);

    if (result == 0)
        result = map_afresh(file, fileno(stream), server, error);
    if (stream != NULL)
        fclose(stream);
    if (result < 0)
        guestbook_file_close(file);
    return result;
}

void guestbook_file_close(struct guestbook_file *file)
{
    if (file->header != NULL) {
        munmap(file->header, file_bytes(file));
        if (file->count == 0)
            unlink(file->path);
    }
    free(file->inherited);
    free(file->path);
}
