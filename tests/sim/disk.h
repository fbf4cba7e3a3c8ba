/* A journal's medium that can lose power. What was not drained is kept, dropped or torn. */
#pragma once

#include "base/random.h"
#include "journal/medium.h"

#define DISK_EXTENTS_MAX 4096

struct disk {
    struct medium medium;
    char *durable;
    struct random random;
    size_t flushed_count;
    struct extent flushed[DISK_EXTENTS_MAX];

    uint64_t drains_left; /* the power fails in the middle of the last; 0 for never */
    bool is_off;
    bool lies; /* a planted fault: draining makes nothing durable */

    void (*before_drain)(void *context);
    void *context;
};

struct disk *disk_create(uint64_t size_bytes, bool is_direct, uint64_t seed);
void disk_destroy(struct disk *disk);

/* The process dies. Some of what it wrote stays readable without being durable. */
void disk_kill(struct disk *disk);

/* What is readable afterwards is durable. */
void disk_cut_power(struct disk *disk);
