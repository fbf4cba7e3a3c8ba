#include "journal/reader.h"

#include "journal/header.h"
#include "journal/mapping.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The writer may be halfway through either checkpoint as we read it. */
#define HEADER_ATTEMPTS 8

struct journal_reader {
    struct mapping mapping;
    struct journal_header header;
    struct catalog *catalog;
    struct record *copy;
    size_t copy_bytes;
};

static int read_header(struct journal_reader *reader, struct error *error)
{
    int status = -EBADMSG;

    for (int attempt = 0; attempt < HEADER_ATTEMPTS && status == -EBADMSG; attempt++)
        status =
            header_read(reader->mapping.bytes, reader->mapping.size_bytes, &reader->header, error);
    if (status != 0)
        return status;
    reader->catalog = catalog_parse(reader->header.catalog, error);
    return reader->catalog != NULL ? 0 : -EPROTO;
}

struct journal_reader *journal_reader_open(const char *path, struct error *error)
{
    struct journal_reader *reader = calloc(1, sizeof(*reader));

    if (reader == NULL)
        error_from_errno(error, "cannot open it");
    else if (mapping_open_to_read(&reader->mapping, path, error) == 0 &&
             read_header(reader, error) == 0)
        return reader;
    error_prefix(error, "journal %s", path);
    journal_reader_close(reader);
    return NULL;
}

void journal_reader_close(struct journal_reader *reader)
{
    if (reader == NULL)
        return;
    mapping_close(&reader->mapping);
    catalog_free(reader->catalog);
    free(reader->copy);
    free(reader);
}

uint64_t journal_reader_id(const struct journal_reader *reader)
{
    return reader->header.superblock.id;
}

const struct catalog *journal_reader_catalog(const struct journal_reader *reader)
{
    return reader->catalog;
}

uint64_t journal_reader_drained_lsn(const struct journal_reader *reader)
{
    return max_u64(reader->header.checkpoint.drained_lsn, reader->header.checkpoint.head_lsn);
}

static bool copy_out(struct journal_reader *reader, const char *bytes, size_t length)
{
    if (length > reader->copy_bytes) {
        struct record *larger = realloc(reader->copy, length);

        if (larger == NULL)
            return false;
        reader->copy = larger;
        reader->copy_bytes = length;
    }
    memcpy(reader->copy, bytes, length);
    return true;
}

const struct record *journal_reader_next(struct journal_reader *reader, uint64_t *lsn)
{
    const struct superblock *superblock = &reader->header.superblock;
    uint64_t offset = header_ring_offset(superblock, *lsn);
    uint64_t available = superblock->capacity_bytes - offset;
    const char *bytes = reader->mapping.bytes + JOURNAL_HEADER_BYTES + offset;
    struct record head;

    if (available < sizeof(head))
        return NULL;
    memcpy(&head, bytes, sizeof(head));

    /* The place may be overwritten as we read it, so only the copy is checked and believed. */
    if (head.lsn != *lsn || head.length < sizeof(head) || head.length > available ||
        !copy_out(reader, bytes, head.length) ||
        !record_is_valid(reader->copy, head.length, *lsn, superblock->id) ||
        !record_is_understood(reader->copy))
        return NULL;
    *lsn += reader->copy->length;
    return reader->copy;
}
