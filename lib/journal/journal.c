/* Appending, and making what was appended safe. Opening and recovery are in recover.c. */
#include "journal/journal.h"

static void flush_extents(struct journal_writer *writer)
{
    struct medium *medium = writer->journal->medium;

    for (unsigned i = 0; i < writer->extent_count; i++)
        medium->flush(medium, writer->extents[i]);
    writer->extent_count = 0;
}

/* Flushing waits for the end of the burst: any locked instruction would stall behind it. */
static void note_extent(struct journal_writer *writer, const void *bytes, uint64_t length)
{
    uint64_t offset = (uint64_t)((const char *)bytes - writer->journal->medium->bytes);

    if (writer->extent_count > 0) {
        struct extent *last = &writer->extents[writer->extent_count - 1];

        if (last->offset + last->length == offset) {
            last->length += length;
            return;
        }
    }
    if (writer->extent_count == JOURNAL_WRITER_EXTENTS)
        flush_extents(writer);
    writer->extents[writer->extent_count++] = (struct extent){offset, length};
}

void journal_seal(struct journal_writer *writer, struct record *record, char *end)
{
    record_seal(record, end, writer->journal->id);
    if (writer->journal->medium->is_direct)
        note_extent(writer, record, record->type == RECORD_PAD ? sizeof(*record) : record->length);
}

static struct record *begin_record(const struct journal *journal, uint64_t lsn, uint64_t length,
                                   uint64_t safe_lsn)
{
    struct record *record = journal_record(journal, lsn);

    *record = (struct record){
        .lsn = lsn,
        .origin_journal = journal->id,
        .origin_lsn = lsn,
        .length = (uint32_t)length,
        .unsafe = (uint32_t)(lsn - safe_lsn),
        .epoch = journal->epoch,
    };
    return record;
}

struct record *journal_reserve(struct journal_writer *writer, uint64_t length,
                               uint64_t keep_free_bytes)
{
    struct journal *journal = writer->journal;
    uint64_t tail_lsn = atomic_load_explicit(&journal->tail_lsn, memory_order_relaxed);
    uint64_t safe_lsn = journal_safe_lsn(journal);
    uint64_t until_wrap = journal->capacity_bytes - journal_offset(journal, tail_lsn);
    uint64_t pad_bytes = length > until_wrap ? until_wrap : 0;

    /* A record takes in a remainder that is too short for a pad. */
    if (pad_bytes == 0 && until_wrap - length < sizeof(struct record))
        length = until_wrap;
    if (pad_bytes + length + keep_free_bytes > journal_free_bytes(journal))
        return NULL;
    if (tail_lsn - safe_lsn > JOURNAL_UNSAFE_BYTES_MAX)
        return NULL;

    /* Whoever sees the new tail also sees that this writer is not done. */
    if (atomic_load_explicit(&writer->oldest_lsn, memory_order_relaxed) == UINT64_MAX)
        atomic_store_explicit(&writer->oldest_lsn, tail_lsn, memory_order_relaxed);
    if (pad_bytes > 0) {
        struct record *pad = begin_record(journal, tail_lsn, pad_bytes, safe_lsn);

        pad->type = RECORD_PAD;
        journal_seal(writer, pad, (char *)(pad + 1));
        tail_lsn += pad_bytes;
        atomic_store_explicit(&journal->tail_lsn, tail_lsn, memory_order_release);
        if (tail_lsn - safe_lsn > JOURNAL_UNSAFE_BYTES_MAX)
            return NULL;
    }
    atomic_store_explicit(&journal->tail_lsn, tail_lsn + length, memory_order_release);
    return begin_record(journal, tail_lsn, length, safe_lsn);
}

/* The end of the prefix that no writer is still working on. */
static uint64_t finished_lsn(const struct journal *journal)
{
    uint64_t lsn = atomic_load(&journal->tail_lsn);

    for (unsigned i = 0; i < journal->writer_count; i++)
        lsn = min_u64(lsn, atomic_load(&journal->writers[i].oldest_lsn));
    return lsn;
}

static void raise_safe_lsn(struct journal *journal, uint64_t lsn)
{
    uint64_t seen = journal_safe_lsn(journal);

    while (seen < lsn && !atomic_compare_exchange_weak(journal->marks.safe_lsn, &seen, lsn))
        continue;
}

bool journal_flush(struct journal_writer *writer)
{
    struct journal *journal = writer->journal;
    struct medium *medium = journal->medium;

    if (atomic_load_explicit(&writer->oldest_lsn, memory_order_relaxed) == UINT64_MAX)
        return false;
    if (medium->is_direct) {
        flush_extents(writer);
        medium->drain(medium);
    }
    /* Of two writers that finish together, at least one sees that the other has. */
    atomic_store(&writer->oldest_lsn, UINT64_MAX);
    if (medium->is_direct)
        raise_safe_lsn(journal, finished_lsn(journal));
    return true;
}

bool journal_release(struct journal *journal, uint64_t lsn)
{
    if (atomic_load(&journal->released_lsn) != atomic_load(&journal->head_lsn))
        return false;
    atomic_store(&journal->release_after_lsn, atomic_load(&journal->tail_lsn));
    atomic_store(&journal->released_lsn, lsn);
    return true;
}

/* What replaced the released records must be safe before they may be overwritten. */
static uint64_t due_head_lsn(const struct journal *journal)
{
    uint64_t released_lsn = atomic_load(&journal->released_lsn);

    if (atomic_load(&journal->release_after_lsn) <= journal_safe_lsn(journal))
        return released_lsn;
    return atomic_load(&journal->head_lsn);
}

static bool has_unsynced_records(const struct journal *journal)
{
    return !journal->medium->is_direct && finished_lsn(journal) > journal_safe_lsn(journal);
}

bool journal_needs_sync(const struct journal *journal)
{
    return has_unsynced_records(journal) ||
           due_head_lsn(journal) != atomic_load(&journal->head_lsn);
}

bool journal_checkpoint_is_behind(const struct journal *journal)
{
    const struct checkpoint *last = &journal->header.checkpoint;

    return last->safe_lsn < journal_safe_lsn(journal) ||
           last->drained_lsn < atomic_load(journal->marks.drained_lsn);
}

int journal_flush_range(struct journal *journal, uint64_t from_lsn, uint64_t to_lsn)
{
    int status = 0;

    while (status == 0 && from_lsn < to_lsn) {
        uint64_t offset = journal_offset(journal, from_lsn);
        uint64_t length = min_u64(to_lsn - from_lsn, journal->capacity_bytes - offset);

        status = journal->medium->flush(journal->medium,
                                        (struct extent){JOURNAL_HEADER_BYTES + offset, length});
        from_lsn += length;
    }
    return status;
}

/* It claims only what was durable before, so it can share a sync with newer records. */
static int flush_checkpoint(struct journal *journal, uint64_t head_lsn, uint64_t cas_floor)
{
    struct checkpoint *checkpoint = &journal->header.checkpoint;
    uint64_t drained_lsn = atomic_load(journal->marks.drained_lsn);

    checkpoint->head_lsn = head_lsn;
    checkpoint->safe_lsn = journal_safe_lsn(journal);
    checkpoint->drained_lsn =
        max_u64(checkpoint->drained_lsn, min_u64(drained_lsn, checkpoint->safe_lsn));
    checkpoint->forgotten_s = atomic_load(&journal->forgotten_s);
    checkpoint->cas_floor = max_u64(checkpoint->cas_floor, cas_floor);
    return journal->medium->flush(
        journal->medium, header_write_checkpoint(journal->medium->bytes, &journal->header));
}

int journal_sync(struct journal *journal, bool checkpoint, uint64_t cas_floor)
{
    uint64_t head_lsn = due_head_lsn(journal);
    uint64_t synced_lsn = journal->medium->is_direct ? 0 : finished_lsn(journal);
    int status = journal_flush_range(journal, journal_safe_lsn(journal), synced_lsn);

    checkpoint = checkpoint || head_lsn != atomic_load(&journal->head_lsn);
    if (status == 0 && checkpoint)
        status = flush_checkpoint(journal, head_lsn, cas_floor);
    if (status == 0)
        status = journal->medium->drain(journal->medium);
    if (status != 0)
        return status;

    raise_safe_lsn(journal, synced_lsn);
    if (checkpoint) {
        /* Control learns of the new head before anyone can overwrite what lay below it. */
        atomic_store(journal->marks.head_lsn, head_lsn);
        atomic_store(&journal->head_lsn, head_lsn);
        atomic_store(&journal->drained_lsn, journal->header.checkpoint.drained_lsn);
    }
    return 0;
}
