/* The load generator's reading of replies to transactions. The first byte chooses the protocol. */
#include "loadgen/session/account.h"
#include "loadgen/session/answer.h"

#define VALUE_BYTES_MAX 300

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    if (length == 0)
        return 0;

    const struct value_format format = {.piece_bytes = 17, .pieces_max = 1};
    answer_reader *read = bytes[0] & 1 ? answer_read_mysql : answer_read_text;
    struct span input = {(const char *)bytes + 1, length - 1};
    struct account account = {0};
    struct answer answer;
    size_t taken = read(input, VALUE_BYTES_MAX, &answer);

    ASSERT(taken <= input.length);
    if (taken == 0)
        return 0;
    ASSERT(answer.bytes.bytes >= input.bytes &&
           answer.bytes.bytes + answer.bytes.length <= input.bytes + input.length);
    account_read(&account, &format, answer.bytes);

    input.length = taken - 1;
    ASSERT(read(input, VALUE_BYTES_MAX, &answer) == 0);
    return 0;
}
