/* lru_crawler metadump and stats cachedump: a line for each item, a few buckets at a time. */
#include "command/command.h"

#include <ctype.h>
#include <inttypes.h>

#define BUCKETS_PER_PART 256

/* A call's cursor is the store's, with the number of items listed so far above it. */
#define SCAN_BITS 40
#define COUNTED_MAX (UINT64_MAX >> SCAN_BITS)

struct dump {
    const struct executor *executor;
    struct buffer *output;
    uint64_t count; /* kept only if there is a limit */
    uint64_t limit;
};

static void put_escaped(struct buffer *output, struct span key)
{
    char *at = buffer_reserve(output, 3 * key.length);

    if (at == NULL)
        return;
    for (size_t i = 0; i < key.length; i++) {
        unsigned char byte = (unsigned char)key.bytes[i];

        if (isalnum(byte) || byte == '-' || byte == '.' || byte == '_' || byte == '~') {
            *at++ = (char)byte;
        } else {
            *at++ = '%';
            *at++ = "0123456789ABCDEF"[byte >> 4];
            *at++ = "0123456789ABCDEF"[byte & 15];
        }
    }
    buffer_commit(output, at);
}

static void list_metadata(void *context, struct span key, const struct entry *entry)
{
    const struct dump *dump = context;
    const struct store_user *user = &dump->executor->user;

    if (entry->kind != ENTRY_VALUE)
        return;
    buffer_append(dump->output, SPAN("key="));
    put_escaped(dump->output, key);
    buffer_printf(dump->output,
                  " exp=%" PRId64 " la=%" PRIu32 " cas=%" PRIu64 " fetch=%s cls=1 size=%zu\n",
                  entry->expires_s == 0 ? -1 : (int64_t)entry->expires_s,
                  user->now_s - idle_s_of(user, entry), entry->cas, entry->fetched ? "yes" : "no",
                  key.length + entry->value_length);
}

/* This format has no escapes, so a key that would break its line is left out. */
static void list_item(void *context, struct span key, const struct entry *entry)
{
    struct dump *dump = context;

    if (entry->kind != ENTRY_VALUE || (dump->limit > 0 && dump->count == dump->limit))
        return;
    for (size_t i = 0; i < key.length; i++) {
        if ((unsigned char)key.bytes[i] <= ' ')
            return;
    }
    dump->count += dump->limit > 0;
    buffer_printf(dump->output, "ITEM %.*s [%" PRIu32 " b; %" PRIu32 " s]\r\n", (int)key.length,
                  key.bytes, entry->value_length, entry->expires_s);
}

enum step command_dump(struct executor *executor, struct call *call)
{
    const struct journal *journal = executor->node->journal;
    store_visitor *visit = call->request->command == COMMAND_METADUMP ? list_metadata : list_item;
    uint64_t cursor = *call->cursor & ((UINT64_C(1) << SCAN_BITS) - 1);
    struct dump dump = {executor, call->output, *call->cursor >> SCAN_BITS,
                        min_u64(call->request->flags, COUNTED_MAX)};
    unsigned bucket_count = 0;

    do
        cursor = store_scan(&executor->user, cursor, visit, &dump);
    while (cursor != 0 && ++bucket_count < BUCKETS_PER_PART);

    /* What is listed, and what is not, may show any write so far. */
    if (journal != NULL)
        call->reveals_lsn = max_u64(atomic_load(&journal->tail_lsn), 1) - 1;

    bool is_done = cursor == 0 || (dump.limit > 0 && dump.count == dump.limit);

    *call->cursor = is_done ? 0 : dump.count << SCAN_BITS | cursor;
    return is_done ? STEP_DONE : STEP_MORE;
}
