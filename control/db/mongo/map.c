#include "db/mongo/map.h"

#include <bson/bson.h>

struct mongo_link {
    uint64_t hash;
    void *item;
    size_t next;
};

static void chain(struct mongo_map *map, size_t index)
{
    size_t *head = &map->heads[map->links[index].hash & (map->capacity - 1)];

    map->links[index].next = *head;
    *head = index + 1;
}

void mongo_map_add(struct mongo_map *map, uint64_t hash, void *item)
{
    if (map->count == map->capacity) {
        map->capacity = max_u64(64, 2 * map->capacity);
        map->links = bson_realloc(map->links, map->capacity * sizeof(*map->links));
        bson_free(map->heads);
        map->heads = bson_malloc0(map->capacity * sizeof(*map->heads));
        for (size_t i = 0; i < map->count; i++)
            chain(map, i);
    }
    map->links[map->count] = (struct mongo_link){.hash = hash, .item = item};
    chain(map, map->count++);
}

void *mongo_map_next(const struct mongo_map *map, uint64_t hash, size_t *place)
{
    if (map->count == 0)
        return NULL;

    size_t at = *place == 0 ? map->heads[hash & (map->capacity - 1)] : map->links[*place - 1].next;

    while (at != 0 && map->links[at - 1].hash != hash)
        at = map->links[at - 1].next;
    *place = at;
    return at != 0 ? map->links[at - 1].item : NULL;
}

void mongo_map_free(struct mongo_map *map)
{
    bson_free(map->links);
    bson_free(map->heads);
}
