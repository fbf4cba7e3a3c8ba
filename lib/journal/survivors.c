#include "journal/survivors.h"

#include "base/array.h"

#include <errno.h>
#include <string.h>

/* A put or a delete. A snapshot is in the log's order, so a later one has a higher address. */
struct base {
    struct span key;
    bool is_put;
};

static int compare_keys(const void *a, const void *b)
{
    const struct span *left = a;
    const struct span *right = b;

    if (left->length != right->length)
        return left->length < right->length ? -1 : 1;
    return memcmp(left->bytes, right->bytes, left->length);
}

static int compare_bases(const void *a, const void *b)
{
    const struct base *left = a;
    const struct base *right = b;
    int order = compare_keys(&left->key, &right->key);

    return order != 0 ? order : left->key.bytes < right->key.bytes ? -1 : 1;
}

static bool gather_bases(const struct snapshot *snapshot, struct base **bases, size_t *count)
{
    size_t capacity = 0;

    SNAPSHOT_EACH (record, snapshot) {
        struct change_cursor cursor = record_changes(record);

        for (struct change change; record_next_change(&cursor, &change);) {
            if (change.definition != DEFINITION_PINNED || change.kind > CHANGE_DELETE)
                continue;
            if (!ARRAY_RESERVE(*bases, capacity, *count + 1))
                return false;
            (*bases)[(*count)++] = (struct base){change.key, change.kind == CHANGE_PUT};
        }
    }
    return true;
}

int survivors_find(struct survivors *survivors, const struct snapshot *snapshot,
                   struct error *error)
{
    struct base *bases = NULL;
    size_t count = 0;
    bool has_all = gather_bases(snapshot, &bases, &count);

    *survivors =
        (struct survivors){.keys = has_all ? calloc(count + 1, sizeof(struct span)) : NULL};
    if (survivors->keys != NULL && count > 0)
        qsort(bases, count, sizeof(*bases), compare_bases);
    for (size_t i = 0; survivors->keys != NULL && i < count; i++) {
        bool is_last = i + 1 == count || compare_keys(&bases[i].key, &bases[i + 1].key) != 0;

        if (is_last && bases[i].is_put)
            survivors->keys[survivors->count++] = bases[i].key;
    }
    free(bases);
    return survivors->keys != NULL ? 0 : error_no_memory(error);
}

void survivors_free(struct survivors *survivors)
{
    free(survivors->keys);
}

bool survivors_include(const struct survivors *survivors, const struct change *change)
{
    if (!change_is_to_pinned_item(change))
        return change->kind == CHANGE_OUTCOMES;

    const struct span *put =
        bsearch(&change->key, survivors->keys, survivors->count, sizeof(*put), compare_keys);

    return put != NULL && change->key.bytes >= put->bytes;
}
