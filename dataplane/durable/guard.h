/* The value of a CHANGE_GUARD. It is stored only as far as its last byte of statements is not 0. */
#pragma once

#include "command/request.h"

struct stored_guard {
    uint64_t previous_lsn; /* of the key's guard before this one; 0 if that had drained */
    uint8_t statements[SESSION_STATEMENTS_MAX / 8]; /* a bit for each that names the key */
};

/* `position` counts the record's statements, from 0. */
static inline bool guard_has_statement(const struct stored_guard *guard, uint32_t position)
{
    return guard->statements[position / 8] >> position % 8 & 1;
}

static inline void guard_add_statement(struct stored_guard *guard, uint32_t position)
{
    guard->statements[position / 8] |= (uint8_t)(1U << position % 8);
}

/* The length of a guard whose last statement is at `position`. */
static inline uint8_t guard_bytes(uint32_t position)
{
    return (uint8_t)(offsetof(struct stored_guard, statements) + position / 8 + 1);
}

/*
 * On a node with several databases, a guard's flags tell which one the key's undrained statements
 * are for. If they are for more than one, the latest can be applied before the others.
 */
#define GUARD_OF_SEVERAL UINT32_MAX
