/* Loading a saved cache into a store that has just been recovered. */
#include "warm/warm.h"

#include "base/local.h"
#include "warm/identity.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define ITEMS_BETWEEN_TIDIES 64

struct loader {
    struct node *node;
    struct store_user user;
    struct digests digests;
    uint64_t count;
    bool is_full;
};

static int check_fresh(const struct node *node, const struct warm_header *saved,
                       struct error *error)
{
    struct warm_header now;

    warm_describe_journal(node, &now);
    /* A clock that has been set back makes the age huge. */
    if (clock_wall_ns() - saved->stopped_wall_ns >= node->config->node_warm_time)
        return error_set(error, ESTALE, "it is older than node.warm_time");
    if (saved->journal_id != now.journal_id || saved->journal_tail_lsn != now.journal_tail_lsn)
        return error_set(error, ESTALE, "the journal is not as the node left it");
    return 0;
}

static void load_outcomes(struct outcomes *outcomes, struct span block)
{
    struct stored_outcome outcome;

    for (size_t at = 0; at + sizeof(outcome) <= block.length; at += sizeof(outcome)) {
        memcpy(&outcome, block.bytes + at, sizeof(outcome));
        outcomes_recover(outcomes, outcome, false);
    }
}

static bool is_still_right(const struct loader *loader, const struct warm_item *item,
                           struct key key)
{
    return item->keyspace_digest == digests_find(&loader->digests, key.name) &&
           (item->expires_s == 0 || item->expires_s > loader->user.now_s) &&
           item->value_length <= loader->node->config->node_item_max &&
           !sessions_may_lease(&loader->node->sessions, key);
}

/* What the journal has brought back stays. */
static void load_item(struct loader *loader, const struct warm_item *item, struct key key,
                      struct span value)
{
    struct store_user *user = &loader->user;
    uint64_t footprint = store_footprint(key.name.length, value.length);
    struct entry entry;

    loader->is_full = !store_has_room(user, footprint, 1) && !store_make_room(user, footprint, 1);
    if (loader->is_full)
        return;
    store_lock(user, store_partition_of(key));
    if (store_find(user, key, &entry) != FOUND) {
        entry = (struct entry){.cas = store_next_cas(user, key),
                               .value_length = item->value_length,
                               .flags = item->flags,
                               .expires_s = item->expires_s,
                               .key_length = item->key_length,
                               .stale = item->marks & WARM_STALE,
                               .fetched = item->marks & WARM_FETCHED};
        store_put(user, key, &entry, value.bytes);
        loader->count++;
    }
    store_unlock(user, store_partition_of(key));
    if (loader->count % ITEMS_BETWEEN_TIDIES == 0)
        store_tidy(user);
}

static void load_items(struct loader *loader, struct span block)
{
    struct warm_item item;
    struct span name;
    struct span value;

    while (!loader->is_full && warm_take_item(&block, &item, &name, &value)) {
        struct key key = store_key(&loader->user, name);

        if (is_still_right(loader, &item, key))
            load_item(loader, &item, key, value);
    }
}

static int load_blocks(struct node *node, struct warm_file *file, struct error *error)
{
    struct loader loader = {.node = node};
    int kind = 0;

    digests_init(&loader.digests, node);
    node_join(node, &loader.user, 0);
    node_update_user(node, &loader.user, clock_monotonic_ns());
    while (!loader.is_full && (kind = warm_read_block(file)) > 0) {
        struct span block = {file->block, file->block_bytes};

        if (kind == WARM_OUTCOMES)
            load_outcomes(&node->sessions.outcomes, block);
        else
            load_items(&loader, block);
    }

    bool has_room = store_promise_room(&loader.user, node->config->node_workers);

    store_leave(&loader.user);
    log_info("loaded %" PRIu64 " cached items from the last stop%s", loader.count,
             kind < 0 ? "; the rest of them were damaged" : "");
    return has_room ? 0 : error_set(error, ENOMEM, "the saved cache does not fit; start again");
}

/* A file of another release is kept as it is, under a name that none will load. */
static int take_away(const struct node *node, const char *path, bool is_foreign,
                     struct error *error)
{
    char kept[PATH_MAX];

    warm_path(node, ".unknown", kept);
    if ((is_foreign ? rename(path, kept) : unlink(path)) != 0 ||
        (errno = -local_sync_folder_of(path)) != 0)
        return error_from_errno(error, "cannot remove %s", path);
    return 0;
}

int warm_load(struct node *node, struct error *error)
{
    struct outcomes *outcomes = &node->sessions.outcomes;
    struct warm_header header;
    struct error reason;
    char path[PATH_MAX];

    warm_path(node, "", path);

    struct warm_file file = {.stream = fopen(path, "re")};

    if (file.stream == NULL)
        return errno == ENOENT ? 0 : take_away(node, path, false, error);

    int fitness = warm_read_header(&file, &header, &reason);
    int status = take_away(node, path, fitness == -EPROTO, error);

    if (fitness == 0)
        fitness = check_fresh(node, &header, &reason);
    if (status == 0 && fitness != 0)
        log_info("starting without the cache in %s, since %s", path, reason.text);
    if (status == 0 && fitness == 0) {
        outcomes->forgotten_s = (uint32_t)max_u64(outcomes->forgotten_s, header.forgotten_s);
        status = load_blocks(node, &file, error);
    }
    warm_close(&file);
    return status;
}
