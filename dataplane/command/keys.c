#include "command/keys.h"

#include <stdlib.h>

struct key_set *key_set_create(uint64_t item_max_bytes)
{
    return malloc(sizeof(struct key_set) + max_u64(item_max_bytes, MULTIAPPEND_BYTES_MAX));
}

struct key_set *key_set_clear(struct executor *executor)
{
    struct key_set *set = executor->keys;

    memset(set->partitions, 0, sizeof(set->partitions));
    set->count = 0;
    return set;
}

struct edit *key_set_add(struct key_set *set, struct key key, const struct keyspace *keyspace)
{
    struct edit *edit = &set->edits[set->count++];

    ASSERT(set->count <= EDITS_MAX);
    set->partitions[store_partition_of(key) / 64] |= UINT64_C(1) << store_partition_of(key) % 64;
    edit->key = key;
    edit->keyspace = keyspace;
    edit->bytes = SPAN("");
    return edit;
}

static struct edit *add_key(struct executor *executor, struct key key)
{
    return key_set_add(executor->keys, key, keyspaces_find(&executor->node->keyspaces, key.name));
}

static int compare_numbers(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_keys(struct key a, struct key b)
{
    int order = compare_numbers(a.name.length, b.name.length);

    return order != 0 ? order : memcmp(a.name.bytes, b.name.bytes, a.name.length);
}

static int compare_parts(const void *left, const void *right)
{
    const struct sorted_part *a = left;
    const struct sorted_part *b = right;
    int order = compare_keys(a->key, b->key);

    return order != 0 ? order : compare_numbers(a->position, b->position);
}

struct key_set *key_set_of_request(struct executor *executor, const struct call *call)
{
    const struct request *request = call->request;
    struct key_set *set = key_set_clear(executor);
    char *joined = set->joined;
    struct edit *edit = NULL;

    if (!request_has_parts(request)) {
        add_key(executor, call->key)->bytes = request->value;
        return set;
    }
    for (uint32_t i = 0; i < request->part_count; i++) {
        set->parts[i] = (struct sorted_part){store_key(&executor->user, request->parts[i].key), i};
        store_prefetch_bucket(&executor->user, set->parts[i].key);
    }
    qsort(set->parts, request->part_count, sizeof(set->parts[0]), compare_parts);

    for (const struct sorted_part *part = set->parts; part < set->parts + request->part_count;
         part++) {
        if (edit == NULL || compare_keys(edit->key, part->key) != 0) {
            edit = add_key(executor, part->key);
            edit->bytes.bytes = joined;
        }
        if (request->command == COMMAND_MULTIAPPEND) {
            struct span value = request->parts[part->position].value;

            joined = mempcpy(joined, value.bytes, value.length);
            edit->bytes.length += value.length;
        }
    }
    return set;
}

static void for_each_partition(const struct key_set *set, const struct store_user *user,
                               void (*act)(const struct store_user *, unsigned))
{
    for (unsigned word = 0; word < ARRAY_LENGTH(set->partitions); word++) {
        for (uint64_t left = set->partitions[word]; left != 0; left &= left - 1)
            act(user, word * 64 + (unsigned)__builtin_ctzll(left));
    }
}

void key_set_lock(const struct key_set *set, const struct store_user *user)
{
    for_each_partition(set, user, store_lock);
}

void key_set_unlock(const struct key_set *set, const struct store_user *user)
{
    for_each_partition(set, user, store_unlock);
}
