/* libweir's reading of replies: it stays within its input, and no part of a reply is a reply. */
#include "client/reply.h"

#include <stdlib.h>

static bool is_within(struct span part, struct span whole)
{
    return part.bytes >= whole.bytes && part.bytes + part.length <= whole.bytes + whole.length;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    for (struct span input = {(const char *)bytes, length}; input.length > 0;) {
        struct reply reply = reply_parse(input);

        if (!is_within(reply.text, input))
            abort();
        if (reply.kind == REPLY_PARTIAL || reply.kind == REPLY_MALFORMED)
            break;

        struct span whole = {input.bytes, reply.length};

        if (!is_within(whole, input) || reply_parse(whole).kind != reply.kind ||
            (reply.value.bytes != NULL && !is_within(reply.value, whole)) ||
            reply_parse((struct span){whole.bytes, whole.length - 1}).kind != REPLY_PARTIAL ||
            reply_parse((struct span){whole.bytes, whole.length / 2}).kind != REPLY_PARTIAL)
            abort();
        input = (struct span){input.bytes + reply.length, input.length - reply.length};
    }
    return 0;
}
