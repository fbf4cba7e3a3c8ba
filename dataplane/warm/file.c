#include "warm/file.h"

#include "base/array.h"
#include "base/config.h"

#include <string.h>
#include <xxhash.h>

#define MAGIC "WEIRWARM"
#define VERSION 1
#define BLOCK_BYTES_MAX (1024 * MIB)

struct block_header {
    uint32_t kind;
    uint32_t length;
    uint64_t checksum;
};

static uint64_t header_checksum(const struct warm_header *header)
{
    return XXH3_64bits(header, offsetof(struct warm_header, checksum));
}

static uint64_t block_checksum(const struct warm_file *file, uint32_t kind)
{
    return XXH3_64bits_withSeed(file->block, file->block_bytes, file->chain + kind);
}

static void put(struct warm_file *file, const void *bytes, size_t length)
{
    if (file->status == 0 && fwrite(bytes, 1, length, file->stream) != length)
        file->status = -errno;
}

void warm_write_header(struct warm_file *file, struct warm_header *header)
{
    memcpy(header->magic, MAGIC, sizeof(header->magic));
    header->version = VERSION;
    file->chain = header->checksum = header_checksum(header);
    put(file, header, sizeof(*header));
}

char *warm_extend_block(struct warm_file *file, size_t bytes)
{
    size_t length = file->block_bytes + bytes;

    if (file->status == 0 &&
        (length > BLOCK_BYTES_MAX || !ARRAY_RESERVE(file->block, file->capacity, length)))
        file->status = -ENOMEM;
    if (file->status != 0)
        return NULL;
    file->block_bytes = length;
    return file->block + length - bytes;
}

void warm_write_block(struct warm_file *file, enum warm_block_kind kind)
{
    if (file->block_bytes == 0)
        return;
    file->chain = block_checksum(file, kind);
    put(file, &(struct block_header){kind, (uint32_t)file->block_bytes, file->chain},
        sizeof(struct block_header));
    put(file, file->block, file->block_bytes);
    file->block_bytes = 0;
}

int warm_read_header(struct warm_file *file, struct warm_header *header, struct error *error)
{
    *header = (struct warm_header){0};

    size_t length = fread(header, 1, sizeof(*header), file->stream);

    if (length >= offsetof(struct warm_header, forgotten_s) &&
        memcmp(header->magic, MAGIC, sizeof(header->magic)) == 0 && header->version != VERSION)
        return error_set(error, EPROTO, "it has format version %u, and this release knows only %d",
                         header->version, VERSION);
    if (length != sizeof(*header) || header->checksum != header_checksum(header))
        return error_set(error, EBADMSG, "it is damaged");
    file->chain = header->checksum;
    return 0;
}

int warm_read_block(struct warm_file *file)
{
    struct block_header header;
    size_t length = fread(&header, 1, sizeof(header), file->stream);

    if (length == 0 && feof(file->stream))
        return 0;
    file->block_bytes = 0;
    if (length != sizeof(header) || (header.kind != WARM_OUTCOMES && header.kind != WARM_ITEMS) ||
        header.length == 0 || warm_extend_block(file, header.length) == NULL ||
        fread(file->block, 1, header.length, file->stream) != header.length ||
        header.checksum != block_checksum(file, header.kind))
        return -EBADMSG;
    file->chain = header.checksum;
    return (int)header.kind;
}

bool warm_take_item(struct span *block, struct warm_item *item, struct span *key,
                    struct span *value)
{
    if (block->length < sizeof(*item))
        return false;
    memcpy(item, block->bytes, sizeof(*item));

    size_t length = sizeof(*item) + item->key_length + item->value_length;

    if (length > block->length || item->key_length == 0 || item->key_length > KEY_BYTES_MAX)
        return false;
    *key = (struct span){block->bytes + sizeof(*item), item->key_length};
    *value = (struct span){key->bytes + key->length, item->value_length};
    *block = (struct span){block->bytes + length, block->length - length};
    return true;
}

int warm_close(struct warm_file *file)
{
    if (fclose(file->stream) != 0 && file->status == 0)
        file->status = -errno;
    free(file->block);
    return file->status;
}
