/* Some keys and how each is held, by their names in channel/held.h. Starts all zero. */
#pragma once

#include "channel/held.h"

struct hold {
    uint64_t name; /* 0 in an empty slot */
    enum held_state state;
};

struct holds {
    struct hold *slots;
    size_t slot_count;
    size_t count;
};

enum held_state holds_find(const struct holds *holds, uint64_t name);

/* Holds the key at least this firmly. Returns false if memory ran out. */
bool holds_raise(struct holds *holds, uint64_t name, enum held_state state);

/* Copies them into the node's table, and makes the firm ones durable. */
int holds_publish(const struct holds *holds, struct held *held, uint16_t owner,
                  struct error *error);

void holds_clear(struct holds *holds);
