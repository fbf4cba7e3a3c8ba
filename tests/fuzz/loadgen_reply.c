/* The load generator's reading of replies and values. The first byte chooses the request. */
#include "loadgen/peer/mysql_rows.h"
#include "loadgen/peer/redis.h"
#include "loadgen/text.h"

static const struct value_format format = {.piece_bytes = 17, .pieces_max = VALUE_PIECES_MAX};

static size_t read_reply(uint8_t choice, struct span input, struct reply *reply)
{
    const struct operation operation = {.verb = choice / 4 % 3, .name = "k", .name_length = 1};

    if (choice % 4 == 2)
        return redis_read_reply(&format, &operation, input, reply);
    if (choice % 4 == 3)
        return mysql_rows_read_reply(&(struct mysql_rows){.format = &format}, &operation, input,
                                     reply);
    return text_read_reply(&(struct text_dialect){&format, choice & 1}, &operation, input, reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    if (length == 0)
        return 0;

    struct span input = {(const char *)bytes + 1, length - 1};
    struct writes writes;
    struct reply reply;
    size_t taken = read_reply(bytes[0], input, &reply);

    ASSERT(taken <= input.length);
    if (taken == 0)
        return 0;
    ASSERT(reply.bytes.bytes >= input.bytes &&
           reply.bytes.bytes + reply.bytes.length <= input.bytes + input.length);
    if (value_read(&format, 0, reply.bytes, &writes))
        ASSERT(__builtin_popcountll(writes.pieces) * format.piece_bytes == reply.bytes.length);

    input.length = taken - 1;
    ASSERT(read_reply(bytes[0], input, &reply) == 0);
    return 0;
}
