/* A table from hashes to pointers, any number for each. Nothing is ever taken out. */
#pragma once

#include "base/util.h"

/* It starts as zeros. */
struct mongo_map {
    struct mongo_link *links;
    size_t *heads; /* these and `next` count links from 1 */
    size_t count;
    size_t capacity;
};

void mongo_map_add(struct mongo_map *map, uint64_t hash, void *item);

/* The next item with this hash, newest first, or NULL. `*place` is 0 at first. */
void *mongo_map_next(const struct mongo_map *map, uint64_t hash, size_t *place);

void mongo_map_free(struct mongo_map *map);
