#include "change.h"

#include <errno.h>
#include <spawn.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define PCI_DRIVERS "/sys/bus/pci/drivers"

static const char *text_at(const json_t *change, const char *key)
{
    return json_string_value(json_object_get(change, key));
}

static long number_at(const json_t *change, const char *key)
{
    return (long)json_integer_value(json_object_get(change, key));
}

/* A NIC's driver */

json_t *change_of_driver(const char *device)
{
    struct text override = tree_read(PCI_DEVICES "/%s/driver_override", device);

    return json_pack("{s:s, s:s, s:s, s:s}", "kind", "driver", "device", device, "before",
                     tree_link(PCI_DEVICES "/%s/driver", device).text, "override_before",
                     strcmp(override.text, "(null)") == 0 ? "" : override.text);
}

static struct text describe_driver(const json_t *change, bool undoing)
{
    const char *driver = undoing ? text_at(change, "before") : VFIO_DRIVER;

    return text_of("bind %s to %s", text_at(change, "device"),
                   *driver != '\0' ? driver : "no driver");
}

static int load_vfio(struct error *error)
{
    struct text program = tree_path("/sbin/modprobe");
    char module[] = VFIO_DRIVER;
    pid_t child = 0;

    if (tree_has(PCI_DRIVERS "/" VFIO_DRIVER))
        return 0;
    errno = posix_spawn(&child, program.text, NULL, NULL, (char *[]){program.text, module, NULL},
                        environ);
    if (errno != 0)
        return error_from_errno(error, "cannot run %s", program.text);
    waitpid(child, NULL, 0);
    return tree_has(PCI_DRIVERS "/" VFIO_DRIVER)
               ? 0
               : error_set(error, ENOENT, "`modprobe " VFIO_DRIVER "` did not load the driver");
}

static int set_override(const char *device, const char *driver, struct error *error)
{
    return tree_write(text_of(PCI_DEVICES "/%s/driver_override", device).text, driver, error);
}

/* `verb` is bind or unbind. With no driver there is nothing to do. */
static int tell_driver(const char *driver, const char *verb, const char *device,
                       struct error *error)
{
    return *driver != '\0'
               ? tree_write(text_of(PCI_DRIVERS "/%s/%s", driver, verb).text, device, error)
               : 0;
}

static int make_driver(json_t *change, struct error *error)
{
    const char *device = text_at(change, "device");
    int status = load_vfio(error);

    if (status == 0)
        status = set_override(device, VFIO_DRIVER, error);
    if (status == 0)
        status = tell_driver(text_at(change, "before"), "unbind", device, error);
    return status == 0 ? tell_driver(VFIO_DRIVER, "bind", device, error) : status;
}

static int undo_driver(const json_t *change, struct error *error)
{
    const char *device = text_at(change, "device");
    struct text driver = tree_link(PCI_DEVICES "/%s/driver", device);
    int status = 0;

    if (strcmp(tree_read(PCI_DEVICES "/%s/driver_override", device).text, VFIO_DRIVER) == 0)
        status = set_override(device, text_at(change, "override_before"), error);
    if (status != 0 || (driver.text[0] != '\0' && strcmp(driver.text, VFIO_DRIVER) != 0) ||
        !tree_has(PCI_DEVICES "/%s", device))
        return status;
    status = tell_driver(driver.text, "unbind", device, error);
    return status == 0 ? tell_driver(text_at(change, "before"), "bind", device, error) : status;
}

/* A device file's owner. One that is yet to appear will be root's. */

json_t *change_of_owner(const char *path, const struct passwd *user)
{
    struct stat about;

    return json_pack(
        "{s:s, s:s, s:s, s:I, s:I}", "kind", "owner", "path", path, "user", user->pw_name, "after",
        (json_int_t)user->pw_uid, "before",
        (json_int_t)(stat(tree_path("%s", path).text, &about) == 0 ? about.st_uid : 0));
}

static struct text describe_owner(const json_t *change, bool undoing)
{
    return text_of(undoing ? "take %s back from user %s" : "give %s to user %s",
                   text_at(change, "path"), text_at(change, "user"));
}

static int set_owner(const char *path, long owner, struct error *error)
{
    return chown(tree_path("%s", path).text, (uid_t)owner, (gid_t)-1) == 0
               ? 0
               : error_from_errno(error, "cannot change the owner of %s", path);
}

static int make_owner(json_t *change, struct error *error)
{
    return set_owner(text_at(change, "path"), number_at(change, "after"), error);
}

static int undo_owner(const json_t *change, struct error *error)
{
    const char *path = text_at(change, "path");
    struct stat about;

    if (stat(tree_path("%s", path).text, &about) != 0 || about.st_uid != number_at(change, "after"))
        return 0;
    return set_owner(path, number_at(change, "before"), error);
}

/* A count of hugepages, to which others may add too */

json_t *change_of_pages(const char *path, long more)
{
    json_int_t before = tree_number("%s", path);

    return json_pack("{s:s, s:s, s:I, s:I}", "kind", "pages", "path", path, "before", before,
                     "after", before + more);
}

static struct text describe_pages(const json_t *change, bool undoing)
{
    return text_of(undoing ? "take %ld from %s" : "add %ld to %s",
                   number_at(change, "after") - number_at(change, "before"),
                   text_at(change, "path"));
}

static int make_pages(json_t *change, struct error *error)
{
    const char *path = text_at(change, "path");
    long wanted = number_at(change, "after");
    int status = tree_write(path, text_of("%ld", wanted).text, error);
    long granted = tree_number("%s", path);

    if (status != 0 || granted >= wanted)
        return status;
    json_object_set_new(change, "after", json_integer(granted));
    return error_set(error, ENOMEM,
                     "the kernel is %ld hugepages short; free some memory, or reboot",
                     wanted - granted);
}

static int undo_pages(const json_t *change, struct error *error)
{
    const char *path = text_at(change, "path");
    long now = tree_number("%s", path);
    long before = number_at(change, "before");
    long left = now - (number_at(change, "after") - before);

    return now > before
               ? tree_write(path, text_of("%ld", left > before ? left : before).text, error)
               : 0;
}

/* Any other setting */

json_t *change_of_setting(const char *path, const char *value)
{
    return json_pack("{s:s, s:s, s:s, s:s}", "kind", "setting", "path", path, "before",
                     tree_read("%s", path).text, "after", value);
}

static struct text describe_setting(const json_t *change, bool undoing)
{
    return text_of("set %s to %s", text_at(change, "path"),
                   text_at(change, undoing ? "before" : "after"));
}

static int make_setting(json_t *change, struct error *error)
{
    return tree_write(text_at(change, "path"), text_at(change, "after"), error);
}

static int undo_setting(const json_t *change, struct error *error)
{
    const char *path = text_at(change, "path");

    return strcmp(tree_read("%s", path).text, text_at(change, "after")) == 0
               ? tree_write(path, text_at(change, "before"), error)
               : 0;
}

static const struct kind {
    const char *name;
    const char *texts[4];
    const char *numbers[3];
    bool is_vital;
    struct text (*describe)(const json_t *change, bool undoing);
    int (*make)(json_t *change, struct error *error);
    int (*undo)(const json_t *change, struct error *error);
} kinds[] = {
#define FUNCTIONS_OF(kind) describe_##kind, make_##kind, undo_##kind
    {"driver", {"device", "before", "override_before"}, {NULL}, true, FUNCTIONS_OF(driver)},
    {"owner", {"path", "user"}, {"before", "after"}, true, FUNCTIONS_OF(owner)},
    {"pages", {"path"}, {"before", "after"}, false, FUNCTIONS_OF(pages)},
    {"setting", {"path", "before", "after"}, {NULL}, false, FUNCTIONS_OF(setting)},
};

static size_t kind_of(const json_t *change)
{
    const char *name = text_at(change, "kind");
    size_t index = 0;

    while (index < ARRAY_LENGTH(kinds) && (name == NULL || strcmp(name, kinds[index].name) != 0))
        index++;
    return index;
}

bool change_is_valid(const json_t *change)
{
    size_t kind = kind_of(change);
    bool is_valid = true;

    if (kind == ARRAY_LENGTH(kinds))
        return false;
    for (const char *const *key = kinds[kind].texts; *key != NULL; key++)
        is_valid &= text_at(change, *key) != NULL;
    for (const char *const *key = kinds[kind].numbers; *key != NULL; key++)
        is_valid &= json_is_integer(json_object_get(change, *key)) &&
                    number_at(change, *key) >= 0 && number_at(change, *key) <= UINT32_MAX;
    return is_valid;
}

bool change_is_vital(const json_t *change)
{
    return kinds[kind_of(change)].is_vital;
}

struct text change_describe(const json_t *change, bool undoing)
{
    return kinds[kind_of(change)].describe(change, undoing);
}

int change_make(json_t *change, struct error *error)
{
    return kinds[kind_of(change)].make(change, error);
}

int change_undo(const json_t *change, struct error *error)
{
    return kinds[kind_of(change)].undo(change, error);
}
