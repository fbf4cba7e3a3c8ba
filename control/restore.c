#include "restore.h"

#include "base/clock.h"
#include "base/local.h"
#include "channel/channel.h"
#include "drain/backlog.h"
#include "journal/rewrite.h"
#include "process.h"

#include <inttypes.h>
#include <limits.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PATIENCE_MS 5000

struct standing {
    const struct config *config;
    struct stored_progress databases[CONFIG_DATABASES_MAX];
    bool is_missing[CONFIG_DATABASES_MAX];
};

static int compare_lsns(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

/* The fence waits out any commit that the backup's node left running, and deposes that node. */
static int ask_database(const struct database_config *database, uint64_t journal_id,
                        struct stored_progress *stored, bool *is_missing, struct error *error)
{
    struct db_request request = {.config = database,
                                 .journal_id = journal_id,
                                 .access = DB_WRITE,
                                 .patience_ms = PATIENCE_MS};
    struct db *db = NULL;
    uint64_t epoch = 0;
    int status = db_open(&request, &db, error);

    *is_missing = status == -ENOENT;
    if (*is_missing)
        return 0;
    if (status == 0)
        status = db->operations->fence(db, &epoch, error);
    if (status == 0)
        status = progress_read(db, stored, error);
    if (status == 0 && stored->ahead_count > 0)
        qsort(stored->ahead, stored->ahead_count, sizeof(*stored->ahead), compare_lsns);
    db_close(&db);
    if (status != 0)
        error_prefix(error, "database \"%s\" must say which writes it has", database->name);
    return status;
}

static bool is_applied(const void *context, const char *name, uint64_t lsn)
{
    const struct standing *standing = context;
    const struct database_config *database = config_database(standing->config, name);

    if (database == NULL)
        return false;

    const struct stored_progress *stored =
        &standing->databases[database - standing->config->databases];

    return lsn < stored->lsn ||
           (stored->ahead_count > 0 &&
            bsearch(&lsn, stored->ahead, stored->ahead_count, sizeof(lsn), compare_lsns) != NULL);
}

/* Whether a drainer could go on from this progress. A salvaged journal lacks some records. */
static bool fits(const struct snapshot *snapshot, const struct stored_progress *stored)
{
    bool has_place =
        stored->lsn <= snapshot->header.checkpoint.drained_lsn || stored->lsn == snapshot->tail_lsn;

    SNAPSHOT_EACH (record, snapshot)
        has_place |= record->lsn == stored->lsn;
    return has_place && stored->end_lsn <= snapshot->tail_lsn;
}

/* 0 if the records can keep their LSNs. */
static uint64_t first_lsn_for(const struct snapshot *snapshot, const struct standing *standing)
{
    uint64_t end_lsn = snapshot->tail_lsn;
    bool all_fit = true;

    for (size_t i = 0; i < standing->config->database_count; i++) {
        all_fit &= fits(snapshot, &standing->databases[i]);
        end_lsn = max_u64(end_lsn, standing->databases[i].end_lsn);
    }
    return all_fit ? 0 : round_up(end_lsn, RECORD_ALIGNMENT);
}

/* A record that moves can no longer be told from one that its database has. */
static int check_all_answered(const struct snapshot *snapshot, const struct standing *standing,
                              struct error *error)
{
    const struct config *config = standing->config;

    SNAPSHOT_EACH (record, snapshot) {
        const char *name = snapshot_pending_for(snapshot, record);
        const struct database_config *found = name != NULL ? config_database(config, name) : NULL;

        if (name != NULL && (found == NULL || standing->is_missing[found - config->databases]))
            return error_set(error, ENOENT,
                             "database \"%s\" must say which of the backup's writes it has, but %s",
                             name, found == NULL ? "it is not configured" : "it does not exist");
    }
    return 0;
}

static int check_size(const struct rewrite *rewrite, uint64_t size_bytes, struct error *error)
{
    if (size_bytes >= rewrite_working_bytes(rewrite))
        return 0;
    return error_set(error, ENOSPC, "the backup needs a journal of %" PRIu64 "M; see journal.size",
                     rewrite_working_bytes(rewrite) / MIB);
}

static int write_over(const struct rewrite *rewrite, const struct config *config,
                      struct medium *medium, struct error *error)
{
    char path[PATH_MAX];
    struct stat about;

    if (medium == NULL)
        snprintf(path, sizeof(path), "%s", config->journal_path);
    else if (realpath(config->journal_path, path) == NULL || stat(path, &about) != 0)
        return error_from_errno(error, "cannot find %s", config->journal_path);

    bool is_device = medium != NULL && !S_ISREG(about.st_mode);
    int status = check_size(rewrite, is_device ? medium->size_bytes : config->journal_size, error);

    if (status == 0 && is_device)
        status = medium_erase(medium, error);
    if (status != 0)
        return status;
    return is_device ? rewrite_onto(rewrite, medium, error)
                     : rewrite_to_file(rewrite, path, config->journal_size, error);
}

static int rebuild(const struct config *config, const struct snapshot *snapshot,
                   struct medium *medium, struct error *error)
{
    struct standing standing = {.config = config};
    struct rewrite rewrite = {.snapshot = snapshot,
                              .is_applied = is_applied,
                              .context = &standing,
                              .forgotten_s = (uint32_t)(clock_wall_ns() / NS_PER_S)};
    int status = 0;

    for (size_t i = 0; status == 0 && i < config->database_count; i++)
        status = ask_database(&config->databases[i], snapshot->header.superblock.id,
                              &standing.databases[i], &standing.is_missing[i], error);
    rewrite.first_lsn = first_lsn_for(snapshot, &standing);
    if (status == 0 && rewrite.first_lsn != 0)
        status = check_all_answered(snapshot, &standing, error);
    if (status == 0)
        status = rewrite_plan(&rewrite, error);
    /* The restored journal may end where the old one did, and the saved cache pass for its own. */
    if (status == 0)
        status = local_remove(config->node_data_dir, WARM_FILE_NAME, error);
    if (status == 0)
        status = write_over(&rewrite, config, medium, error);
    if (status == 0)
        status = local_remove(config->node_data_dir, BINDING_FILE_NAME, error);
    if (status == 0)
        log_info("restored %" PRIu64 " pinned items and %" PRIu64 " pending commits to %s",
                 rewrite.pinned_items, rewrite.pending_commits, config->journal_path);
    rewrite_free(&rewrite);
    for (size_t i = 0; i < config->database_count; i++)
        free(standing.databases[i].ahead);
    return status;
}

/* What root made, the node's own user could not open. */
static int become_owner(const char *data_dir, struct error *error)
{
    struct stat about;
    const struct passwd *owner =
        geteuid() == 0 && stat(data_dir, &about) == 0 ? getpwuid(about.st_uid) : NULL;
    char name[LOGIN_NAME_MAX];

    if (owner == NULL)
        return 0;
    snprintf(name, sizeof(name), "%s", owner->pw_name);
    return process_become(name, error);
}

/* Leaves `*medium` NULL if there is no journal yet. */
static int claim_journal(const struct config *config, bool may_replace, struct medium **medium,
                         struct error *error)
{
    if (access(config->journal_path, F_OK) != 0 && !medium_is_dax_path(config->journal_path))
        return 0;
    *medium = medium_open(config->journal_path, config->journal_size, error);
    if (*medium != NULL &&
        (may_replace || header_is_blank((*medium)->bytes, (*medium)->size_bytes)))
        return 0;
    if (*medium != NULL)
        error_format(error, "it is not empty; move it away, or use weirctl restore --force to "
                            "replace all that it holds");
    error_prefix(error, "journal %s", config->journal_path);
    return -EEXIST;
}

int restore_journal(const struct config *config, const char *backup_path, bool may_replace,
                    struct error *error)
{
    struct medium *medium = NULL;
    struct snapshot snapshot;
    int status = snapshot_open(&snapshot, backup_path, error);

    if (status == 0)
        status = snapshot_check_whole(&snapshot, backup_path, error);
    if (status == 0 && !config_needs_journal(config))
        status = error_set(error, EINVAL, "the configuration has no use for a journal");
    if (status == 0)
        status = become_owner(config->node_data_dir, error);
    if (status == 0 && process_claim_data_dir(config, error) < 0)
        status = -EBUSY;
    if (status == 0)
        status = claim_journal(config, may_replace, &medium, error);
    if (status == 0)
        status = rebuild(config, &snapshot, medium, error);
    if (medium != NULL)
        medium->close(medium);
    snapshot_free(&snapshot);
    return status;
}
