#include "journal/header.h"

#include "journal/record.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <xxhash.h>

#define MAGIC "WEIRJRNL"
#define CATALOGS_OFFSET (64 * KIB)
#define CATALOG_PLACE_BYTES ((JOURNAL_HEADER_BYTES - CATALOGS_OFFSET) / 2)
#define CATALOG_TEXT_BYTES_MAX (CATALOG_PLACE_BYTES - sizeof(struct stored_catalog))
#define LSN_MAX (UINT64_C(1) << 62)

/* The text follows. */
struct stored_catalog {
    uint64_t checksum; /* of the text, seeded with the journal's identity plus the sequence */
    uint64_t length;
};

static uint64_t checkpoint_offset(uint64_t sequence)
{
    return JOURNAL_BLOCK_BYTES * (1 + sequence % 2);
}

static uint64_t catalog_offset(uint64_t sequence)
{
    return CATALOGS_OFFSET + CATALOG_PLACE_BYTES * (sequence % 2);
}

static uint64_t superblock_checksum(const struct superblock *superblock)
{
    return XXH3_64bits(superblock, offsetof(struct superblock, checksum));
}

static uint64_t checkpoint_checksum(const struct checkpoint *checkpoint, uint64_t journal_id)
{
    return XXH3_64bits_withSeed(checkpoint, offsetof(struct checkpoint, checksum), journal_id);
}

static uint64_t catalog_checksum(const struct journal_header *header)
{
    return XXH3_64bits_withSeed(header->catalog.bytes, header->catalog.length,
                                header->superblock.id + header->checkpoint.catalog_sequence);
}

static bool is_zero(const char *bytes, uint64_t length)
{
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0;
}

bool header_is_blank(const char *journal, uint64_t size_bytes)
{
    /* Formatting writes the first checkpoint and the superblock, and only then the magic. */
    uint64_t first = checkpoint_offset(1);
    uint64_t after = first + sizeof(struct checkpoint);

    return size_bytes > JOURNAL_HEADER_BYTES && is_zero(journal, strlen(MAGIC)) &&
           is_zero(journal + sizeof(struct superblock), first - sizeof(struct superblock)) &&
           is_zero(journal + after, size_bytes - after);
}

static int read_superblock(const char *journal, uint64_t size_bytes, struct superblock *superblock,
                           struct error *error)
{
    if (size_bytes < sizeof(*superblock) || memcmp(journal, MAGIC, strlen(MAGIC)) != 0)
        return error_set(error, EINVAL,
                         "unknown format: it is not a Weir journal, or its first block is "
                         "damaged; check journal.path. weirctl journal format --force erases it");
    memcpy(superblock, journal, sizeof(*superblock));
    if (superblock->version != JOURNAL_FORMAT_VERSION)
        return error_set(error, EPROTO,
                         "unknown format version %" PRIu32 "; this Weir reads version %d, so use "
                         "the release that wrote it",
                         superblock->version, JOURNAL_FORMAT_VERSION);
    if (superblock->checksum != superblock_checksum(superblock) ||
        superblock->segment_bytes != JOURNAL_SEGMENT_BYTES || superblock->capacity_bytes == 0 ||
        superblock->capacity_bytes % JOURNAL_SEGMENT_BYTES != 0 ||
        superblock->start_lsn % RECORD_ALIGNMENT != 0)
        return error_set(error, EBADMSG, "its first block is damaged; restore it from a copy");
    if (size_bytes < JOURNAL_HEADER_BYTES ||
        size_bytes - JOURNAL_HEADER_BYTES < superblock->capacity_bytes)
        return error_set(error, EBADMSG,
                         "it is damaged: cut short at %" PRIu64 " of its %" PRIu64 " bytes; "
                         "restore it from a copy",
                         size_bytes, superblock->capacity_bytes + JOURNAL_HEADER_BYTES);
    return 0;
}

static bool checkpoint_is_valid(const struct checkpoint *checkpoint,
                                const struct superblock *superblock)
{
    return checkpoint->checksum == checkpoint_checksum(checkpoint, superblock->id) &&
           checkpoint->head_lsn >= max_u64(JOURNAL_FIRST_LSN, superblock->start_lsn) &&
           checkpoint->head_lsn % RECORD_ALIGNMENT == 0 &&
           checkpoint->head_lsn <= checkpoint->safe_lsn &&
           checkpoint->drained_lsn <= checkpoint->safe_lsn && checkpoint->safe_lsn < LSN_MAX;
}

static int read_checkpoint(const char *journal, struct journal_header *header, struct error *error)
{
    header->checkpoint.sequence = 0;
    for (uint64_t place = 0; place < 2; place++) {
        struct checkpoint found;

        memcpy(&found, journal + checkpoint_offset(place), sizeof(found));
        if (checkpoint_is_valid(&found, &header->superblock) &&
            found.sequence > header->checkpoint.sequence)
            header->checkpoint = found;
    }
    if (header->checkpoint.sequence == 0)
        return error_set(error, EBADMSG,
                         "both its checkpoints are damaged; restore it from a copy");
    return 0;
}

static int read_catalog(const char *journal, struct journal_header *header, struct error *error)
{
    const char *place = journal + catalog_offset(header->checkpoint.catalog_sequence);
    struct stored_catalog stored;

    header->catalog = SPAN("");
    if (header->checkpoint.catalog_sequence == 0)
        return 0;
    memcpy(&stored, place, sizeof(stored));
    header->catalog = (struct span){place + sizeof(stored), stored.length};
    if (stored.length > CATALOG_TEXT_BYTES_MAX || stored.checksum != catalog_checksum(header))
        return error_set(error, EBADMSG,
                         "its catalog of keyspaces is damaged; restore it from a copy");
    return 0;
}

int header_read(const char *journal, uint64_t size_bytes, struct journal_header *header,
                struct error *error)
{
    int status = read_superblock(journal, size_bytes, &header->superblock, error);

    if (status == 0)
        status = read_checkpoint(journal, header, error);
    if (status == 0)
        status = read_catalog(journal, header, error);
    return status;
}

struct extent header_write_superblock(char *journal, struct superblock *superblock)
{
    memcpy(superblock->magic, MAGIC, sizeof(superblock->magic));
    superblock->version = JOURNAL_FORMAT_VERSION;
    superblock->segment_bytes = JOURNAL_SEGMENT_BYTES;
    superblock->checksum = superblock_checksum(superblock);

    struct extent rest = {strlen(MAGIC), sizeof(*superblock) - strlen(MAGIC)};

    memcpy(journal + rest.offset, (const char *)superblock + rest.offset, rest.length);
    return rest;
}

struct extent header_write_magic(char *journal, const struct superblock *superblock)
{
    memcpy(journal, superblock->magic, sizeof(superblock->magic));
    return (struct extent){0, sizeof(superblock->magic)};
}

struct extent header_write_checkpoint(char *journal, struct journal_header *header)
{
    struct checkpoint *checkpoint = &header->checkpoint;
    uint64_t offset = checkpoint_offset(++checkpoint->sequence);

    checkpoint->checksum = checkpoint_checksum(checkpoint, header->superblock.id);
    memcpy(journal + offset, checkpoint, sizeof(*checkpoint));
    return (struct extent){offset, sizeof(*checkpoint)};
}

int header_write_catalog(char *journal, struct journal_header *header, struct span catalog,
                         struct extent *written, struct error *error)
{
    if (catalog.length > CATALOG_TEXT_BYTES_MAX)
        return error_set(error, E2BIG,
                         "the keyspaces' definitions take %zu bytes, and a journal has room for "
                         "%" PRIu64 "; use fewer or shorter ones",
                         catalog.length, CATALOG_TEXT_BYTES_MAX);

    uint64_t offset = catalog_offset(++header->checkpoint.catalog_sequence);
    char *text = journal + offset + sizeof(struct stored_catalog);

    memcpy(text, catalog.bytes, catalog.length);
    header->catalog = (struct span){text, catalog.length};

    struct stored_catalog stored = {catalog_checksum(header), catalog.length};

    memcpy(journal + offset, &stored, sizeof(stored));
    *written = (struct extent){offset, sizeof(stored) + catalog.length};
    return 0;
}
