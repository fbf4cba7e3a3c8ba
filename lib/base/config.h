/* A node's configuration. Its keys are the rows of options.def. Read-only once it is loaded. */
#pragma once

#include "base/error.h"
#include "base/log.h"

#define WORKERS_MAX 64
#define KEY_BYTES_MAX 250
#define CONFIG_DATABASES_MAX 32
#define CONFIG_KEYSPACES_MAX 256

enum keyspace_mode { KEYSPACE_CACHE, KEYSPACE_PINNED, KEYSPACE_WRITE_BACK };

/* An integer row key must be spelled canonically, so that two cache keys never name one row. */
enum key_type { KEY_TYPE_AUTO, KEY_TYPE_TEXT, KEY_TYPE_INTEGER };

struct core_list {
    unsigned count;
    uint16_t cores[WORKERS_MAX];
};

/* The C type of each type of option. Text is never NULL, and a duration is in nanoseconds. */
#define CONFIG_TYPE_TEXT const char *
#define CONFIG_TYPE_COUNT uint32_t
#define CONFIG_TYPE_BYTES uint64_t
#define CONFIG_TYPE_DURATION uint64_t
#define CONFIG_TYPE_FLAG bool
#define CONFIG_TYPE_CORES struct core_list
#define CONFIG_TYPE_LOG_LEVEL enum log_level
#define CONFIG_TYPE_MODE enum keyspace_mode
#define CONFIG_TYPE_KEY_TYPE enum key_type

struct database_config {
    const char *name;
#define DATABASE_OPTION(key, type, ...) CONFIG_TYPE_##type key;
#include "base/options.def"
};

struct keyspace_config {
    const char *prefix;
#define KEYSPACE_OPTION(key, type, ...) CONFIG_TYPE_##type key;
#include "base/options.def"
};

struct config {
#define OPTION(section, key, type, ...) CONFIG_TYPE_##type section##_##key;
#include "base/options.def"

    bool socket_enabled;
    bool dpdk_enabled;
    size_t database_count;
    struct database_config databases[CONFIG_DATABASES_MAX];
    size_t keyspace_count;
    struct keyspace_config keyspaces[CONFIG_KEYSPACES_MAX];
};

/*
 * Reads `path` (or nothing, if it is NULL), applies each "section.key=value" in `overrides`, fills
 * in what follows from other keys (the journal's path, for one) and checks the whole.
 */
struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct error *error);

void config_free(struct config *config);
