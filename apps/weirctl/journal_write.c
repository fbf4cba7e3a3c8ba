/* The commands that replace a journal. Its node must be stopped. */
#include "journal.h"

#include "admin/admin.h"
#include "admin/json.h"
#include "base/local.h"
#include "node.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define CONTROL_PROGRAM "weir"

/*
 * The medium's lock keeps a dataplane out, and control's lock keeps one from being started. That
 * one lasts until the process ends.
 */
static struct medium *claim_journal(const struct invocation *invocation, struct place *place,
                                    struct error *error)
{
    char lock_path[PATH_MAX + sizeof(CONTROL_LOCK_NAME)];
    struct medium *medium = NULL;
    struct stat about;

    if (node_find(invocation, place, error) != EXIT_OK)
        return NULL;
    snprintf(lock_path, sizeof(lock_path), "%s/" CONTROL_LOCK_NAME, place->data_dir);
    if (access(lock_path, F_OK) == 0 &&
        local_lock(place->data_dir, CONTROL_LOCK_NAME, error) == -EWOULDBLOCK)
        error_format(error, "its node is running; stop it first");
    else if (stat(place->journal_path, &about) != 0)
        error_from_errno(error, "cannot open it");
    else if (S_ISREG(about.st_mode) && about.st_size == 0)
        error_format(error, "it is empty, and weir fills it in when it starts");
    else
        medium = medium_open(place->journal_path, 0, error);
    if (medium == NULL)
        error_prefix(error, "journal %s", place->journal_path);
    return medium;
}

static int parse_size(const char *text, uint64_t *size_bytes, struct error *error)
{
    char setting[64];

    snprintf(setting, sizeof(setting), "journal.size=%s", text);

    struct config *config = config_load(NULL, &(const char *){setting}, 1, error);

    if (config == NULL)
        return -EINVAL;
    *size_bytes = round_up(config->journal_size, JOURNAL_SEGMENT_BYTES);
    config_free(config);
    return 0;
}

/* It follows a symbolic link, so that the journal stays on its own file system. */
static int replace_file(const struct rewrite *rewrite, const char *path, uint64_t size_bytes,
                        struct error *error)
{
    char real_path[PATH_MAX];
    struct stat about;

    if (realpath(path, real_path) == NULL || stat(real_path, &about) != 0)
        return error_from_errno(error, "journal %s: cannot find it", path);
    if (!S_ISREG(about.st_mode))
        return error_set(error, EINVAL,
                         "journal %s is a device, and takes all of it; to move to another, use "
                         "weirctl backup and restore",
                         path);
    if (size_bytes < (uint64_t)about.st_size && size_bytes < rewrite_working_bytes(rewrite))
        return error_set(error, ENOSPC, "journal %s holds too much for that; it needs %" PRIu64 "M",
                         path, rewrite_working_bytes(rewrite) / MIB);
    return rewrite_to_file(rewrite, real_path, max_u64(size_bytes, rewrite_backup_bytes(rewrite)),
                           error);
}

enum exit_code command_journal_resize(const struct invocation *invocation, json_t **result,
                                      struct error *error)
{
    struct snapshot snapshot;
    struct rewrite rewrite = {.snapshot = &snapshot};
    struct place place;
    uint64_t size_bytes = 0;

    if (parse_size(invocation->operands[0], &size_bytes, error) != 0)
        return EXIT_USAGE;

    struct medium *medium = claim_journal(invocation, &place, error);

    if (medium == NULL)
        return EXIT_FAILED;

    int status = snapshot_open(&snapshot, place.journal_path, error);

    if (status == 0)
        status = snapshot_check_whole(&snapshot, place.journal_path, error);
    if (status == 0)
        status = rewrite_plan(&rewrite, error);
    if (status == 0)
        status = replace_file(&rewrite, place.journal_path, size_bytes, error);
    if (status == 0) {
        *result = journal_describe(place.journal_path, &rewrite);
        json_set_number(*result, "size_bytes", size_bytes);
    }
    rewrite_free(&rewrite);
    snapshot_free(&snapshot);
    medium->close(medium);
    return status == 0 ? EXIT_OK : EXIT_FAILED;
}

static int refuse_to_erase(const struct medium *medium, struct error *error)
{
    struct journal_header header;

    if (header_read(medium->bytes, medium->size_bytes, &header, error) == 0)
        return error_set(error, EEXIST,
                         "it is in use as one; see weirctl journal inspect, and add --force to "
                         "erase its pinned items and pending writes");
    return error_set(error, EEXIST, "it holds something else; add --force to erase that for good");
}

enum exit_code command_journal_format(const struct invocation *invocation, json_t **result,
                                      struct error *error)
{
    struct place place;
    struct medium *medium = claim_journal(invocation, &place, error);

    if (medium == NULL)
        return EXIT_FAILED;

    bool was_blank = header_is_blank(medium->bytes, medium->size_bytes);
    int status = 0;

    if (!was_blank)
        status = invocation_flag(invocation, "force") != NULL ? medium_erase(medium, error)
                                                              : refuse_to_erase(medium, error);
    if (status == 0)
        *result = json_pack("{s:o, s:I, s:b}", "path", json_text(place.journal_path), "size_bytes",
                            medium->size_bytes, "erased", !was_blank);
    else
        error_prefix(error, "journal %s", place.journal_path);
    medium->close(medium);
    return status == 0 ? EXIT_OK : EXIT_FAILED;
}

/* Only control can ask the databases what they have, so this process becomes `weir --restore`. */
enum exit_code command_restore(const struct invocation *invocation, json_t **result,
                               struct error *error)
{
    const char *config_path = node_config_path(invocation);
    char program[PATH_MAX] = "";

    (void)result;
    if (config_path == NULL || invocation_flag(invocation, "data-dir") != NULL)
        return fail_with(EXIT_USAGE, error,
                         "restore needs the node's databases, so name it with --config alone");
    if (readlink("/proc/self/exe", program, sizeof(program) - sizeof(CONTROL_PROGRAM)) > 0) {
        memcpy(strrchr(program, '/') + 1, CONTROL_PROGRAM, sizeof(CONTROL_PROGRAM));
        execl(program, program, "--config", config_path,
              invocation_flag(invocation, "force") != NULL ? "--restore-over" : "--restore",
              invocation->operands[0], NULL);
    }
    error_from_errno(error, "cannot run " CONTROL_PROGRAM ", which belongs beside weirctl");
    return EXIT_FAILED;
}
