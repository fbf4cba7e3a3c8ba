/*
 * weir-drive CONFIG [SPELL]...: opens a node, drives its workers in this process, and stops. A
 * spell is a list such as "workers=2,keys=1000,milliseconds=500". It prints a line of JSON for the
 * opening, which includes recovery, and one for each spell.
 */
#include "base/log.h"
#include "spell.h"

#include <inttypes.h>
#include <stdlib.h>

#define SETTING(name, field)                \
    {                                       \
        name, offsetof(struct spell, field) \
    }

static const struct {
    const char *name;
    size_t offset;
} settings[] = {
    SETTING("keys", work.keys),
    SETTING("value_bytes", work.value_bytes),
    SETTING("write_percent", work.write_percent),
    SETTING("ttl_s", work.ttl_s),
    SETTING("appends", work.appends),
    SETTING("zipfian", work.zipfian),
    SETTING("in_order", work.in_order),
    SETTING("first_key", work.first_key),
    SETTING("workers", workers),
    SETTING("requests", requests),
    SETTING("milliseconds", milliseconds),
    SETTING("times_turns", times_turns),
};

static _Noreturn void fail(const char *text)
{
    log_error("%s", text);
    exit(EXIT_FAILURE);
}

static struct spell parse_spell(char *text, const struct config *config)
{
    struct spell spell = {.workers = 1, .work = {.keys = 1, .value_bytes = 32}};

    for (char *value; (value = strsep(&text, ",")) != NULL;) {
        const char *name = strsep(&value, "=");
        size_t i = 0;

        while (i < ARRAY_LENGTH(settings) && strcmp(settings[i].name, name) != 0)
            i++;
        if (i == ARRAY_LENGTH(settings) || value == NULL)
            fail("a spell has an unknown setting");
        *(uint64_t *)((char *)&spell + settings[i].offset) = strtoull(value, NULL, 10);
    }
    if (spell.workers == 0 || spell.workers > config->node_workers || spell.work.keys == 0)
        fail("a spell needs keys, and from one worker to node.workers");
    return spell;
}

static struct node *open_node(const struct config *config)
{
    struct error error;
    struct node_setting setting = {
        .monotonic_ns = clock_monotonic_ns(),
        .wall_ns = clock_wall_ns(),
        .witness = witness_open(config->node_data_dir, config->session_leases_max, 1, &error),
        .new_journal_id = 1,
    };

    if (setting.witness == NULL)
        fail(error.text);
    if (config_needs_journal(config)) {
        setting.medium = medium_open(config->journal_path, config->journal_size, &error);
        if (setting.medium == NULL)
            fail(error.text);
    }

    struct node *node = node_open(config, &setting, &error);

    if (node == NULL)
        fail(error.text);

    const struct journal_status *status = &node->channel.memory->journal;

    printf("{\"open_ns\": %" PRIu64 ", \"processor_ns\": %" PRIu64 ", \"journal_bytes\": %" PRIu64
           ", \"pinned_items\": %" PRIu64 "}\n",
           clock_monotonic_ns() - setting.monotonic_ns,
           (uint64_t)clock() * (NS_PER_S / CLOCKS_PER_SEC), counter_read(&status->used_bytes),
           counter_read(&status->pinned_items));
    return node;
}

static void drive(struct node *node, struct keeper *keeper, char **spells)
{
    const struct config *config = node->config;
    struct worker *workers[WORKERS_MAX];
    struct feed *feeds[WORKERS_MAX];
    struct error error;

    for (unsigned i = 0; i < config->node_workers; i++) {
        workers[i] = worker_create(node, keeper, i, &error);
        if (workers[i] == NULL)
            fail(error.text);
        feeds[i] = feed_attach(workers[i]);
    }
    for (; *spells != NULL; spells++) {
        struct spell spell = parse_spell(*spells, config);

        spell_run(&spell, workers, feeds);
    }
    for (unsigned i = 0; i < config->node_workers; i++)
        worker_destroy(workers[i]);
}

int main(int argc, char **argv)
{
    struct error error;
    struct keeper keeper;

    if (argc < 2)
        fail("usage: weir-drive CONFIG [SPELL]...");

    struct config *config = config_load(argv[1], NULL, 0, &error);

    if (config == NULL)
        fail(error.text);

    struct node *node = open_node(config);
    bool has_keeper = node->journal != NULL;

    if (has_keeper && keeper_start(&keeper, node, &error) != 0)
        fail(error.text);
    drive(node, has_keeper ? &keeper : NULL, argv + 2);
    if (has_keeper)
        keeper_stop(&keeper);
    node_close(node);
    config_free(config);
    return EXIT_SUCCESS;
}
