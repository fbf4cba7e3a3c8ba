/*
 * For replay: what appends and prepends have added to a long value, kept beside the store. Copying
 * the value for each would take time that grows with the square of their number. An annex holds up
 * to a quarter of its value's length, so copying costs a few times what was added.
 *
 * While an item has an annex, its CAS names that, and its other attributes are out of date.
 */
#pragma once

#include "base/list.h"
#include "store/store.h"

struct annex {
    struct list all;
    struct key key;
    struct entry entry; /* of the whole value */
    uint32_t capacity;
    uint32_t appended;  /* at the start of `bytes` */
    uint32_t prepended; /* at their end */
    char bytes[];
};

/* These need the key's lock. `stored` is as store_find() gave it. */

struct annex *annex_of(const struct entry *stored);

/*
 * Returns NULL if the value is short enough to copy, if `length` would not fit, or without memory.
 */
struct annex *annex_create(struct list *all, const struct store_user *user, struct key key,
                           const struct entry *stored, size_t length);

/* Returns where `length` more bytes go, or NULL if they do not fit. */
char *annex_extend(struct annex *annex, size_t length, bool goes_first);

/* Copies the whole value, whether it has an annex or not. */
void annex_copy_value(const struct store_user *user, const struct entry *stored, char *value);

/* Its item must be replaced or removed too. */
void annex_destroy(struct annex *annex);
