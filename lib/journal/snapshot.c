#include "journal/snapshot.h"

#include "journal/journal.h"
#include "journal/mapping.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

/* A running node may be halfway through a checkpoint, or may reuse what has not been copied yet. */
#define ATTEMPTS_MAX 8
#define PAD_BYTES_MAX (1024 * MIB)

struct copier {
    struct snapshot *snapshot;
    const char *journal;
    uint64_t limit_lsn; /* where the ring meets its head again */
    uint64_t proven_lsn;
    uint64_t searched_lsn;
};

static struct record *place_of(const struct snapshot *snapshot, uint64_t lsn)
{
    return (struct record *)(snapshot->records + (lsn - snapshot->head_lsn));
}

/* The journal may change as it is read, so only the copy is checked and believed. */
static bool copy_record(const struct copier *copier, uint64_t lsn)
{
    const struct superblock *superblock = &copier->snapshot->header.superblock;
    uint64_t offset = header_ring_offset(superblock, lsn);
    uint64_t room = min_u64(superblock->capacity_bytes - offset, copier->limit_lsn - lsn);
    const char *bytes = copier->journal + JOURNAL_HEADER_BYTES + offset;
    struct record *copy = place_of(copier->snapshot, lsn);
    struct record head;

    if (room < sizeof(head))
        return false;
    memcpy(&head, bytes, sizeof(head));
    if (head.lsn != lsn || head.length < sizeof(head) || head.length > room)
        return false;
    *copy = head;
    if (head.type != RECORD_PAD)
        memcpy(copy + 1, bytes + sizeof(head), head.length - sizeof(head));
    return record_is_valid(copy, head.length, lsn, superblock->id) && record_is_understood(copy);
}

/* Copies the first valid record from `lsn` on. Returns its LSN, or `end_lsn` if there is none. */
static uint64_t find_record(const struct copier *copier, uint64_t lsn, uint64_t end_lsn)
{
    while (lsn < end_lsn && !copy_record(copier, lsn))
        lsn += RECORD_ALIGNMENT;
    return min_u64(lsn, end_lsn);
}

/* Each record says how far the log was safe when it was written. */
static void gather_proof(struct copier *copier, uint64_t gap_lsn)
{
    uint64_t lsn = max_u64(copier->searched_lsn, gap_lsn + sizeof(struct record));

    for (;;) {
        uint64_t reach_lsn = max_u64(copier->proven_lsn, gap_lsn) + JOURNAL_UNSAFE_BYTES_MAX;
        uint64_t end_lsn = min_u64(reach_lsn + RECORD_ALIGNMENT, copier->limit_lsn);

        copier->searched_lsn = lsn = find_record(copier, lsn, end_lsn);
        if (lsn == end_lsn)
            return;

        const struct record *record = place_of(copier->snapshot, lsn);

        copier->snapshot->has_torn_tail = true;
        copier->proven_lsn = max_u64(copier->proven_lsn, lsn - min_u64(lsn, record->unsafe));
        lsn += record->length;
    }
}

static void fill_hole(struct snapshot *snapshot, uint64_t end_lsn)
{
    uint64_t lsn = snapshot->tail_lsn;

    if (snapshot->hole_count < SNAPSHOT_HOLES_MAX)
        snapshot->holes[snapshot->hole_count] = (struct hole){
            lsn, JOURNAL_HEADER_BYTES + header_ring_offset(&snapshot->header.superblock, lsn),
            end_lsn - lsn};
    snapshot->hole_count++;
    snapshot->lost_bytes += end_lsn - lsn;
    while (end_lsn - lsn >= sizeof(struct record)) {
        uint64_t length = end_lsn - lsn < 2 * PAD_BYTES_MAX ? end_lsn - lsn : PAD_BYTES_MAX;

        *place_of(snapshot, lsn) = (struct record){
            .lsn = lsn, .origin_lsn = lsn, .length = (uint32_t)length, .type = RECORD_PAD};
        lsn += length;
    }
    snapshot->tail_lsn = lsn;
}

/* Returns whether the log goes on after the invalid record at the tail. */
static bool cross_gap(struct copier *copier)
{
    struct snapshot *snapshot = copier->snapshot;
    uint64_t lsn = snapshot->tail_lsn;

    gather_proof(copier, lsn);

    uint64_t safe_lsn = round_up(min_u64(copier->proven_lsn, copier->limit_lsn), RECORD_ALIGNMENT);

    if (safe_lsn <= lsn)
        return false;
    snapshot->has_torn_tail = false;
    /* A running node has written it since, so this was the end a moment ago. */
    if (copy_record(copier, lsn))
        return false;
    fill_hole(snapshot, find_record(copier, lsn + sizeof(struct record), safe_lsn));
    return snapshot->tail_lsn > lsn;
}

static void copy_log(struct copier *copier)
{
    struct snapshot *snapshot = copier->snapshot;

    do {
        while (copy_record(copier, snapshot->tail_lsn))
            snapshot->tail_lsn += place_of(snapshot, snapshot->tail_lsn)->length;
    } while (cross_gap(copier));
}

static int keep_catalog(struct snapshot *snapshot, struct error *error)
{
    struct span *text = &snapshot->header.catalog;
    char *copy = snapshot->records + snapshot->header.superblock.capacity_bytes;

    text->bytes = memcpy(copy, text->bytes, text->length);
    snapshot->catalog = catalog_parse(*text, error);
    return snapshot->catalog != NULL ? 0 : -EPROTO;
}

/* The header is read again at the end, since a later catalog covers all that is pending then. */
static int attempt(struct snapshot *snapshot, const char *journal, uint64_t size_bytes,
                   struct error *error)
{
    struct journal_header *header = &snapshot->header;
    int status = header_read(journal, size_bytes, header, error);

    if (status != 0)
        return status;

    struct journal_header later;
    uint64_t capacity_bytes = header->superblock.capacity_bytes;
    void *memory = mmap(NULL, capacity_bytes + JOURNAL_HEADER_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (memory == MAP_FAILED)
        return error_from_errno(error, "cannot hold a copy of it in memory");
    snapshot->records = memory;
    snapshot->mapped_bytes = capacity_bytes + JOURNAL_HEADER_BYTES;
    snapshot->head_lsn = snapshot->tail_lsn = header->checkpoint.head_lsn;
    copy_log(&(struct copier){.snapshot = snapshot,
                              .journal = journal,
                              .limit_lsn = snapshot->head_lsn + capacity_bytes,
                              .proven_lsn = header->checkpoint.safe_lsn});
    status = header_read(journal, size_bytes, &later, error);
    if (status != 0)
        return status;
    if (later.checkpoint.head_lsn >
        (snapshot->hole_count > 0 ? snapshot->holes[0].lsn : snapshot->tail_lsn))
        return error_set(error, EAGAIN, "it is being rewritten faster than it can be read");
    header->checkpoint = later.checkpoint;
    header->catalog = later.catalog;
    return keep_catalog(snapshot, error);
}

int snapshot_take(struct snapshot *snapshot, const char *journal, uint64_t size_bytes,
                  struct error *error)
{
    int status = -EAGAIN;

    *snapshot = (struct snapshot){0};
    for (int i = 0; i < ATTEMPTS_MAX && (status == -EAGAIN || status == -EBADMSG); i++) {
        snapshot_free(snapshot);
        status = attempt(snapshot, journal, size_bytes, error);
    }
    return status;
}

int snapshot_open(struct snapshot *snapshot, const char *path, struct error *error)
{
    struct mapping mapping;
    int status = mapping_open_to_read(&mapping, path, error);

    *snapshot = (struct snapshot){0};
    if (status == 0)
        status = snapshot_take(snapshot, mapping.bytes, mapping.size_bytes, error);
    mapping_close(&mapping);
    if (status != 0)
        error_prefix(error, "journal %s", path);
    return status;
}

void snapshot_free(struct snapshot *snapshot)
{
    if (snapshot->records != NULL)
        munmap(snapshot->records, snapshot->mapped_bytes);
    catalog_free(snapshot->catalog);
    *snapshot = (struct snapshot){0};
}

int snapshot_check_whole(const struct snapshot *snapshot, const char *path, struct error *error)
{
    if (snapshot->hole_count == 0)
        return 0;
    return error_set(error, EBADMSG,
                     "journal %s is damaged at byte %" PRIu64 ", and %" PRIu64 " bytes of "
                     "acknowledged records cannot be read; weirctl journal salvage saves the rest",
                     path, snapshot->holes[0].offset, snapshot->lost_bytes);
}

const char *snapshot_pending_for(const struct snapshot *snapshot, const struct record *record)
{
    struct change_cursor cursor = record_changes(record);
    struct change change;

    while (record->lsn >= snapshot->header.checkpoint.drained_lsn &&
           record_next_change(&cursor, &change)) {
        if (change.definition != DEFINITION_PINNED)
            return catalog_database(snapshot->catalog, change.definition);
    }
    return NULL;
}
