/* A file or a DAX device, mapped by libpmem2. */
#pragma once

#include "base/error.h"

#include <libpmem2.h>

struct mapping {
    struct pmem2_map *map;
    char *bytes;
    uint64_t size_bytes;
    bool is_persistent_memory; /* flushing cache lines is enough */
};

int mapping_open(struct mapping *mapping, int fd, bool writable, struct error *error);
int mapping_open_to_read(struct mapping *mapping, const char *path, struct error *error);
void mapping_close(struct mapping *mapping);
