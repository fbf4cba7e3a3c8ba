/* A store, and the steps of a write as the commands take them. */
#pragma once

#include "store/store.h"
#include "unit/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STORE_BYTES (32 * MIB)
#define NOW_S 1000

static inline struct store *make_store(bool evicts)
{
    struct error error;
    struct store *store =
        store_create(&(struct store_settings){STORE_BYTES, 7, evicts, false}, &error);

    require(store != NULL);
    return store;
}

static inline void ignore_expiry(void *context, const struct entry *entry)
{
    (void)context;
    (void)entry;
}

struct hand {
    struct worker_counters counters;
    struct store_user user;
    char name[32];
};

static inline void hand_join(struct hand *hand, struct store *store, unsigned number)
{
    memset(&hand->counters, 0, sizeof(hand->counters));
    store_join(store, &hand->user, number, &hand->counters);
    hand->user.now_s = NOW_S;
    hand->user.pinned_expired = ignore_expiry;
}

/* It lasts until the hand's next key. */
static inline struct key hand_key(struct hand *hand, unsigned number)
{
    size_t length = (size_t)snprintf(hand->name, sizeof(hand->name), "key:%012u", number);

    return store_key(&hand->user, (struct span){hand->name, length});
}

static inline bool hand_put(struct hand *hand, unsigned number, struct entry entry,
                            const char *value)
{
    struct store_user *user = &hand->user;
    struct key key = hand_key(hand, number);
    uint64_t bytes = store_footprint(key.name.length, entry.value_length);

    if (!store_has_room(user, bytes, 1) && !store_make_room(user, bytes, 1))
        return false;
    store_lock(user, store_partition_of(key));
    entry.key_length = (uint8_t)key.name.length;
    entry.cas = store_next_cas(user, key);
    store_put(user, key, &entry, value);
    store_unlock(user, store_partition_of(key));
    store_tidy(user);
    return true;
}

static inline bool hand_get(struct hand *hand, unsigned number, struct entry *entry, char *value)
{
    struct store_user *user = &hand->user;
    struct key key = hand_key(hand, number);
    struct lead lead;
    const char *stored = NULL;

    store_prefetch_item(user, key, &lead);
    store_prefetch_value(user, key, &lead);

    enum peek peek = store_peek(user, key, &lead, entry, &stored);

    if (peek == PEEK_HIT && value != NULL)
        memcpy(value, stored, entry->value_length);
    if (peek == PEEK_MISS || (peek == PEEK_HIT && store_end_peek(&lead)))
        return peek == PEEK_HIT;
    store_lock(user, store_partition_of(key));

    bool is_found = store_find(user, key, entry) == FOUND;

    if (is_found && value != NULL)
        store_copy_value(user, entry, value);
    store_note_use(user, key, true);
    store_unlock(user, store_partition_of(key));
    return is_found;
}

static inline void hand_remove(struct hand *hand, unsigned number)
{
    struct key key = hand_key(hand, number);

    store_lock(&hand->user, store_partition_of(key));
    store_remove(&hand->user, key, 0);
    store_unlock(&hand->user, store_partition_of(key));
    store_tidy(&hand->user);
}

/* Every byte of a value follows from its stamp, which is kept as the item's flags. */
static inline void fill_value(char *value, uint32_t length, uint32_t stamp)
{
    for (uint32_t at = 0; at < length; at += 61)
        memset(value + at, (int)((stamp + at) % 251), min_u64(61, length - at));
}
