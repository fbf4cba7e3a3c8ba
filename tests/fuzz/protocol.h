/* Any input has one outcome, however it is cut and whichever path parses it. */
#pragma once

#include "unit/conversation.h"

/* The greeting chooses the protocol. */
static inline void fuzz_protocol(struct span greeting, const uint8_t *data, size_t size)
{
    char *bytes = malloc(greeting.length + size + 1);

    ASSERT(bytes != NULL);
    memcpy(mempcpy(bytes, greeting.bytes, greeting.length), data, size);

    struct span input = {bytes, greeting.length + size};
    struct conversation whole = {0};

    converse(&whole, input);
    ASSERT(agrees(&whole, (struct conversation){.piece_bytes = 1 + size % 13}, input));
    ASSERT(agrees(&whole, (struct conversation){.avoids_fast_path = true}, input));
    conversation_free(&whole);
    free(bytes);
}
