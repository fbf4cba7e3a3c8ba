/*
 * One key's part in a write: what the store has for it now, and what it is to have.
 * A statement or an outcome is an edit too, with no key, that only adds to the record.
 */
#pragma once

#include "durable/keyspaces.h"
#include "journal/record.h"
#include "store/store.h"

struct edit {
    struct key key;
    const struct keyspace *keyspace;
    bool exists; /* `before` is a value that clients can see */
    struct entry before;
    const char *key_fault; /* why no row can have this key, or NULL */
    bool is_quarantined;   /* whatever it is given is dropped at once */

    struct entry after; /* all zero if the key is to have no item */
    enum change_kind kind;
    struct span bytes; /* the whole value, or what is added to it */
    const char *whole; /* the value after an append, if the caller has it */
    uint16_t definition;
    bool is_journalled;
    bool is_through; /* it goes to the database first */
};

static inline bool edit_leaves_item(const struct edit *edit)
{
    return edit->after.key_length != 0;
}
