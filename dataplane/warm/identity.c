#include "warm/identity.h"

#include "channel/channel.h"

#include <string.h>
#include <xxhash.h>

static uint64_t digest_of(const struct node *node, const struct keyspace *keyspace)
{
    if (!keyspace_has_table(keyspace))
        return keyspace->mode;

    const char *url = config_database(node->config, keyspace->config->database)->url;
    struct span definition = catalog_describe(node->journal->catalog, keyspace->definition);

    return XXH3_64bits_withSeed(definition.bytes, definition.length, XXH3_64bits(url, strlen(url)));
}

void digests_init(struct digests *digests, const struct node *node)
{
    digests->keyspaces = &node->keyspaces;
    digests->rest = digest_of(node, &node->keyspaces.rest);
    for (size_t i = 0; i < node->keyspaces.count; i++)
        digests->prefixed[i] = digest_of(node, &node->keyspaces.prefixed[i]);
}

uint64_t digests_find(const struct digests *digests, struct span key)
{
    const struct keyspace *keyspace = keyspaces_find(digests->keyspaces, key);

    return keyspace == &digests->keyspaces->rest
               ? digests->rest
               : digests->prefixed[keyspace - digests->keyspaces->prefixed];
}

void warm_describe_journal(const struct node *node, struct warm_header *header)
{
    const struct journal *journal = node->journal;

    header->journal_id = journal != NULL ? journal->id : 0;
    header->journal_tail_lsn = journal != NULL ? atomic_load(&journal->tail_lsn) : 0;
}

void warm_path(const struct node *node, const char *suffix, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/" WARM_FILE_NAME "%s", node->config->node_data_dir, suffix);
}
