#include "durable/annex.h"

#include <stdlib.h>
#include <string.h>

#define VALUE_BYTES_MIN 512
#define CAS_OF_ANNEX (UINT64_C(1) << 63) /* no clock gets this far, and no address */

struct annex *annex_of(const struct entry *stored)
{
    if (stored->item == NULL || !(stored->cas & CAS_OF_ANNEX))
        return NULL;
    return (struct annex *)(uintptr_t)(stored->cas & ~CAS_OF_ANNEX);
}

struct annex *annex_create(struct list *all, const struct store_user *user, struct key key,
                           const struct entry *stored, size_t length)
{
    uint32_t capacity = stored->value_length / 4;
    bool is_worthwhile = stored->value_length >= VALUE_BYTES_MIN && length <= capacity;
    struct annex *annex = is_worthwhile ? malloc(sizeof(*annex) + capacity) : NULL;
    struct entry marked = *stored;

    if (annex == NULL)
        return NULL;
    *annex = (struct annex){.key = key, .entry = *stored, .capacity = capacity};
    list_append(all, &annex->all);
    marked.cas = CAS_OF_ANNEX | (uintptr_t)annex;
    store_amend(user, &marked);
    return annex;
}

char *annex_extend(struct annex *annex, size_t length, bool goes_first)
{
    if (length > annex->capacity - annex->appended - annex->prepended)
        return NULL;
    if (goes_first) {
        annex->prepended += (uint32_t)length;
        return annex->bytes + annex->capacity - annex->prepended;
    }
    annex->appended += (uint32_t)length;
    return annex->bytes + annex->appended - length;
}

void annex_copy_value(const struct store_user *user, const struct entry *stored, char *value)
{
    const struct annex *annex = annex_of(stored);

    if (annex != NULL) {
        value = mempcpy(value, annex->bytes + annex->capacity - annex->prepended, annex->prepended);
        memcpy(value + stored->value_length, annex->bytes, annex->appended);
    }
    store_copy_value(user, stored, value);
}

void annex_destroy(struct annex *annex)
{
    if (annex != NULL)
        list_remove(&annex->all);
    free(annex);
}
