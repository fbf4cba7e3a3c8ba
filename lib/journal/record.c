#include "journal/record.h"

#include "base/config.h"
#include "journal/slot.h"

#include <string.h>
#include <xxhash.h>

#define MARK_STALE 1

/* A change as it is stored. Its key and value follow. It is not aligned. */
struct stored_change {
    uint8_t kind;
    uint8_t marks;
    uint8_t key_length;
    uint8_t reserved;
    uint16_t slot;
    uint16_t definition;
    uint32_t flags;
    uint32_t expires_s;
    uint32_t value_length;
};

_Static_assert(sizeof(struct stored_change) == CHANGE_HEADER_BYTES, "a stored format");
_Static_assert(sizeof(struct record) == 48, "a stored format");
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the journal is little-endian");

struct change_cursor record_changes(const struct record *record)
{
    return (struct change_cursor){(const char *)(record + 1), record->change_count};
}

bool record_next_change(struct change_cursor *cursor, struct change *change)
{
    struct stored_change stored;

    if (cursor->left == 0)
        return false;
    memcpy(&stored, cursor->next, sizeof(stored));

    const char *key = cursor->next + sizeof(stored);

    *change = (struct change){
        .kind = stored.kind,
        .definition = stored.definition,
        .stale = stored.marks & MARK_STALE,
        .flags = stored.flags,
        .expires_s = stored.expires_s,
        .key = {key, stored.key_length},
        .value = {key + stored.key_length, stored.value_length},
    };
    cursor->next += change_bytes(stored.key_length, stored.value_length);
    cursor->left--;
    return true;
}

char *record_put_change(char *at, const struct change *change)
{
    struct stored_change stored = {
        .kind = (uint8_t)change->kind,
        .marks = change->stale ? MARK_STALE : 0,
        .key_length = (uint8_t)change->key.length,
        .slot = slot_of_key(change->key),
        .definition = change->definition,
        .flags = change->flags,
        .expires_s = change->expires_s,
        .value_length = (uint32_t)change->value.length,
    };

    at = mempcpy(at, &stored, sizeof(stored));
    at = mempcpy(at, change->key.bytes, change->key.length);
    if (change->value.bytes != NULL)
        memcpy(at, change->value.bytes, change->value.length);
    return at + change->value.length;
}

/* Nothing is written in the body of a pad, so it is not covered. */
static size_t covered_bytes(const struct record *record)
{
    return record->type == RECORD_PAD ? sizeof(*record) : record->length;
}

static uint64_t checksum_of(const struct record *record, uint64_t journal_id)
{
    size_t skipped = sizeof(record->checksum);

    return XXH3_64bits_withSeed((const char *)record + skipped, covered_bytes(record) - skipped,
                                journal_id);
}

void record_seal(struct record *record, char *end, uint64_t journal_id)
{
    char *limit = (char *)record + covered_bytes(record);

    ASSERT(end <= limit);
    memset(end, 0, (size_t)(limit - end));
    record->checksum = checksum_of(record, journal_id);
}

bool record_is_valid(const struct record *record, size_t available, uint64_t lsn,
                     uint64_t journal_id)
{
    return available >= sizeof(*record) && record->lsn == lsn &&
           record->length >= sizeof(*record) && record->length <= available &&
           record->length % RECORD_ALIGNMENT == 0 &&
           record->checksum == checksum_of(record, journal_id);
}

bool record_is_understood(const struct record *record)
{
    size_t used = sizeof(*record);

    if (record->type < RECORD_WRITE || record->type > RECORD_PAD || record->origin_lsn == 0)
        return false;
    for (unsigned i = 0; i < record->change_count; i++) {
        struct stored_change stored;

        if (used + sizeof(stored) > covered_bytes(record))
            return false;
        memcpy(&stored, (const char *)record + used, sizeof(stored));

        bool is_keyless = stored.kind == CHANGE_STATEMENT || stored.kind == CHANGE_OUTCOMES;

        if (stored.kind < CHANGE_PUT || stored.kind > CHANGE_OUTCOMES ||
            (stored.key_length == 0) != is_keyless || stored.key_length > KEY_BYTES_MAX)
            return false;
        used += change_bytes(stored.key_length, stored.value_length);
    }
    return used <= covered_bytes(record);
}
