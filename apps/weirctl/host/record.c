#include "base/local.h"
#include "change.h"

#include <errno.h>
#include <unistd.h>

#define FOLDER "/run"
#define RECORD FOLDER "/weir-host.json"
#define RECORD_VERSION 1

int record_lock(struct error *error)
{
    int fd = local_lock(tree_path(FOLDER).text, "weir-host.lock", error);

    if (fd == -EWOULDBLOCK)
        return error_set(error, EBUSY, "another weirctl is changing the host");
    if (fd == -EACCES)
        return error_set(error, EACCES, "only root can change the host; try --dry-run");
    return fd < 0 ? fd : 0;
}

static int check(json_t *record, struct error *error)
{
    const json_t *version = json_object_get(record, "version");
    const json_t *changes = json_object_get(record, "changes");
    bool is_whole = json_is_integer(version) && json_is_array(changes) &&
                    json_is_string(json_object_get(record, "data_dir"));

    if (json_is_integer(version) && json_integer_value(version) != RECORD_VERSION)
        return error_set(error, EPROTO,
                         RECORD
                         " has unknown version %lld; use the weirctl that wrote it, or reboot",
                         json_integer_value(version));
    for (size_t i = 0; i < json_array_size(changes); i++)
        is_whole &= change_is_valid(json_array_get(changes, i));
    return is_whole
               ? 0
               : error_set(error, EINVAL,
                           RECORD " is damaged; a reboot removes it, and undoes what it lists");
}

json_t *record_load(struct error *error)
{
    FILE *file = fopen(tree_path(RECORD).text, "re");

    if (file == NULL && errno == ENOENT)
        return json_pack("{s:i, s:s, s:[]}", "version", RECORD_VERSION, "data_dir", "", "changes");
    if (file == NULL) {
        error_from_errno(error, "cannot read " RECORD);
        return NULL;
    }

    json_t *record = json_loadf(file, 0, NULL);

    fclose(file);
    if (check(record, error) == 0)
        return record;
    json_decref(record);
    return NULL;
}

int record_save(const json_t *record, struct error *error)
{
    struct text path = tree_path(RECORD);
    struct text draft = tree_path(RECORD ".new");
    bool is_saved = json_array_size(json_object_get(record, "changes")) == 0
                        ? unlink(path.text) == 0 || errno == ENOENT
                        : json_dump_file(record, draft.text, JSON_INDENT(2)) == 0 &&
                              rename(draft.text, path.text) == 0;

    return is_saved ? 0 : error_from_errno(error, "cannot write " RECORD);
}
