/* One key's part in a write: what the store has for it now, and what it is to have. */
#pragma once

#include "durable/keyspaces.h"
#include "journal/record.h"
#include "store/store.h"

struct edit {
    struct key key;
    const struct keyspace *keyspace;
    bool exists; /* `before` is a value that clients can see */
    struct entry before;

    struct entry after; /* all zero if the key is to have no item */
    enum change_kind kind;
    struct span bytes; /* the whole value, or what is added to it */
    bool is_journalled;
};

static inline bool edit_leaves_item(const struct edit *edit)
{
    return edit->after.key_length != 0;
}
