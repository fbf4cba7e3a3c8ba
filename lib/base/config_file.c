/* Reading and writing a configuration's file, in the encoding that it was saved in. */
#include "base/config_file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK "\xef\xbb\xbf"
#define MARK_BYTES (sizeof(MARK) - 1)
#define GROWTH_MAX 4 /* of a text, from one of these encodings to another */

/* Without a mark it goes by the first character, which is ASCII in any configuration. */
static const char *encoding_of(struct span text)
{
    unsigned char first[4] = {1, 1, 1, 1};

    memcpy(first, text.bytes, min_u64(text.length, sizeof(first)));

    bool is_little = (first[0] == 0xff && first[1] == 0xfe) || (first[0] != 0 && first[1] == 0);

    if (is_little)
        return first[2] == 0 && first[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    if (first[0] == 0)
        return first[1] == 0 ? "UTF-32BE" : "UTF-16BE";
    return first[0] == 0xfe && first[1] == 0xff ? "UTF-16BE" : NULL;
}

/* Sets errno and returns false on failure. `out` then has what came before the fault. */
static bool convert(const char *from, const char *to, struct span text, struct config_file *out)
{
    size_t room = GROWTH_MAX * text.length;

    out->text = calloc(1, room + 1);
    if (out->text == NULL)
        return false;
    if (from == NULL || to == NULL) {
        memcpy(out->text, text.bytes, out->length = text.length);
        return true;
    }

    iconv_t converter = iconv_open(to, from);
    char *next = (char *)text.bytes;
    char *end = out->text;

    if ((intptr_t)converter == -1)
        return false;

    bool is_whole = iconv(converter, &next, &text.length, &end, &room) != SIZE_MAX;

    iconv_close(converter);
    out->length = (size_t)(end - out->text);
    errno = EILSEQ;
    return is_whole;
}

int config_file_decode(struct config_file *file, struct span bytes, const char *name,
                       struct error *error)
{
    *file = (struct config_file){.encoding = encoding_of(bytes)};
    if (!convert(file->encoding, "UTF-8", bytes, file)) {
        unsigned line = 1;

        if (errno != EILSEQ)
            return error_from_errno(error, "cannot convert %s to UTF-8", name);
        for (size_t i = 0; i < file->length; i++)
            line += file->text[i] == '\n';
        return error_set(error, EILSEQ,
                         "%s:%u: the file starts as %s, but this is not; save it "
                         "again as UTF-8",
                         name, line, file->encoding);
    }
    file->has_mark = file->length >= MARK_BYTES && memcmp(file->text, MARK, MARK_BYTES) == 0;
    if (file->has_mark)
        memmove(file->text, file->text + MARK_BYTES, file->length -= MARK_BYTES);
    return 0;
}

static int read_stream(struct config_file *file, FILE *stream, const char *name,
                       struct error *error)
{
    char *bytes = malloc(CONFIG_FILE_BYTES_MAX + 1);
    size_t length = bytes != NULL ? fread(bytes, 1, CONFIG_FILE_BYTES_MAX + 1, stream) : 0;
    int status = 0;

    if (bytes == NULL || ferror(stream))
        status = error_from_errno(error, "cannot read %s", name);
    else if (length > CONFIG_FILE_BYTES_MAX)
        status = error_set(error, EFBIG, "%s is larger than %dM", name,
                           (int)(CONFIG_FILE_BYTES_MAX / MIB));
    else
        status = config_file_decode(file, (struct span){bytes, length}, name, error);
    free(bytes);
    return status;
}

const char *config_file_name(const char *path)
{
    return path == NULL ? "" : strcmp(path, "-") == 0 ? "standard input" : path;
}

int config_file_read(struct config_file *file, const char *path, struct error *error)
{
    *file = (struct config_file){0};
    if (path == NULL)
        return 0;
    if (strcmp(path, "-") == 0)
        return read_stream(file, stdin, config_file_name(path), error);

    FILE *stream = fopen(path, "re");

    if (stream == NULL)
        return error_from_errno(error, "cannot read %s", path);

    int status = read_stream(file, stream, path, error);

    fclose(stream);
    return status;
}

void config_file_free(struct config_file *file)
{
    free(file->text);
    *file = (struct config_file){0};
}

static bool put(FILE *stream, const char *encoding, struct span text)
{
    struct config_file encoded = {0};
    bool is_put = convert("UTF-8", encoding, text, &encoded) &&
                  fwrite(encoded.text, 1, encoded.length, stream) == encoded.length;

    free(encoded.text);
    return is_put;
}

/* Closes `fd`. */
static bool fill(int fd, const struct config_file *file, const struct stat *old)
{
    FILE *stream = fdopen(fd, "w");

    if (stream == NULL) {
        close(fd);
        return false;
    }

    bool is_filled = fchown(fd, old->st_uid, old->st_gid) == 0 &&
                     fchmod(fd, old->st_mode & ACCESSPERMS) == 0 &&
                     (!file->has_mark || put(stream, file->encoding, SPAN(MARK))) &&
                     put(stream, file->encoding, config_file_text(file)) && fflush(stream) == 0 &&
                     fsync(fd) == 0;

    return fclose(stream) == 0 && is_filled;
}

static bool sync_folder_of(char *path)
{
    int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool is_synced = fd >= 0 && fsync(fd) == 0;

    if (fd >= 0)
        close(fd);
    return is_synced;
}

int config_file_write(const struct config_file *file, const char *path, struct error *error)
{
    char real[PATH_MAX];
    char beside[PATH_MAX + sizeof(".XXXXXX")];
    struct stat old;

    if (realpath(path, real) == NULL || stat(real, &old) != 0 || access(real, W_OK) != 0)
        return error_from_errno(error, "cannot write %s", path);
    if (!S_ISREG(old.st_mode))
        return error_set(error, EINVAL, "cannot write %s: it is not an ordinary file", path);
    snprintf(beside, sizeof(beside), "%s.XXXXXX", real);

    int fd = mkostemp(beside, O_CLOEXEC);

    if (fd < 0)
        return error_from_errno(error, "cannot make a new file beside %s", real);
    if (fill(fd, file, &old) && rename(beside, real) == 0)
        return sync_folder_of(real) ? 0 : error_from_errno(error, "cannot make %s durable", path);

    int status = error_from_errno(error, "cannot replace %s", real);

    unlink(beside);
    return status;
}
