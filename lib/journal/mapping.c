#include "journal/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* libpmem2 maps whole pages only, and a file that is not a journal may have any length. */
static int set_length(struct pmem2_config *config, const struct pmem2_source *source)
{
    size_t size = 0;
    size_t alignment = 1;
    int status = pmem2_source_size(source, &size);

    if (status == 0)
        status = pmem2_source_alignment(source, &alignment);
    if (status == 0)
        status = pmem2_config_set_length(config, size - size % alignment);
    return status;
}

int mapping_open(struct mapping *mapping, int fd, bool writable, struct error *error)
{
    unsigned protection = writable ? PMEM2_PROT_READ | PMEM2_PROT_WRITE : PMEM2_PROT_READ;
    struct pmem2_config *config = NULL;
    struct pmem2_source *source = NULL;
    int status = 0;

    *mapping = (struct mapping){0};
    if (pmem2_config_new(&config) != 0 || pmem2_source_from_fd(&source, fd) != 0 ||
        set_length(config, source) != 0 || pmem2_config_set_protection(config, protection) != 0 ||
        pmem2_config_set_required_store_granularity(config, PMEM2_GRANULARITY_PAGE) != 0 ||
        pmem2_map_new(&mapping->map, config, source) != 0) {
        status = error_set(error, EIO, "cannot map it: %s", pmem2_errormsg());
    } else {
        mapping->bytes = pmem2_map_get_address(mapping->map);
        mapping->size_bytes = pmem2_map_get_size(mapping->map);
        mapping->is_persistent_memory =
            pmem2_map_get_store_granularity(mapping->map) != PMEM2_GRANULARITY_PAGE;
    }
    if (source != NULL)
        pmem2_source_delete(&source);
    if (config != NULL)
        pmem2_config_delete(&config);
    return status;
}

int mapping_open_to_read(struct mapping *mapping, const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat about;

    *mapping = (struct mapping){0};
    if (fd < 0)
        return error_from_errno(error, "cannot open it");

    bool is_tiny = fstat(fd, &about) == 0 && S_ISREG(about.st_mode) && about.st_size < (off_t)MIB;
    int status = is_tiny ? error_set(error, EINVAL, "it is too short to be a Weir journal")
                         : mapping_open(mapping, fd, false, error);

    close(fd);
    return status;
}

void mapping_close(struct mapping *mapping)
{
    if (mapping->map != NULL)
        pmem2_map_delete(&mapping->map);
    *mapping = (struct mapping){0};
}
