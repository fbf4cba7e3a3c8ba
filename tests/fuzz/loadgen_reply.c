/* The load generator's reading of replies and values. The first byte chooses the request. */
#include "loadgen/text.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    if (length == 0)
        return 0;

    const struct value_format format = {.piece_bytes = 17, .pieces_max = VALUE_PIECES_MAX};
    const struct text_dialect dialect = {&format, bytes[0] & 1};
    const struct operation operation = {.verb = bytes[0] / 2 % 3, .name = "k", .name_length = 1};
    struct span input = {(const char *)bytes + 1, length - 1};
    struct writes writes;
    struct reply reply;
    size_t taken = text_read_reply(&dialect, &operation, input, &reply);

    ASSERT(taken <= input.length);
    if (taken == 0)
        return 0;
    ASSERT(reply.bytes.bytes >= input.bytes &&
           reply.bytes.bytes + reply.bytes.length <= input.bytes + input.length);
    if (value_read(&format, 0, reply.bytes, &writes))
        ASSERT(__builtin_popcountll(writes.pieces) * format.piece_bytes == reply.bytes.length);

    input.length = taken - 1;
    ASSERT(text_read_reply(&dialect, &operation, input, &reply) == 0);
    return 0;
}
