/* The commands that only read a journal. A node may be running on it, or not. */
#include "journal.h"

#include "admin/json.h"
#include "node.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define LISTED_CHANGES_MAX 1000

static const char *const kinds[] = {
    [CHANGE_PUT] = "set",           [CHANGE_DELETE] = "delete",       [CHANGE_APPEND] = "append",
    [CHANGE_PREPEND] = "prepend",   [CHANGE_STATEMENT] = "statement", [CHANGE_GUARD] = "guard",
    [CHANGE_OUTCOMES] = "outcomes",
};

json_t *journal_describe(const char *path, const struct rewrite *rewrite)
{
    const struct superblock *superblock = &rewrite->snapshot->header.superblock;
    json_t *fields = json_pack("{s:o, s:o}", "path", json_text(path), "id",
                               json_sprintf("%016" PRIx64, superblock->id));

    json_set_number(fields, "pinned_items", rewrite->pinned_items);
    json_set_number(fields, "pending_commits", rewrite->pending_commits);
    json_set_number(fields, "needed_bytes", rewrite_working_bytes(rewrite));
    return fields;
}

static void add_damage(json_t *fields, const struct snapshot *snapshot)
{
    json_t *holes = json_array();

    for (size_t i = 0; i < min_u64(snapshot->hole_count, SNAPSHOT_HOLES_MAX); i++) {
        const struct hole *hole = &snapshot->holes[i];

        json_array_append_new(holes, json_pack("{s:I, s:I, s:I}", "offset", hole->offset, "lsn",
                                               hole->lsn, "bytes", hole->length));
    }
    json_object_set_new(fields, "torn_tail", json_boolean(snapshot->has_torn_tail));
    json_set_number(fields, "lost_bytes", snapshot->lost_bytes);
    json_object_set_new(fields, "holes", holes);
}

static void add_layout(json_t *fields, const struct snapshot *snapshot)
{
    const struct journal_header *header = &snapshot->header;

    json_set_number(fields, "format", header->superblock.version);
    json_set_number(fields, "starts", header->checkpoint.epoch);
    json_set_number(fields, "capacity_bytes", header->superblock.capacity_bytes);
    json_set_number(fields, "used_bytes", snapshot->tail_lsn - snapshot->head_lsn);
    json_set_number(fields, "head_lsn", snapshot->head_lsn);
    json_set_number(fields, "drained_lsn", header->checkpoint.drained_lsn);
    json_set_number(fields, "tail_lsn", snapshot->tail_lsn);
}

static json_t *describe_target(const struct catalog *catalog, uint16_t definition)
{
    const struct keyspace_config *keyspace = catalog_find(catalog, definition);
    const struct statement_config *statement = catalog_find_statement(catalog, definition);

    if (keyspace == NULL && statement == NULL)
        return json_null();
    return json_text(keyspace != NULL ? keyspace->table : statement->name);
}

static json_t *describe_change(const struct snapshot *snapshot, const struct record *record,
                               const struct change *change)
{
    const char *database = snapshot_pending_for(snapshot, record);

    return json_pack(
        "{s:I, s:s, s:s, s:I, s:o, s:o}", "lsn", record->lsn, "change",
        record->type == RECORD_COPY && change->kind == CHANGE_PUT ? "copy" : kinds[change->kind],
        "key", escape_key(change->key).text, "bytes", (json_int_t)change->value.length, "target",
        describe_target(snapshot->catalog, change->definition), "pending_for",
        database != NULL ? json_text(database) : json_null());
}

/* A record's changes stay together, so `next_lsn` can be given to --from. */
static void add_changes(json_t *fields, const struct snapshot *snapshot, uint64_t from_lsn)
{
    json_t *changes = json_array();

    SNAPSHOT_EACH (record, snapshot) {
        struct change_cursor cursor = record_changes(record);

        if (json_array_size(changes) >= LISTED_CHANGES_MAX) {
            json_set_number(fields, "next_lsn", record->lsn);
            break;
        }
        for (struct change change; record->lsn >= from_lsn && record_next_change(&cursor, &change);)
            json_array_append_new(changes, describe_change(snapshot, record, &change));
    }
    json_object_set_new(fields, "changes", changes);
}

struct reading {
    struct place place;
    const char *path;
    struct snapshot snapshot;
    struct rewrite rewrite;
};

/* Reads `path`, or the node's journal if that is NULL. */
static int begin(struct reading *reading, const struct invocation *invocation, const char *path,
                 struct error *error)
{
    *reading = (struct reading){.path = path != NULL ? path : reading->place.journal_path,
                                .rewrite.snapshot = &reading->snapshot};
    if (path == NULL && node_find(invocation, &reading->place, error) != EXIT_OK)
        return -EINVAL;

    int status = snapshot_open(&reading->snapshot, reading->path, error);

    return status == 0 ? rewrite_plan(&reading->rewrite, error) : status;
}

static enum exit_code end(struct reading *reading, int status)
{
    rewrite_free(&reading->rewrite);
    snapshot_free(&reading->snapshot);
    return status == 0 ? EXIT_OK : EXIT_FAILED;
}

enum exit_code command_journal_inspect(const struct invocation *invocation, json_t **result,
                                       struct error *error)
{
    const char *from = invocation_flag(invocation, "from");
    char *rest = NULL;
    uint64_t from_lsn = from != NULL ? strtoull(from, &rest, 10) : 0;
    struct reading reading;

    if (from != NULL && (rest == from || *rest != '\0'))
        return fail_with(EXIT_USAGE, error, "--from needs an LSN, or 0 for the first");

    int status = begin(&reading, invocation, invocation->operands[0], error);

    if (status == 0) {
        *result = journal_describe(reading.path, &reading.rewrite);
        add_layout(*result, &reading.snapshot);
        add_damage(*result, &reading.snapshot);
        if (from != NULL)
            add_changes(*result, &reading.snapshot, from_lsn);
    }
    return end(&reading, status);
}

enum exit_code command_journal_verify(const struct invocation *invocation, json_t **result,
                                      struct error *error)
{
    struct reading reading;
    int status = begin(&reading, invocation, invocation->operands[0], error);

    if (status == 0) {
        *result = journal_describe(reading.path, &reading.rewrite);
        add_damage(*result, &reading.snapshot);
        status = snapshot_check_whole(&reading.snapshot, reading.path, error);
    }
    return end(&reading, status);
}

static enum exit_code save(const struct invocation *invocation, bool is_salvage, json_t **result,
                           struct error *error)
{
    const char *target = invocation->operands[0];
    struct reading reading;

    if (access(target, F_OK) == 0)
        return fail_with(EXIT_FAILED, error, "%s exists; name a new file", target);

    int status = begin(&reading, invocation, invocation->operands[1], error);

    if (status == 0 && !is_salvage)
        status = snapshot_check_whole(&reading.snapshot, reading.path, error);
    if (status == 0)
        status = rewrite_to_file(&reading.rewrite, target, rewrite_backup_bytes(&reading.rewrite),
                                 error);
    if (status == 0)
        *result = journal_describe(target, &reading.rewrite);
    if (status == 0 && is_salvage)
        add_damage(*result, &reading.snapshot);
    return end(&reading, status);
}

enum exit_code command_backup(const struct invocation *invocation, json_t **result,
                              struct error *error)
{
    return save(invocation, false, result, error);
}

enum exit_code command_journal_salvage(const struct invocation *invocation, json_t **result,
                                       struct error *error)
{
    return save(invocation, true, result, error);
}
