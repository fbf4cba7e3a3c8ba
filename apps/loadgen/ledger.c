#include "ledger.h"

#include <pthread.h>
#include <stdlib.h>

#define LOCKS 256
/* A key stops taking writes before its versions wrap. */
#define VERSION_MAX (UINT32_MAX - 2 * VALUE_PIECES_MAX)

struct entry {
    struct writes due;
    uint32_t newest;  /* the last version that was sent; 0 is never used */
    uint32_t refused; /* the last that was refused */
    uint32_t in_flight;
    uint32_t rival;  /* the oldest overlapping write that has ended since `newest` was sent */
    bool has_newest; /* that one has been acknowledged */
    bool may_append; /* the newest generation's set was acknowledged */
};

struct ledger {
    struct value_format format;
    pthread_mutex_t locks[LOCKS];
    struct entry entries[];
};

struct ledger *ledger_create(uint32_t key_count, const struct value_format *format)
{
    struct ledger *ledger = calloc(1, sizeof(*ledger) + key_count * sizeof(struct entry));

    if (ledger == NULL)
        return NULL;
    ledger->format = *format;
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_init(&ledger->locks[i], NULL);
    return ledger;
}

void ledger_destroy(struct ledger *ledger)
{
    free(ledger);
}

static struct entry *lock(struct ledger *ledger, uint32_t key)
{
    pthread_mutex_lock(&ledger->locks[key % LOCKS]);
    return &ledger->entries[key];
}

static void unlock(struct ledger *ledger, uint32_t key)
{
    pthread_mutex_unlock(&ledger->locks[key % LOCKS]);
}

static void make_due(struct entry *entry, struct writes writes)
{
    if (writes.first > entry->due.first)
        entry->due = writes;
    else if (writes.first == entry->due.first)
        entry->due.pieces |= writes.pieces;
}

bool ledger_begin_write(struct ledger *ledger, uint32_t key, uint32_t *version)
{
    struct entry *entry = lock(ledger, key);
    bool is_free = entry->in_flight == 0 && entry->newest < VERSION_MAX;

    if (is_free) {
        entry->in_flight = 1;
        entry->newest++;
        if (!entry->may_append)
            entry->newest = (uint32_t)round_up(entry->newest, ledger->format.pieces_max);
        *version = entry->newest;
    }
    unlock(ledger, key);
    return is_free;
}

void ledger_end_write(struct ledger *ledger, uint32_t key, uint32_t version, enum write_fate fate)
{
    struct writes write = value_write(&ledger->format, version);
    struct entry *entry = lock(ledger, key);

    entry->in_flight = fate == WRITE_ABANDONED;
    if (fate == WRITE_ACKNOWLEDGED)
        make_due(entry, write);
    if (fate == WRITE_REFUSED)
        entry->refused = version;
    /* A refused append may mean that the key was evicted, so a set has to come next. */
    if (version == write.first || fate == WRITE_REFUSED)
        entry->may_append = fate == WRITE_ACKNOWLEDGED;
    unlock(ledger, key);
}

uint32_t ledger_begin_overlapping(struct ledger *ledger, uint32_t key)
{
    struct entry *entry = lock(ledger, key);
    uint32_t version = entry->newest += entry->newest < VERSION_MAX;

    entry->in_flight++;
    entry->rival = version;
    entry->has_newest = false;
    unlock(ledger, key);
    return version;
}

void ledger_end_overlapping(struct ledger *ledger, uint32_t key, uint32_t version,
                            enum write_fate fate)
{
    struct entry *entry = lock(ledger, key);

    entry->in_flight -= fate != WRITE_ABANDONED;
    entry->has_newest |= fate == WRITE_ACKNOWLEDGED && version == entry->newest;
    if (fate == WRITE_REFUSED)
        entry->refused = version;
    else if (version < entry->rival)
        entry->rival = version;
    if (entry->in_flight == 0 && entry->has_newest)
        make_due(entry, value_write(&ledger->format, entry->rival));
    unlock(ledger, key);
}

struct writes ledger_due(struct ledger *ledger, uint32_t key)
{
    struct writes due = lock(ledger, key)->due;

    unlock(ledger, key);
    return due;
}

static enum verdict compare(const struct ledger *ledger, const struct entry *entry,
                            struct writes due, struct writes shown)
{
    struct writes refused = value_write(&ledger->format, entry->refused);
    uint64_t missing = shown.first == due.first ? due.pieces & ~shown.pieces : 0;

    if (writes_newest(shown) > entry->newest ||
        (shown.first == refused.first && (shown.pieces & refused.pieces)))
        return VERDICT_WRONG;
    if (shown.first < due.first)
        return VERDICT_STALE;
    if (missing != 0)
        return (missing & -missing) < shown.pieces ? VERDICT_LOST : VERDICT_STALE;
    return VERDICT_RIGHT;
}

enum verdict ledger_judge(struct ledger *ledger, uint32_t key, struct writes due, struct span value)
{
    struct writes shown;

    /* Until this run has written the key, it may hold anything. */
    if (due.pieces == 0)
        return VERDICT_RIGHT;
    if (!value_read(&ledger->format, key, value, &shown))
        return VERDICT_WRONG;

    struct entry *entry = lock(ledger, key);
    enum verdict verdict = compare(ledger, entry, due, shown);

    if (verdict == VERDICT_RIGHT)
        make_due(entry, shown);
    unlock(ledger, key);
    return verdict;
}
