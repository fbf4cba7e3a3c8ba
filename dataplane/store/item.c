#include "store/item.h"

#include "store/heap.h"
#include "store/index.h"

_Static_assert(sizeof(struct item) == 16, "it counts in every item's size");
_Static_assert(SEGMENT_BYTES % (CHUNK_BYTES + sizeof(struct item)) < KIB, "chunks pack well");

static uint32_t chunk_count(uint64_t value_length)
{
    return (uint32_t)((value_length + CHUNK_BYTES - 1) / CHUNK_BYTES);
}

uint64_t store_footprint(size_t key_length, size_t value_length)
{
    uint64_t bytes = sizeof(struct item) + sizeof(struct item_extra) + sizeof(struct item_log) +
                     round_up(key_length + value_length, REF_BYTES) + INDEX_BYTES_PER_KEY;

    if (value_length > ITEM_INLINE_BYTES_MAX)
        bytes += (chunk_count(value_length) + 1) * (sizeof(struct item) + REF_BYTES);
    return bytes;
}

static void set_shape(struct item *item, struct shape shape)
{
    __atomic_store(&item->shape, &shape, __ATOMIC_RELAXED);
}

static uint8_t marks_of(const struct entry *entry)
{
    return (uint8_t)((entry->stale ? ITEM_STALE : 0) | (entry->won ? ITEM_WON : 0));
}

static struct shape shape_of(const struct entry *entry)
{
    struct shape shape = {.key_length = entry->key_length, .bits = entry->kind | marks_of(entry)};
    uint64_t body_length = entry->value_length;

    if (entry->flags != 0 || entry->accessed_s != 0)
        shape.bits |= ITEM_EXTRA;
    if (entry->lsn != 0)
        shape.bits |= ITEM_LOGGED;
    if (body_length > ITEM_INLINE_BYTES_MAX) {
        shape.bits |= ITEM_CHUNKED;
        body_length = sizeof(struct chunk_table) + chunk_count(body_length) * sizeof(uint64_t);
    }
    ASSERT(body_length <= UINT16_MAX);
    shape.body_length = (uint16_t)body_length;
    return shape;
}

static void write_attributes(struct store *store, struct item *item, struct shape shape,
                             const struct entry *entry)
{
    item->cas = entry->cas;
    item->expires_s = entry->expires_s;
    set_shape(item, shape);
    if (shape.bits & ITEM_EXTRA)
        *(struct item_extra *)(item + 1) = (struct item_extra){entry->flags, entry->accessed_s};
    if (shape.bits & ITEM_LOGGED)
        *(struct item_log *)((char *)item + shape_log_offset(shape)) =
            (struct item_log){entry->lsn, entry->base_lsn, entry->base_bytes, entry->hold};
    heap_note_lapse(segment_of(store, item), entry->expires_s);
}

static struct item *allocate(struct store_user *user, enum queue queue, struct shape shape)
{
    counter_add(&user->counters->bytes, shape_bytes(shape));
    return heap_allocate(user, queue, shape_bytes(shape));
}

static void release(const struct store_user *user, struct item *item)
{
    struct shape shape = item_shape(item);

    counter_subtract(&user->counters->bytes, shape_bytes(shape));
    atomic_fetch_add_explicit(&segment_of(user->store, item)->dead_bytes, shape_bytes(shape),
                              memory_order_relaxed);
    /* Last, and released: whoever sees the mark may reuse the segment without taking the lock. */
    shape.bits |= ITEM_DEAD;
    __atomic_store(&item->shape, &shape, __ATOMIC_RELEASE);
}

static void write_chunks(struct store_user *user, enum queue queue, uint64_t owner_hash,
                         struct chunk_table *table, struct span value)
{
    table->value_length = value.length;
    for (uint32_t i = 0; i < chunk_count(value.length); i++) {
        size_t offset = (size_t)i * CHUNK_BYTES;
        struct shape shape = {
            .body_length = (uint16_t)min_u64(CHUNK_BYTES, value.length - offset),
        };
        struct item *chunk = allocate(user, queue, shape);

        *chunk = (struct item){.owner_hash = owner_hash, .chunk_index = i, .shape = shape};
        memcpy(chunk + 1, value.bytes + offset, shape.body_length);
        heap_note_lapse(segment_of(user->store, chunk), 0);
        table->refs[i] = store_ref_of(user->store, chunk);
    }
}

struct item *item_create(struct store_user *user, enum queue queue, struct key key,
                         const struct entry *entry, const char *value)
{
    struct shape shape = shape_of(entry);
    struct item *item = allocate(user, queue, shape);

    write_attributes(user->store, item, shape, entry);
    memcpy((char *)item + shape_key_offset(shape), key.name.bytes, key.name.length);
    if (shape.bits & ITEM_CHUNKED)
        write_chunks(user, queue, key.hash, item_body(item, shape),
                     (struct span){value, entry->value_length});
    else if (entry->value_length > 0)
        memcpy(item_body(item, shape), value, entry->value_length);
    return item;
}

bool item_overwrite(const struct store_user *user, struct item *item, const struct entry *entry,
                    const char *value)
{
    struct shape old = item_shape(item);
    struct shape shape = shape_of(entry);

    if ((old.bits | shape.bits) & ITEM_CHUNKED || shape_bytes(old) != shape_bytes(shape) ||
        shape_key_offset(old) != shape_key_offset(shape))
        return false;
    write_attributes(user->store, item, shape, entry);
    if (entry->value_length > 0)
        memcpy(item_body(item, shape), value, entry->value_length);
    return true;
}

void store_amend(const struct store_user *user, const struct entry *entry)
{
    struct item *item = (struct item *)entry->item;
    struct shape shape = item_shape(item);

    ASSERT((shape_of(entry).bits & ~shape.bits & (ITEM_EXTRA | ITEM_LOGGED)) == 0);
    shape.bits = (uint8_t)((shape.bits & ~(ITEM_STALE | ITEM_WON)) | marks_of(entry));
    write_attributes(user->store, item, shape, entry);
}

void store_copy_value(const struct store_user *user, const struct entry *entry, char *value)
{
    struct shape shape = item_shape(entry->item);

    if (!(shape.bits & ITEM_CHUNKED)) {
        memcpy(value, item_body(entry->item, shape), shape.body_length);
        return;
    }

    const struct chunk_table *table = item_body(entry->item, shape);

    for (uint32_t i = 0; i < chunk_count(table->value_length); i++) {
        const struct item *chunk = store_at(user->store, table->refs[i]);

        value = mempcpy(value, chunk + 1, item_shape(chunk).body_length);
    }
}

struct item *item_move(struct store_user *user, struct item *item, enum queue queue)
{
    struct shape shape = item_shape(item);
    struct item *moved = allocate(user, queue, shape);

    memcpy(moved, item, shape_bytes(shape));
    heap_note_lapse(segment_of(user->store, moved), shape_is_chunk(shape) ? 0 : item->expires_s);
    counter_add(&user->counters->bytes_moved, shape_bytes(shape));
    release(user, item);
    return moved;
}

void item_destroy(const struct store_user *user, struct item *item)
{
    struct shape shape = item_shape(item);

    if (shape.bits & ITEM_CHUNKED) {
        const struct chunk_table *table = item_body(item, shape);

        for (uint32_t i = 0; i < chunk_count(table->value_length); i++)
            release(user, store_at(user->store, table->refs[i]));
    }
    release(user, item);
}
