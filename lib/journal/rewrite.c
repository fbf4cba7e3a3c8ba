#include "journal/rewrite.h"

#include "base/array.h"
#include "base/local.h"
#include "journal/survivors.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Where one record goes. */
struct move {
    uint64_t from_lsn;
    uint64_t to_lsn;
    uint32_t length;
    bool is_whole; /* or else only its surviving changes go */
};

static bool is_pending(const struct rewrite *rewrite, const struct record *record)
{
    const char *database = snapshot_pending_for(rewrite->snapshot, record);

    return database != NULL && (rewrite->is_applied == NULL ||
                                !rewrite->is_applied(rewrite->context, database, record->lsn));
}

/*
 * Where records move, those that follow a pending one are cut down too. It must then lose what they
 * replaced or deleted of its pinned items.
 */
static bool is_kept(const struct rewrite *rewrite, const struct change *change, bool is_whole)
{
    return (is_whole && (rewrite->first_lsn == 0 || !change_is_to_pinned_item(change))) ||
           survivors_include(rewrite->survivors, change);
}

/* 0 if the record is left out. */
static uint32_t kept_length(const struct rewrite *rewrite, const struct record *record,
                            bool is_whole)
{
    if (is_whole && rewrite->first_lsn == 0)
        return record->length;

    struct change_cursor cursor = record_changes(record);
    uint64_t bytes = 0;

    for (struct change change; record_next_change(&cursor, &change);) {
        if (is_kept(rewrite, &change, is_whole))
            bytes += change_bytes(change.key.length, change.value.length);
    }
    return bytes > 0 ? (uint32_t)record_bytes(bytes) : 0;
}

/* Lays the records out from 0. Where LSNs are kept, all from the first pending one stay whole. */
static int choose_records(struct rewrite *rewrite, uint64_t *first_pending_lsn, struct error *error)
{
    size_t capacity = 0;

    SNAPSHOT_EACH (record, rewrite->snapshot) {
        bool is_own_pending = is_pending(rewrite, record);
        bool is_whole = is_own_pending || (rewrite->first_lsn == 0 && rewrite->pending_commits > 0);
        uint32_t length = kept_length(rewrite, record, is_whole);

        if (is_own_pending && rewrite->pending_commits++ == 0) {
            *first_pending_lsn = record->lsn;
            rewrite->drained_lsn = rewrite->tail_lsn;
        }
        if (length == 0)
            continue;
        if (!ARRAY_RESERVE(rewrite->moves, capacity, rewrite->move_count + 1))
            return error_no_memory(error);
        rewrite->moves[rewrite->move_count++] =
            (struct move){record->lsn, rewrite->tail_lsn, length, is_whole};
        rewrite->tail_lsn += length;
    }
    if (rewrite->pending_commits == 0)
        rewrite->drained_lsn = rewrite->tail_lsn;
    return 0;
}

int rewrite_plan(struct rewrite *rewrite, struct error *error)
{
    uint64_t first_pending_lsn = rewrite->snapshot->tail_lsn;

    rewrite->survivors = calloc(1, sizeof(*rewrite->survivors));

    int status = rewrite->survivors != NULL
                     ? survivors_find(rewrite->survivors, rewrite->snapshot, error)
                     : error_no_memory(error);

    if (status == 0)
        status = choose_records(rewrite, &first_pending_lsn, error);
    if (status != 0)
        return status;
    rewrite->head_lsn =
        rewrite->first_lsn != 0 ? rewrite->first_lsn : first_pending_lsn - rewrite->drained_lsn;
    rewrite->drained_lsn += rewrite->head_lsn;
    rewrite->tail_lsn += rewrite->head_lsn;
    for (size_t i = 0; i < rewrite->move_count; i++)
        rewrite->moves[i].to_lsn += rewrite->head_lsn;
    rewrite->pinned_items = rewrite->survivors->count;
    for (size_t i = 0; i < rewrite->survivors->count; i++)
        rewrite->delete_bytes += record_bytes(change_bytes(rewrite->survivors->keys[i].length, 0));
    return 0;
}

void rewrite_free(struct rewrite *rewrite)
{
    if (rewrite->survivors != NULL)
        survivors_free(rewrite->survivors);
    free(rewrite->survivors);
    free(rewrite->moves);
}

uint64_t rewrite_backup_bytes(const struct rewrite *rewrite)
{
    uint64_t used_bytes = rewrite->tail_lsn - rewrite->head_lsn + sizeof(struct record);

    return JOURNAL_HEADER_BYTES + round_up(used_bytes, JOURNAL_SEGMENT_BYTES);
}

/* A dataplane keeps up to a third free for cleaning, and room to delete each pinned item. */
uint64_t rewrite_working_bytes(const struct rewrite *rewrite)
{
    uint64_t bound_bytes = rewrite->tail_lsn - rewrite->head_lsn + rewrite->delete_bytes;

    return JOURNAL_HEADER_BYTES + round_up(bound_bytes / 2 * 3 + 1, JOURNAL_SEGMENT_BYTES);
}

static int compare_lsns(const void *lsn, const void *move)
{
    uint64_t left = *(const uint64_t *)lsn;
    uint64_t right = ((const struct move *)move)->from_lsn;

    return (left > right) - (left < right);
}

/* A guard's value begins with the LSN of its key's previous guard, which may have moved or gone. */
static void relink_guard(const struct rewrite *rewrite, char *value)
{
    uint64_t lsn = 0;

    memcpy(&lsn, value, sizeof(lsn));

    const struct move *move =
        bsearch(&lsn, rewrite->moves, rewrite->move_count, sizeof(*move), compare_lsns);
    bool is_there = move != NULL && move->is_whole &&
                    snapshot_record(rewrite->snapshot, lsn)->type != RECORD_PAD;

    lsn = is_there ? move->to_lsn : 0;
    memcpy(value, &lsn, sizeof(lsn));
}

static void write_record(const struct rewrite *rewrite, const struct move *move, char *ring)
{
    const struct record *old = snapshot_record(rewrite->snapshot, move->from_lsn);
    struct record *record = (struct record *)(ring + (move->to_lsn - rewrite->head_lsn));
    struct change_cursor cursor = record_changes(old);
    char *end = (char *)(record + 1);

    *record = *old;
    record->lsn = move->to_lsn;
    record->length = move->length;
    record->unsafe = record->change_count = 0;
    if (move->is_whole && move->to_lsn != move->from_lsn)
        record->origin_lsn = move->to_lsn;
    for (struct change change; record_next_change(&cursor, &change);) {
        if (!is_kept(rewrite, &change, move->is_whole))
            continue;
        end = record_put_change(end, &change);
        record->change_count++;
        if (change.kind == CHANGE_GUARD && change.value.length >= sizeof(uint64_t))
            relink_guard(rewrite, end - change.value.length);
    }
    record_seal(record, end, rewrite->snapshot->header.superblock.id);
}

static int write_header(const struct rewrite *rewrite, struct medium *medium,
                        struct journal_header *header, struct error *error)
{
    struct checkpoint *checkpoint = &header->checkpoint;
    uint64_t ring_bytes = medium->size_bytes - JOURNAL_HEADER_BYTES;
    int status =
        header_write_catalog(medium->bytes, header, header->catalog, &(struct extent){0}, error);

    header->superblock.capacity_bytes = ring_bytes - ring_bytes % JOURNAL_SEGMENT_BYTES;
    header->superblock.start_lsn = checkpoint->head_lsn = rewrite->head_lsn;
    checkpoint->drained_lsn = rewrite->drained_lsn;
    checkpoint->safe_lsn = rewrite->tail_lsn;
    checkpoint->forgotten_s = (uint32_t)max_u64(checkpoint->forgotten_s, rewrite->forgotten_s);
    header_write_checkpoint(medium->bytes, header);
    header_write_checkpoint(medium->bytes, header);
    header_write_superblock(medium->bytes, &header->superblock);
    return status;
}

int rewrite_onto(const struct rewrite *rewrite, struct medium *medium, struct error *error)
{
    struct journal_header header = rewrite->snapshot->header;
    struct extent written = {0, JOURNAL_HEADER_BYTES + rewrite->tail_lsn - rewrite->head_lsn};

    ASSERT(medium->size_bytes >= rewrite_backup_bytes(rewrite));
    for (size_t i = 0; i < rewrite->move_count; i++)
        write_record(rewrite, &rewrite->moves[i], medium->bytes + JOURNAL_HEADER_BYTES);

    int status = write_header(rewrite, medium, &header, error);

    if (status == 0)
        status = medium_persist(medium, written, error);
    return status == 0 ? medium_persist(
                             medium, header_write_magic(medium->bytes, &header.superblock), error)
                       : status;
}

/* The node's own user must still be able to open a file that root has replaced. */
static int take_place(const char *partial, const char *path)
{
    struct stat old;

    if (stat(path, &old) == 0 && geteuid() == 0 && chown(partial, old.st_uid, old.st_gid) != 0)
        return -errno;
    return rename(partial, path) == 0 ? local_sync_folder_of(path) : -errno;
}

int rewrite_to_file(const struct rewrite *rewrite, const char *path, uint64_t size_bytes,
                    struct error *error)
{
    char partial[PATH_MAX + sizeof(".partial")];

    snprintf(partial, sizeof(partial), "%s.partial", path);
    unlink(partial);

    struct medium *medium = medium_open(partial, size_bytes, error);
    int status = medium != NULL ? rewrite_onto(rewrite, medium, error) : -EIO;

    if (status == 0 && (errno = -take_place(partial, path)) != 0)
        status = error_from_errno(error, "cannot put it in place");
    if (medium != NULL)
        medium->close(medium);
    if (status != 0) {
        unlink(partial);
        error_prefix(error, "%s", path);
    }
    return status;
}
