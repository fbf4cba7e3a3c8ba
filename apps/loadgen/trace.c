#include "trace.h"

#include "base/random.h"

#include <endian.h>
#include <errno.h>
#include <lzma.h>
#include <stdlib.h>
#include <string.h>

#define CHUNK_BYTES (16 * KIB)
#define XZ_MAGIC \
    "\xfd"       \
    "7zXZ" /* with its terminator */
#define XZ_MEMORY_BYTES_MAX (256 * MIB)

struct reader {
    FILE *file;
    uint8_t chunk[CHUNK_BYTES];
    size_t chunk_length; /* 0 at the end of the file */

    struct trace *trace; /* whose keys take the content as it is */
    size_t length;
    size_t capacity;
    size_t requests_max;
};

static int read_chunk(struct reader *reader, struct error *error)
{
    reader->chunk_length = fread(reader->chunk, 1, sizeof(reader->chunk), reader->file);
    return ferror(reader->file) ? error_from_errno(error, "cannot read it") : 0;
}

static int keep(struct reader *reader, const uint8_t *bytes, size_t length, struct error *error)
{
    size_t length_max = reader->requests_max * sizeof(uint32_t);

    if (length > length_max - reader->length)
        return error_set(error, EFBIG, "it has more than %zu requests; cut it with `head -c`",
                         reader->requests_max);
    if (reader->length + length >= reader->capacity) {
        reader->capacity = 2 * reader->capacity + CHUNK_BYTES;

        uint32_t *keys = realloc(reader->trace->keys, reader->capacity);

        if (keys == NULL)
            return error_set(error, ENOMEM, "there is no memory for it");
        reader->trace->keys = keys;
    }
    memcpy((char *)reader->trace->keys + reader->length, bytes, length);
    reader->length += length;
    return 0;
}

static int read_plain(struct reader *reader, struct error *error)
{
    while (reader->chunk_length > 0) {
        if (keep(reader, reader->chunk, reader->chunk_length, error) != 0 ||
            read_chunk(reader, error) != 0)
            return -EIO;
    }
    return 0;
}

static int decompress(struct reader *reader, lzma_stream *stream, struct error *error)
{
    uint8_t output[CHUNK_BYTES];
    lzma_ret status = lzma_stream_decoder(stream, XZ_MEMORY_BYTES_MAX, LZMA_CONCATENATED);

    stream->next_in = reader->chunk;
    stream->avail_in = reader->chunk_length;
    while (status == LZMA_OK) {
        if (stream->avail_in == 0 && reader->chunk_length > 0) {
            if (read_chunk(reader, error) != 0)
                return -EIO;
            stream->next_in = reader->chunk;
            stream->avail_in = reader->chunk_length;
        }
        stream->next_out = output;
        stream->avail_out = sizeof(output);
        status = lzma_code(stream, reader->chunk_length > 0 ? LZMA_RUN : LZMA_FINISH);
        if (keep(reader, output, sizeof(output) - stream->avail_out, error) != 0)
            return -EIO;
    }
    if (status == LZMA_MEM_ERROR || status == LZMA_MEMLIMIT_ERROR)
        return error_set(error, ENOMEM,
                         "it takes too much memory to decompress; use `xz -d` first");
    if (status != LZMA_STREAM_END)
        return error_set(error, EINVAL, "its xz data is %s",
                         status == LZMA_BUF_ERROR ? "cut short" : "damaged");
    return 0;
}

static int read_compressed(struct reader *reader, struct error *error)
{
    lzma_stream stream = LZMA_STREAM_INIT;
    int result = decompress(reader, &stream, error);

    lzma_end(&stream);
    return result;
}

/* Open addressing, at most half full. */
struct numbering {
    struct slot {
        uint32_t key;
        uint32_t place; /* its number plus 1, or 0 in an empty slot */
    } * slots;
    size_t size;
};

static struct slot *find_slot(const struct numbering *numbering, uint32_t key)
{
    size_t at = random_below(&(struct random){key}, numbering->size);

    while (numbering->slots[at].place != 0 && numbering->slots[at].key != key)
        at = (at + 1) % numbering->size;
    return &numbering->slots[at];
}

static bool grow(struct numbering *numbering)
{
    struct numbering grown = {.size = 2 * numbering->size + 64};

    grown.slots = calloc(grown.size, sizeof(*grown.slots));
    if (grown.slots == NULL)
        return false;
    for (size_t i = 0; i < numbering->size; i++) {
        if (numbering->slots[i].place != 0)
            *find_slot(&grown, numbering->slots[i].key) = numbering->slots[i];
    }
    free(numbering->slots);
    *numbering = grown;
    return true;
}

static int renumber(struct trace *trace, struct error *error)
{
    struct numbering numbering = {0};
    size_t done = 0;

    for (; done < trace->request_count; done++) {
        if (trace->key_count >= numbering.size / 2 && !grow(&numbering))
            break;

        uint32_t key = be32toh(trace->keys[done]);
        struct slot *slot = find_slot(&numbering, key);

        if (slot->place == 0)
            *slot = (struct slot){key, ++trace->key_count};
        trace->keys[done] = slot->place - 1;
    }
    free(numbering.slots);
    return done == trace->request_count ? 0 : error_set(error, ENOMEM, "there is no memory for it");
}

int trace_read(struct trace *trace, FILE *file, size_t requests_max, struct error *error)
{
    struct reader reader = {.file = file, .trace = trace, .requests_max = requests_max};

    *trace = (struct trace){0};
    if (read_chunk(&reader, error) != 0)
        return -EIO;

    bool is_compressed = reader.chunk_length >= sizeof(XZ_MAGIC) &&
                         memcmp(reader.chunk, XZ_MAGIC, sizeof(XZ_MAGIC)) == 0;

    if ((is_compressed ? read_compressed : read_plain)(&reader, error) != 0)
        return -EIO;
    if (reader.length == 0 || reader.length % sizeof(uint32_t) != 0)
        return error_set(error, EINVAL, "its %zu bytes are not a series of 32-bit keys",
                         reader.length);
    trace->request_count = reader.length / sizeof(uint32_t);
    return renumber(trace, error);
}

void trace_destroy(struct trace *trace)
{
    free(trace->keys);
}
