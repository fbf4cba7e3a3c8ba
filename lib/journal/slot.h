/* The slot of a key, which is the unit that a cluster assigns to a node. */
#pragma once

#include "base/util.h"

#include <string.h>
#include <zlib.h>

#define SLOT_COUNT 1024

/* Hashes the part in {braces}, or else the whole key, as libmemcached's CRC hash does. */
static inline uint16_t slot_of_key(struct span key)
{
    const char *open = memchr(key.bytes, '{', key.length);
    const char *close = open ? memchr(open, '}', (size_t)(key.bytes + key.length - open)) : NULL;

    if (close != NULL && close > open + 1)
        key = (struct span){open + 1, (size_t)(close - open - 1)};
    return (crc32_z(0, (const Bytef *)key.bytes, key.length) >> 16) & (SLOT_COUNT - 1);
}
