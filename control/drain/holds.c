#include "drain/holds.h"

#include <errno.h>
#include <stdlib.h>

#define SLOTS_MIN 64

static struct hold *slot_for(const struct holds *holds, uint64_t name)
{
    size_t at = name % holds->slot_count;

    while (holds->slots[at].name != 0 && holds->slots[at].name != name)
        at = (at + 1) % holds->slot_count;
    return &holds->slots[at];
}

enum held_state holds_find(const struct holds *holds, uint64_t name)
{
    return holds->count > 0 ? slot_for(holds, name)->state : HELD_NOT;
}

static bool grow(struct holds *holds)
{
    struct holds larger = {.slot_count = max_u64(2 * holds->slot_count, SLOTS_MIN),
                           .count = holds->count};

    larger.slots = calloc(larger.slot_count, sizeof(*larger.slots));
    if (larger.slots == NULL)
        return false;
    for (size_t i = 0; i < holds->slot_count; i++) {
        if (holds->slots[i].name != 0)
            *slot_for(&larger, holds->slots[i].name) = holds->slots[i];
    }
    free(holds->slots);
    *holds = larger;
    return true;
}

bool holds_raise(struct holds *holds, uint64_t name, enum held_state state)
{
    if (holds->count >= holds->slot_count / 2 && !grow(holds))
        return false;

    struct hold *hold = slot_for(holds, name);

    holds->count += hold->name == 0;
    hold->name = name;
    if (state > hold->state)
        hold->state = state;
    return true;
}

/* Only control asks about a key that is held loosely, and it reads the database first. */
int holds_publish(const struct holds *holds, struct held *held, uint16_t owner, struct error *error)
{
    bool must_sync = false;

    for (size_t i = 0; i < holds->slot_count; i++) {
        const struct hold *hold = &holds->slots[i];

        if (hold->name == 0 || held_find(held, hold->name, owner) == hold->state)
            continue;
        must_sync |= hold->state == HELD_FIRMLY;
        if (!held_set(held, hold->name, owner, hold->state))
            return error_set(error, ENOSPC,
                             "writes to %u keys are set aside, which is the limit; see weirctl "
                             "drain failed",
                             HELD_KEYS_MAX);
    }
    return must_sync ? held_sync(held, error) : 0;
}

void holds_clear(struct holds *holds)
{
    free(holds->slots);
    *holds = (struct holds){0};
}
