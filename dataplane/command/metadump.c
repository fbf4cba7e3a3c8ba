/* lru_crawler metadump: a line for each item, a few buckets at a time. */
#include "command/command.h"

#include <ctype.h>
#include <inttypes.h>

#define BUCKETS_PER_PART 256

static void dump_item(void *context, struct span key, const struct entry *entry)
{
    struct buffer *output = context;

    if (entry->kind != ENTRY_VALUE)
        return;
    buffer_append(output, SPAN("key="));
    for (size_t i = 0; i < key.length; i++) {
        unsigned char byte = (unsigned char)key.bytes[i];

        buffer_printf(output, isalnum(byte) ? "%c" : "%%%02X", byte);
    }
    buffer_printf(output, " exp=%" PRId64 " cas=%" PRIu64 " fetch=%s\n",
                  entry->expires_s == 0 ? -1 : (int64_t)entry->expires_s, entry->cas,
                  entry->fetched ? "yes" : "no");
}

enum step command_metadump(struct executor *executor, struct call *call)
{
    for (unsigned i = 0; i < BUCKETS_PER_PART; i++) {
        *call->cursor = store_scan(&executor->user, *call->cursor, dump_item, call->output);
        if (*call->cursor == 0)
            return STEP_DONE;
    }
    return STEP_MORE;
}
