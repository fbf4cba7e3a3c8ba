/* Saving the items that the journal will not bring back. */
#include "warm/warm.h"

#include "warm/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define BLOCK_BYTES MIB

struct saver {
    struct node *node;
    struct store_user user;
    struct digests digests;
    struct warm_file file;
    uint64_t count;
};

static void save_outcome(void *context, struct stored_outcome outcome)
{
    struct warm_file *file = context;
    char *at = warm_extend_block(file, sizeof(outcome));

    if (at != NULL)
        memcpy(at, &outcome, sizeof(outcome));
    if (file->block_bytes >= BLOCK_BYTES)
        warm_write_block(file, WARM_OUTCOMES);
}

/*
 * A key with a lease may be in the middle of a write to its database. A client that won an item
 * loses its connection, so the empty item that stands in for its fill would only pass for a value.
 */
static bool is_worth_saving(struct saver *saver, struct span key, const struct entry *entry)
{
    bool is_stand_in = entry->won && entry->value_length == 0;

    return entry->kind == ENTRY_VALUE && entry->hold != HOLD_PINNED && !is_stand_in &&
           !entry_is_pending(entry, &saver->user) &&
           !sessions_may_lease(&saver->node->sessions, store_key(&saver->user, key));
}

static void save_item(void *context, struct span key, const struct entry *entry)
{
    struct saver *saver = context;
    uint32_t flush_at_s = atomic_load(&saver->node->flush_at_s);
    struct warm_item item = {
        .keyspace_digest = digests_find(&saver->digests, key),
        .value_length = entry->value_length,
        .flags = entry->flags,
        .expires_s = entry->expires_s,
        .key_length = entry->key_length,
        .marks = (uint8_t)(entry->stale * WARM_STALE | entry->fetched * WARM_FETCHED),
    };
    char *at = is_worth_saving(saver, key, entry)
                   ? warm_extend_block(&saver->file, sizeof(item) + key.length + item.value_length)
                   : NULL;

    if (at == NULL)
        return;
    /* A delayed flush_all would otherwise be forgotten. */
    if (flush_at_s != 0 && (item.expires_s == 0 || item.expires_s > flush_at_s))
        item.expires_s = flush_at_s;
    at = mempcpy(mempcpy(at, &item, sizeof(item)), key.bytes, key.length);
    store_copy_value(&saver->user, entry, at);
    saver->count++;
}

/* Returns whether there was time for all. */
static bool save_items(struct saver *saver)
{
    uint64_t deadline_ns = clock_monotonic_ns() + saver->node->config->node_warm_save_time;
    uint64_t cursor = 0;

    do {
        cursor = store_scan(&saver->user, cursor, save_item, saver);
        if (cursor != 0 && saver->file.block_bytes < BLOCK_BYTES)
            continue;
        warm_write_block(&saver->file, WARM_ITEMS);
        if (cursor != 0 && clock_monotonic_ns() >= deadline_ns)
            return false;
    } while (cursor != 0 && saver->file.status == 0);
    return true;
}

/* The outcomes go first: an item must not be loaded without that of the commit which wrote it. */
static int save(struct saver *saver)
{
    const struct outcomes *outcomes = &saver->node->sessions.outcomes;
    struct warm_header header = {.forgotten_s = outcomes->forgotten_s,
                                 .stopped_wall_ns = clock_wall_ns()};

    warm_describe_journal(saver->node, &header);
    warm_write_header(&saver->file, &header);
    outcomes_visit_volatile(outcomes, save_outcome, &saver->file);
    warm_write_block(&saver->file, WARM_OUTCOMES);
    digests_init(&saver->digests, saver->node);
    node_join(saver->node, &saver->user, 0);
    node_update_user(saver->node, &saver->user, clock_monotonic_ns());

    bool has_all = save_items(saver);

    store_leave(&saver->user);

    int status = warm_close(&saver->file);

    if (status == 0 && saver->count > 0)
        log_info("saved %" PRIu64 " cached items for the next start%s", saver->count,
                 has_all ? "" : ", which is all that node.warm_save_time allowed");
    return status;
}

void warm_save(struct node *node)
{
    struct saver saver = {.node = node};
    char path[PATH_MAX];

    if (node->config->node_warm_time == 0)
        return;
    warm_path(node, "", path);

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);

    saver.file.stream = fd >= 0 ? fdopen(fd, "w") : NULL;

    int status = saver.file.stream != NULL ? save(&saver) : -errno;

    if (fd >= 0 && saver.file.stream == NULL)
        close(fd);
    if (status != 0)
        log_warning("cannot save the cache in %s: %s", path, strerror(-status));
    /* The room on a full disk is better left to the databases. */
    if (status != 0 || saver.count == 0)
        unlink(path);
}
