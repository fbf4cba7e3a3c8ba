/* The journal's medium. It is never opened here. */
#include "survey.h"

#include <inttypes.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#define DAX_DEVICES "/sys/bus/dax/devices"
#define MAKE_DAX                                                                   \
    "`ndctl list --regions` shows persistent memory, and `ndctl create-namespace " \
    "--mode devdax` makes a device of it"

static void survey_dax(struct survey *survey, const char *name)
{
    /*
     * Memory on a CXL card or in a processor's package makes DAX devices too, but has no NVDIMM
     * bus.
     */
    struct text place = tree_resolve(DAX_DEVICES "/%s", name);

    survey->journal_node = tree_number(DAX_DEVICES "/%s/numa_node", name);
    if (strstr(place.text, "/ndbus") == NULL)
        survey_find(
            survey, "journal", VERDICT_PROBLEM,
            text_of("/dev/%s is not persistent memory, so a power cut would empty it", name),
            text_of("leave journal.path out, for a file in data_dir"));
    else
        survey_ok(survey, "journal",
                  text_of("/dev/%s is %ld MiB of persistent memory", name,
                          tree_number(DAX_DEVICES "/%s/size", name) / (long)MIB));
    survey_access(survey, "journal", text_of("/dev/%s", name).text);
}

static void survey_device(struct survey *survey, const char *path, const char *target)
{
    if (*target != '\0' && tree_has(DAX_DEVICES "/%s", basename(target)))
        survey_dax(survey, basename(target));
    else
        survey_find(survey, "journal", VERDICT_PROBLEM,
                    text_of(*target != '\0' ? "%s is not a DAX device" : "there is no %s", path),
                    text_of(MAKE_DAX));
}

/* The file if it exists, and otherwise the nearest folder above it that does. */
static struct text nearest_to(const char *path)
{
    struct text nearest = text_of("%s", path);

    while (!tree_has("%s/", nearest.text) && !tree_has("%s", nearest.text) &&
           strchr(nearest.text, '/') != NULL)
        *strrchr(nearest.text, '/') = '\0';
    return tree_path("%s", nearest.text[0] != '\0' ? nearest.text : "/");
}

/* A partition has the attributes of the disk above it. */
static long disk_number(dev_t disk, const char *name)
{
    struct text folder = text_of("/sys/dev/block/%u:%u", major(disk), minor(disk));

    return tree_number("%s/%s%s", folder.text, tree_has("%s/partition", folder.text) ? "../" : "",
                       name);
}

static void survey_file(struct survey *survey, const char *path)
{
    uint64_t size_bytes = survey->config->journal_size;
    struct text nearest = nearest_to(path);
    struct statfs filesystem;
    struct stat about;

    if (statfs(nearest.text, &filesystem) != 0 || stat(nearest.text, &about) != 0) {
        survey_find(survey, "journal", VERDICT_ADVICE, text_of("cannot look at %s", nearest.text),
                    text_of("run this as root"));
        return;
    }

    uint64_t free_bytes = filesystem.f_bavail * (uint64_t)filesystem.f_bsize;

    survey->journal_node = disk_number(about.st_dev, "device/numa_node");
    if (!tree_has("%s", path) && free_bytes < size_bytes)
        survey_find(survey, "journal", VERDICT_PROBLEM,
                    text_of("%s needs %" PRIu64 " MiB, and %" PRIu64 " are free", path,
                            size_bytes / MIB, free_bytes / MIB),
                    text_of("make room, or lower journal.size"));
    else if (filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == (long)RAMFS_MAGIC)
        survey_find(survey, "journal", VERDICT_ADVICE,
                    text_of("%s is in memory, so a reboot would lose acknowledged writes", path),
                    text_of("set journal.path to a file on a disk"));
    else if (disk_number(about.st_dev, "queue/rotational") == 1)
        survey_find(survey, "journal", VERDICT_ADVICE,
                    text_of("%s is on a disk that says it spins, and writes wait for it", path),
                    text_of("set journal.path to a file on an SSD, or to a DAX device"));
    else
        survey_ok(survey, "journal", text_of("%s is a file on a disk", path));
}

void survey_journal(struct survey *survey)
{
    const char *given = survey->config->journal_path;
    struct text here = {""};

    if (given[0] != '/' && getcwd(here.text, sizeof(here.text)) == NULL)
        here.text[0] = '\0';

    struct text path = text_of("%s%s%s", here.text, given[0] != '/' ? "/" : "", given);
    struct text target = tree_resolve("%s", path.text);
    const char *real = target.text[0] != '\0' ? target.text : path.text;

    if (!config_needs_journal(survey->config) && target.text[0] == '\0')
        survey_ok(survey, "journal", text_of("a plain cache has none"));
    else if (strncmp(real, "/dev/", strlen("/dev/")) == 0 &&
             strncmp(real, "/dev/shm/", strlen("/dev/shm/")) != 0)
        survey_device(survey, path.text, target.text);
    else
        survey_file(survey, real);
}
