/*
 * An item in a segment:
 *
 *     struct item   [struct item_extra]   [struct item_log]   key   body
 *
 * The body is the value, or for a long value a `struct chunk_table`. A chunk is a `struct item`
 * with no key. An item's size and key never change, so a segment can be walked without locks.
 */
#pragma once

#include "base/bytes.h"
#include "store/layout.h"

#define ITEM_INLINE_BYTES_MAX (16 * KIB)
#define CHUNK_BYTES UINT32_C(17456) /* with their headers, fifteen fill a segment */

enum item_bit {
    ITEM_KIND = 3,
    ITEM_DEAD = 1 << 2,
    ITEM_CHUNKED = 1 << 3,
    ITEM_EXTRA = 1 << 4,
    ITEM_LOGGED = 1 << 5,
    ITEM_STALE = 1 << 6,
    ITEM_WON = 1 << 7,
};

struct shape {
    _Alignas(uint32_t) uint16_t body_length;
    uint8_t key_length;
    uint8_t bits;
};

struct item {
    union {
        uint64_t cas;
        uint64_t owner_hash; /* of a chunk */
    };
    union {
        uint32_t expires_s;
        uint32_t chunk_index;
    };
    struct shape shape; /* read and written as one word */
};

struct item_extra {
    uint32_t flags;
    uint32_t accessed_s;
};

struct item_log {
    uint64_t lsn;
    uint64_t base_lsn;
    uint32_t base_bytes;
    uint8_t hold;
};

/* It follows the key, at the next whole word. */
struct chunk_table {
    uint64_t value_length;
    uint64_t refs[];
};

/* The most bytes that any shape can claim, even one that a racing reader saw. */
#define ITEM_REACH_BYTES (65 * KIB)

static inline struct shape item_shape(const struct item *item)
{
    struct shape shape;

    __atomic_load(&item->shape, &shape, __ATOMIC_RELAXED);
    return shape;
}

static inline bool shape_is_chunk(struct shape shape)
{
    return shape.key_length == 0;
}

static inline size_t shape_log_offset(struct shape shape)
{
    return sizeof(struct item) + (shape.bits & ITEM_EXTRA ? sizeof(struct item_extra) : 0);
}

static inline size_t shape_key_offset(struct shape shape)
{
    return shape_log_offset(shape) + (shape.bits & ITEM_LOGGED ? sizeof(struct item_log) : 0);
}

static inline size_t shape_body_offset(struct shape shape)
{
    size_t offset = shape_key_offset(shape) + shape.key_length;

    return shape.bits & ITEM_CHUNKED ? round_up(offset, REF_BYTES) : offset;
}

static inline uint32_t shape_bytes(struct shape shape)
{
    return (uint32_t)round_up(shape_body_offset(shape) + shape.body_length, REF_BYTES);
}

static inline struct span item_key(const struct item *item, struct shape shape)
{
    return (struct span){(const char *)item + shape_key_offset(shape), shape.key_length};
}

static inline bool item_has_key(const struct item *item, struct shape shape, struct span name)
{
    return shape.key_length == name.length &&
           bytes_equal(item_key(item, shape).bytes, name.bytes, name.length);
}

static inline void *item_body(const struct item *item, struct shape shape)
{
    return (char *)item + shape_body_offset(shape);
}

static inline void item_read(const struct item *item, struct shape shape, struct entry *entry)
{
    *entry = (struct entry){
        .item = item,
        .cas = item->cas,
        .value_length = shape.body_length,
        .expires_s = item->expires_s,
        .key_length = shape.key_length,
        .kind = shape.bits & ITEM_KIND,
        .stale = shape.bits & ITEM_STALE,
        .won = shape.bits & ITEM_WON,
    };
    if (shape.bits & ITEM_EXTRA) {
        const struct item_extra *extra = (const struct item_extra *)(item + 1);

        entry->flags = extra->flags;
        entry->accessed_s = extra->accessed_s;
    }
    if (shape.bits & ITEM_LOGGED) {
        const struct item_log *log = (const void *)((const char *)item + shape_log_offset(shape));

        entry->lsn = log->lsn;
        entry->base_lsn = log->base_lsn;
        entry->base_bytes = log->base_bytes;
        entry->hold = log->hold;
    }
    if (shape.bits & ITEM_CHUNKED)
        entry->value_length =
            (uint32_t)((const struct chunk_table *)item_body(item, shape))->value_length;
}

/* FOUND, or why the item no longer counts. */
static inline enum finding item_judge(const struct store_user *user,
                                      const struct partition *partition, const struct entry *entry)
{
    if (entry_is_pending(entry, user))
        return FOUND;
    if (entry->expires_s != 0 && entry->expires_s <= user->now_s)
        return FOUND_EXPIRED;
    if (entry->cas <= partition->flushed_cas && entry->hold != HOLD_PINNED)
        return FOUND_FLUSHED;
    return entry->kind == ENTRY_TOMBSTONE || entry->kind == ENTRY_GUARD ? FOUND_NOTHING : FOUND;
}

/* These need the key's lock, and room if they allocate. None touches the index. */

struct item *item_create(struct store_user *user, enum queue queue, struct key key,
                         const struct entry *entry, const char *value);

/* Returns false, and changes nothing, unless the new item fits the old one's place exactly. */
bool item_overwrite(const struct store_user *user, struct item *item, const struct entry *entry,
                    const char *value);

/* Moves an item or a chunk, but not the chunks that it names. */
struct item *item_move(struct store_user *user, struct item *item, enum queue queue);

void item_destroy(const struct store_user *user, struct item *item);
