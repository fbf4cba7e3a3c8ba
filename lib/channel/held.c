/*
 * Open addressing, in which nothing ever moves: so a reader, or a crash, can come between any two
 * stores. A slot holds 48 bits of name, 14 of owner and 2 of state.
 */
#include "channel/held.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define MAGIC "WEIRHELD"
#define FORMAT_VERSION 1

#define NAME_SHIFT 16
#define OWNER_SHIFT 2
#define OWNER_MASK 0x3fffU
#define STATE_MASK 3U

#define SLOT_EMPTY 0
#define SLOT_VACATED (1U << OWNER_SHIFT) /* a search goes on past it */

static pthread_mutex_t writers = PTHREAD_MUTEX_INITIALIZER;

/* With its blocks reserved, a full disk cannot fail a write to the mapping. */
static struct held *map_file(int fd, struct error *error)
{
    char start[offsetof(struct held, count)] = {0};
    uint32_t version = 0;

    if (pread(fd, start, sizeof(start), 0) < 0) {
        error_from_errno(error, "cannot read it");
        return NULL;
    }
    memcpy(&version, start + offsetof(struct held, version), sizeof(version));

    bool is_ours = memcmp(start, MAGIC, strlen(MAGIC)) == 0;

    if ((version != 0 || start[0] != '\0') && !(is_ours && version <= FORMAT_VERSION)) {
        error_format(error, "it has an unknown format; use the release that wrote it");
        return NULL;
    }
    errno = posix_fallocate(fd, 0, sizeof(struct held));

    struct held *held = errno != 0
                            ? MAP_FAILED
                            : mmap(NULL, sizeof(*held), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (held != MAP_FAILED)
        return held;
    error_from_errno(error, "cannot map it");
    return NULL;
}

struct held *held_open(const char *data_dir, uint64_t new_seed, struct error *error)
{
    char path[PATH_MAX];
    struct held *held = NULL;

    snprintf(path, sizeof(path), "%s/" HELD_FILE_NAME, data_dir);

    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR);

    if (fd < 0) {
        error_from_errno(error, "cannot open it");
    } else {
        held = map_file(fd, error);
        close(fd);
    }
    if (held == NULL) {
        error_prefix(error, "%s", path);
    } else if (held->version == 0) {
        memcpy(held->magic, MAGIC, sizeof(held->magic));
        held->seed = new_seed;
        held->version = FORMAT_VERSION;
    }
    return held;
}

void held_close(struct held *held)
{
    if (held != NULL)
        munmap(held, sizeof(*held));
}

uint64_t held_name(const struct held *held, struct span key)
{
    return max_u64(XXH3_64bits_withSeed(key.bytes, key.length, held->seed) >> NAME_SHIFT, 1);
}

uint16_t held_owner(const char *database)
{
    return (uint16_t)(XXH3_64bits(database, strlen(database)) % OWNER_MASK + 1);
}

static uint16_t owner_in(uint64_t slot)
{
    return slot >> OWNER_SHIFT & OWNER_MASK;
}

static bool is_in_use(uint64_t slot)
{
    return (slot & STATE_MASK) != HELD_NOT;
}

static bool matches(uint64_t slot, uint64_t name, uint16_t owner)
{
    return slot >> NAME_SHIFT == name && (owner == HELD_ANY_OWNER || owner_in(slot) == owner);
}

enum held_state held_find(const struct held *held, uint64_t name, uint16_t owner)
{
    uint64_t state = HELD_NOT;

    for (uint64_t at = name; at < name + HELD_SLOTS; at++) {
        uint64_t slot = atomic_load(&held->slots[at % HELD_SLOTS]);

        if (slot == SLOT_EMPTY)
            break;
        if (matches(slot, name, owner))
            state = max_u64(state, slot & STATE_MASK);
    }
    return (enum held_state)state;
}

bool held_has_owner(const struct held *held, uint16_t owner)
{
    if (held_is_empty(held))
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(held->slots); i++) {
        uint64_t slot = atomic_load(&held->slots[i]);

        if (is_in_use(slot) && owner_in(slot) == owner)
            return true;
    }
    return false;
}

/* The slot that has the key, or else the first that could. */
static _Atomic uint64_t *slot_for(struct held *held, uint64_t name, uint16_t owner)
{
    _Atomic uint64_t *spare = NULL;

    for (uint64_t at = name; at < name + HELD_SLOTS; at++) {
        _Atomic uint64_t *slot = &held->slots[at % HELD_SLOTS];

        if (matches(*slot, name, owner))
            return slot;
        if (spare == NULL && !is_in_use(*slot))
            spare = slot;
        if (*slot == SLOT_EMPTY)
            break;
    }
    return spare;
}

/* No search needs the vacated slots at the end of a run. */
static void vacate(struct held *held, uint64_t at)
{
    held->slots[at] = SLOT_VACATED;
    for (; held->slots[at] == SLOT_VACATED && held->slots[(at + 1) % HELD_SLOTS] == SLOT_EMPTY;
         at = (at - 1) % HELD_SLOTS)
        held->slots[at] = SLOT_EMPTY;
}

bool held_set(struct held *held, uint64_t name, uint16_t owner, enum held_state state)
{
    ASSERT(state != HELD_NOT);
    pthread_mutex_lock(&writers);

    _Atomic uint64_t *slot = slot_for(held, name, owner);
    bool fits = slot != NULL && (is_in_use(*slot) || held->count < HELD_KEYS_MAX);

    if (fits) {
        held->count += !is_in_use(*slot);
        *slot = name << NAME_SHIFT | (uint64_t)owner << OWNER_SHIFT | state;
    }
    pthread_mutex_unlock(&writers);
    return fits;
}

void held_retain(struct held *held, held_filter *keeps, const void *context)
{
    uint32_t count = 0;

    pthread_mutex_lock(&writers);
    for (uint64_t at = 0; !held_is_empty(held) && at < HELD_SLOTS; at++) {
        uint64_t slot = held->slots[at];

        if (is_in_use(slot) && keeps(context, slot >> NAME_SHIFT, owner_in(slot)))
            count++;
        else if (is_in_use(slot))
            vacate(held, at);
    }
    held->count = count;
    pthread_mutex_unlock(&writers);
}

int held_sync(struct held *held, struct error *error)
{
    if (msync(held, sizeof(*held), MS_SYNC) != 0)
        return error_from_errno(error, "cannot sync the file \"" HELD_FILE_NAME "\" in data_dir");
    return 0;
}
