/* Opening a journal: finding where its log ends, and telling a torn tail from damage. */
#include "journal/journal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define CAPACITY_BYTES_MIN (2 * JOURNAL_SEGMENT_BYTES)

static int explain_write_failure(int status, struct error *error)
{
    errno = -status;
    return status == 0 ? 0 : error_from_errno(error, "cannot write to it");
}

static int format(struct medium *medium, uint64_t id, struct error *error)
{
    uint64_t ring_bytes = medium->size_bytes - JOURNAL_HEADER_BYTES;
    struct journal_header header = {
        .superblock = {.id = id, .capacity_bytes = ring_bytes - ring_bytes % JOURNAL_SEGMENT_BYTES},
        .checkpoint = {.head_lsn = JOURNAL_FIRST_LSN,
                       .safe_lsn = JOURNAL_FIRST_LSN,
                       .drained_lsn = JOURNAL_FIRST_LSN},
    };

    if (ring_bytes < CAPACITY_BYTES_MIN)
        return error_set(error, ENOSPC, "at %" PRIu64 " bytes it is too small to be a journal",
                         medium->size_bytes);

    int status = medium_persist(medium, header_write_checkpoint(medium->bytes, &header), error);

    if (status == 0)
        status = medium_persist(medium, header_write_superblock(medium->bytes, &header.superblock),
                                error);
    if (status != 0)
        return status;
    return medium_persist(medium, header_write_magic(medium->bytes, &header.superblock), error);
}

/* The bytes that a record at `lsn` could take: it neither wraps nor reaches the head. */
static uint64_t room_at(const struct journal *journal, uint64_t lsn)
{
    return min_u64(journal->capacity_bytes - journal_offset(journal, lsn),
                   journal->head_lsn + journal->capacity_bytes - lsn);
}

static bool has_record_at(const struct journal *journal, uint64_t lsn)
{
    return record_is_valid(journal_record(journal, lsn), room_at(journal, lsn), lsn, journal->id);
}

/* The first place from `lsn` on that looks like the start of a record past the end, or 0. */
static uint64_t next_torn_lsn(const struct journal *journal, uint64_t lsn)
{
    uint64_t limit_lsn = min_u64(journal->tail_lsn + JOURNAL_UNSAFE_BYTES_MAX + RECORD_ALIGNMENT,
                                 journal->head_lsn + journal->capacity_bytes);

    while (lsn < limit_lsn) {
        const char *place = (const char *)journal_record(journal, lsn);
        uint64_t room = room_at(journal, lsn);

        for (uint64_t skip = 0; skip + sizeof(struct record) <= room && lsn + skip < limit_lsn;
             skip += RECORD_ALIGNMENT) {
            if (((const struct record *)(place + skip))->lsn == lsn + skip)
                return lsn + skip;
        }
        lsn += room;
    }
    return 0;
}

/* The highest LSN that anything durable shows to have been safe. */
static uint64_t proven_safe_lsn(struct journal *journal)
{
    uint64_t proven_lsn = journal->header.checkpoint.safe_lsn;

    for (uint64_t lsn = next_torn_lsn(journal, journal->tail_lsn); lsn != 0;
         lsn = next_torn_lsn(journal, lsn + RECORD_ALIGNMENT)) {
        journal->torn_records++;
        if (has_record_at(journal, lsn))
            proven_lsn = max_u64(proven_lsn, lsn - journal_record(journal, lsn)->unsafe);
    }
    return proven_lsn;
}

/* Parallel copying leaves holes, so the log ends at its first invalid record. */
static int find_tail(struct journal *journal, struct error *error)
{
    uint64_t lsn = journal->head_lsn;

    for (; has_record_at(journal, lsn); lsn += journal_record(journal, lsn)->length) {
        if (!record_is_understood(journal_record(journal, lsn)))
            return error_set(error, EPROTO,
                             "the record at LSN %" PRIu64 " has an unknown format; use the "
                             "release that wrote it",
                             lsn);
    }
    journal->tail_lsn = lsn;

    uint64_t proven_lsn = proven_safe_lsn(journal);

    if (proven_lsn > lsn)
        return error_set(error, EBADMSG,
                         "it is damaged at byte %" PRIu64 " (LSN %" PRIu64 "), and writes up to "
                         "LSN %" PRIu64 " had been acknowledged; restore a backup, or save "
                         "the rest with weirctl journal salvage",
                         JOURNAL_HEADER_BYTES + journal_offset(journal, lsn), lsn, proven_lsn);
    return 0;
}

static int examine(struct journal *journal, uint64_t new_id, struct error *error)
{
    struct medium *medium = journal->medium;
    int status = 0;

    if (header_is_blank(medium->bytes, medium->size_bytes))
        status = format(medium, new_id, error);
    if (status == 0)
        status = header_read(medium->bytes, medium->size_bytes, &journal->header, error);
    if (status != 0)
        return status;

    journal->ring = medium->bytes + JOURNAL_HEADER_BYTES;
    journal->id = journal->header.superblock.id;
    journal->capacity_bytes = journal->header.superblock.capacity_bytes;
    journal->start_lsn = journal->header.superblock.start_lsn;
    journal->head_lsn = journal->header.checkpoint.head_lsn;
    journal->released_lsn = journal->head_lsn;
    journal->drained_lsn = journal->header.checkpoint.drained_lsn;
    journal->forgotten_s = journal->header.checkpoint.forgotten_s;
    journal->catalog = catalog_parse(journal->header.catalog, error);
    return journal->catalog != NULL ? find_tail(journal, error) : -EPROTO;
}

struct journal *journal_open(struct medium *medium, uint64_t new_id, struct error *error)
{
    struct journal *journal = aligned_alloc(_Alignof(struct journal), sizeof(*journal));

    if (journal == NULL) {
        error_from_errno(error, "cannot open it");
        medium->close(medium);
        return NULL;
    }
    memset(journal, 0, sizeof(*journal));
    journal->medium = medium;
    if (examine(journal, new_id, error) == 0)
        return journal;
    journal_close(journal);
    return NULL;
}

/*
 * A record past the end could otherwise come back, if a new record happened to end where it
 * starts. What is kept is flushed too: a crash or a failed sync may have left it readable but not
 * durable. That goes for the header as well, before its older checkpoint is overwritten.
 */
static int settle_log(struct journal *journal, struct error *error)
{
    struct medium *medium = journal->medium;
    int status =
        journal_flush_range(journal, journal->header.checkpoint.safe_lsn, journal->tail_lsn);

    for (uint64_t lsn = next_torn_lsn(journal, journal->tail_lsn); status == 0 && lsn != 0;
         lsn = next_torn_lsn(journal, lsn + RECORD_ALIGNMENT))
        journal_record(journal, lsn)->lsn = 0;

    /* All of it, since an earlier recovery may have erased a record without flushing. */
    if (status == 0)
        status = journal_flush_range(
            journal, journal->tail_lsn,
            min_u64(journal->tail_lsn + JOURNAL_UNSAFE_BYTES_MAX + sizeof(struct record),
                    journal->head_lsn + journal->capacity_bytes));
    if (status != 0)
        return explain_write_failure(status, error);
    return medium_persist(medium, (struct extent){0, 3 * JOURNAL_BLOCK_BYTES}, error);
}

static int save_catalog(struct journal *journal, const struct catalog *catalog, struct error *error)
{
    char *text = catalog_render(catalog);
    struct extent written;

    if (text == NULL)
        return error_set(error, ENOMEM, "out of memory for its catalog");

    int status = header_write_catalog(journal->medium->bytes, &journal->header,
                                      (struct span){text, strlen(text)}, &written, error);

    free(text);
    return status == 0 ? medium_persist(journal->medium, written, error) : status;
}

int journal_start(struct journal *journal, unsigned writer_count, struct journal_marks marks,
                  struct error *error)
{
    int status = settle_log(journal, error);

    if (status == 0)
        status = save_catalog(journal, journal->catalog, error);
    if (status != 0)
        return status;

    journal->marks = marks;
    journal->epoch = ++journal->header.checkpoint.epoch;
    journal->writer_count = writer_count;
    for (unsigned i = 0; i < writer_count; i++) {
        journal->writers[i].journal = journal;
        journal->writers[i].oldest_lsn = UINT64_MAX;
    }
    atomic_store(marks.safe_lsn, journal->tail_lsn);
    atomic_store(marks.drained_lsn, max_u64(journal->drained_lsn, journal->head_lsn));

    /* Twice, so that both checkpoints name the catalog that new records will refer to. */
    status = journal_sync(journal, true, 0);
    return explain_write_failure(status == 0 ? journal_sync(journal, true, 0) : status, error);
}

int journal_redefine(struct journal *journal, struct catalog *catalog, struct error *error)
{
    struct checkpoint *checkpoint = &journal->header.checkpoint;
    uint64_t sequence = checkpoint->catalog_sequence;
    int status = save_catalog(journal, catalog, error);

    if (status != 0) {
        catalog_free(catalog);
        return checkpoint->catalog_sequence == sequence ? status : -EIO;
    }
    catalog_free(journal->catalog);
    journal->catalog = catalog;
    checkpoint->epoch++;
    return 0;
}

void journal_close(struct journal *journal)
{
    if (journal == NULL)
        return;
    journal->medium->close(journal->medium);
    catalog_free(journal->catalog);
    free(journal);
}
