#include "sim/disk.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static struct disk *disk_of(struct medium *medium)
{
    return CONTAINER_OF(medium, struct disk, medium);
}

/* Leaves equal blocks alone, so that a forked process goes on sharing them. */
static void copy(char *into, const char *from, struct extent extent)
{
    while (extent.length > 0) {
        uint64_t length = min_u64(extent.length, JOURNAL_BLOCK_BYTES);

        if (memcmp(into + extent.offset, from + extent.offset, length) != 0)
            memcpy(into + extent.offset, from + extent.offset, length);
        extent = (struct extent){extent.offset + length, extent.length - length};
    }
}

/* Each piece in which the two differ ends up in `into` as one or the other. */
static void mix(struct disk *disk, char *into, const char *other)
{
    uint64_t percent_taken = (uint64_t[]){0, 1, 50, 99, 100}[random_below(&disk->random, 5)];
    /* A word, a cache line, a sector or a page. */
    uint64_t piece = (uint64_t[]){8, 64, 512, JOURNAL_BLOCK_BYTES}[random_below(&disk->random, 4)];

    for (uint64_t block = 0; block < disk->medium.size_bytes; block += JOURNAL_BLOCK_BYTES) {
        if (memcmp(into + block, other + block, JOURNAL_BLOCK_BYTES) == 0)
            continue;
        for (uint64_t at = block; at < block + JOURNAL_BLOCK_BYTES; at += piece) {
            if (random_below(&disk->random, 100) < percent_taken)
                memcpy(into + at, other + at, piece);
        }
    }
}

static int flush(struct medium *medium, struct extent extent)
{
    struct disk *disk = disk_of(medium);

    ASSERT(extent.offset + extent.length <= medium->size_bytes);
    ASSERT(disk->flushed_count < DISK_EXTENTS_MAX);
    disk->flushed[disk->flushed_count++] = extent;
    return 0;
}

static int drain(struct medium *medium)
{
    struct disk *disk = disk_of(medium);

    if (disk->before_drain != NULL)
        disk->before_drain(disk->context);
    if (disk->drains_left > 0 && --disk->drains_left == 0) {
        mix(disk, disk->durable, medium->bytes);
        disk->is_off = true;
    }
    for (size_t i = 0; i < disk->flushed_count && !disk->is_off && !disk->lies; i++)
        copy(disk->durable, medium->bytes, disk->flushed[i]);
    disk->flushed_count = 0;
    return disk->is_off ? -EIO : 0;
}

static void forget_flushes(struct medium *medium)
{
    disk_of(medium)->flushed_count = 0;
}

struct disk *disk_create(uint64_t size_bytes, bool is_direct, uint64_t seed)
{
    struct disk *disk = calloc(1, sizeof(*disk));

    ASSERT(disk != NULL);
    disk->medium = (struct medium){
        .bytes = calloc(1, size_bytes),
        .size_bytes = size_bytes,
        .is_direct = is_direct,
        .flush = flush,
        .drain = drain,
        .close = forget_flushes,
    };
    disk->durable = calloc(1, size_bytes);
    disk->random.state = seed;
    ASSERT(disk->medium.bytes != NULL && disk->durable != NULL);
    return disk;
}

void disk_destroy(struct disk *disk)
{
    free(disk->medium.bytes);
    free(disk->durable);
    free(disk);
}

void disk_kill(struct disk *disk)
{
    if (disk->is_off)
        disk_cut_power(disk);
    else if (!disk->medium.is_direct)
        mix(disk, disk->medium.bytes, disk->durable);
    disk->drains_left = 0;
}

void disk_cut_power(struct disk *disk)
{
    if (!disk->is_off)
        mix(disk, disk->durable, disk->medium.bytes);
    copy(disk->medium.bytes, disk->durable, (struct extent){0, disk->medium.size_bytes});
    disk->is_off = false;
    disk->drains_left = 0;
}
