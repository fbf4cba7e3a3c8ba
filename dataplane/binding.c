#include "binding.h"

#include "base/local.h"
#include "channel/channel.h"
#include "journal/header.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT_AND_VERSION "weir-journal-id 1 "
#define ID_DIGITS 16

struct binding {
    char path[PATH_MAX];
    uint64_t id; /* 0 if there is no file */
};

static int read_binding(const struct config *config, struct binding *binding, struct error *error)
{
    const size_t id_at = strlen(FORMAT_AND_VERSION);
    char text[64] = "";

    binding->id = 0;
    snprintf(binding->path, sizeof(binding->path), "%s/" BINDING_FILE_NAME, config->node_data_dir);

    int fd = open(binding->path, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return errno == ENOENT ? 0 : error_from_errno(error, "cannot open %s", binding->path);

    ssize_t length = read(fd, text, sizeof(text) - 1);

    close(fd);
    if (length == (ssize_t)(id_at + ID_DIGITS + 1) && memcmp(text, FORMAT_AND_VERSION, id_at) == 0)
        binding->id = strtoull(text + id_at, NULL, 16);
    if (binding->id != 0)
        return 0;
    return error_set(error, EPROTO,
                     "%s is damaged, or of an unknown format version; use the release that wrote "
                     "it, or remove it if this is the right journal",
                     binding->path);
}

static int refuse(const struct binding *binding, const char *finding, struct error *error)
{
    return error_set(error, ESTALE,
                     "it %s, but this node has served with journal %016" PRIx64 ". Put that one "
                     "back, or restore a backup. To give up all that it held, remove %s",
                     finding, binding->id, binding->path);
}

/* What is no sound journal at all is left for recovery to explain. */
static int check_medium(const struct binding *binding, const struct medium *medium,
                        struct error *error)
{
    struct journal_header header;

    if (header_is_blank(medium->bytes, medium->size_bytes))
        return refuse(binding, "is blank", error);
    if (header_read(medium->bytes, medium->size_bytes, &header, error) == 0 &&
        header.superblock.id != binding->id)
        return refuse(binding, "is another journal", error);
    return 0;
}

struct medium *binding_open_medium(const struct config *config, struct error *error)
{
    struct binding binding;
    struct medium *medium = NULL;
    int status = read_binding(config, &binding, error);

    if (binding.id != 0 && access(config->journal_path, F_OK) != 0 && errno == ENOENT)
        status = refuse(&binding, "is missing", error);
    if (status == 0)
        medium = medium_open(config->journal_path, config->journal_size, error);
    if (medium != NULL && binding.id != 0 && check_medium(&binding, medium, error) != 0) {
        medium->close(medium);
        medium = NULL;
    }
    if (medium == NULL)
        error_prefix(error, "journal %s", config->journal_path);
    return medium;
}

static int write_binding(const struct binding *binding, struct error *error)
{
    char partial[PATH_MAX + sizeof(".partial")];

    snprintf(partial, sizeof(partial), "%s.partial", binding->path);

    int fd = open(partial, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR);
    bool is_written =
        fd >= 0 && dprintf(fd, FORMAT_AND_VERSION "%0*" PRIx64 "\n", ID_DIGITS, binding->id) > 0 &&
        fsync(fd) == 0 && rename(partial, binding->path) == 0 &&
        (errno = -local_sync_folder_of(binding->path)) == 0;
    int status = is_written ? 0 : error_from_errno(error, "cannot write %s", binding->path);

    if (fd >= 0)
        close(fd);
    return status;
}

int binding_record(const struct config *config, const struct medium *medium, struct error *error)
{
    struct journal_header header;
    struct binding binding;
    int status = read_binding(config, &binding, error);

    if (status != 0 || binding.id != 0)
        return status;
    status = header_read(medium->bytes, medium->size_bytes, &header, error);
    if (status != 0)
        return status;
    binding.id = header.superblock.id;
    return write_binding(&binding, error);
}
