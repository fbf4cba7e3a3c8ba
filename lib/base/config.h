/* A node's configuration. Its keys are the rows of options.def. Read-only once it is loaded. */
#pragma once

#include "base/error.h"
#include "base/log.h"

#include <stdio.h>
#include <string.h>

#define WORKERS_MAX 64
#define KEY_BYTES_MAX 250
#define CONFIG_DATABASES_MAX 32
#define CONFIG_KEYSPACES_MAX 256
#define CONFIG_STATEMENTS_MAX 1024

enum keyspace_mode {
    KEYSPACE_CACHE,
    KEYSPACE_PINNED,
    KEYSPACE_WRITE_BACK,
    KEYSPACE_WRITE_THROUGH,
    KEYSPACE_WRITE_AROUND,
};

static inline bool keyspace_mode_has_table(enum keyspace_mode mode)
{
    return mode != KEYSPACE_CACHE && mode != KEYSPACE_PINNED;
}

/* As it is written in a configuration. */
const char *keyspace_mode_name(enum keyspace_mode mode);

/* A row key that is not text has one spelling, so that two cache keys never name one row. */
enum key_type { KEY_TYPE_AUTO, KEY_TYPE_TEXT, KEY_TYPE_INTEGER, KEY_TYPE_OBJECT_ID };

const char *key_type_name(enum key_type type);

/*
 * What a write drains in order with: all that have ORDER_JOURNAL, or only those that share a key.
 */
enum order { ORDER_AUTO, ORDER_JOURNAL, ORDER_KEYS };

const char *order_name(enum order order);

enum tls_mode { TLS_AUTO, TLS_OFF, TLS_REQUIRE, TLS_VERIFY };

struct core_list {
    unsigned count;
    uint16_t cores[WORKERS_MAX];
};

/* The C type of each type of option. Text is never NULL, and a duration is in nanoseconds. */
#define CONFIG_TYPE_TEXT const char *
#define CONFIG_TYPE_SQL const char *
#define CONFIG_TYPE_URL const char *
#define CONFIG_TYPE_COUNT uint32_t
#define CONFIG_TYPE_BYTES uint64_t
#define CONFIG_TYPE_DURATION uint64_t
#define CONFIG_TYPE_FLAG bool
#define CONFIG_TYPE_CORES struct core_list
#define CONFIG_TYPE_LOG_LEVEL enum log_level
#define CONFIG_TYPE_MODE enum keyspace_mode
#define CONFIG_TYPE_KEY_TYPE enum key_type
#define CONFIG_TYPE_ORDER enum order
#define CONFIG_TYPE_TLS enum tls_mode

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

static inline bool keyspace_lives_in(const struct keyspace_config *keyspace,
                                     const struct database_config *database)
{
    return keyspace_mode_has_table(keyspace->mode) &&
           strcmp(keyspace->database, database->name) == 0;
}

struct statement_config {
    const char *name;
#define STATEMENT_OPTION(key, type, ...) CONFIG_TYPE_##type key;
#include "base/options.def"
};

/* What it does, in its database's language. */
static inline const char *statement_text(const struct statement_config *statement)
{
    return statement->sql[0] != '\0' ? statement->sql : statement->mongodb;
}

struct config {
#define OPTION(section, key, type, ...) CONFIG_TYPE_##type section##_##key;
#include "base/options.def"

    bool socket_enabled;
    bool dpdk_enabled;
    size_t database_count;
    struct database_config databases[CONFIG_DATABASES_MAX];
    size_t keyspace_count;
    struct keyspace_config keyspaces[CONFIG_KEYSPACES_MAX];
    size_t statement_count;
    struct statement_config statements[CONFIG_STATEMENTS_MAX];

    bool is_rendered; /* from config_render(), so its line numbers would mislead an operator */
    bool data_dir_is_temporary; /* none was given, so it is a folder of the user's under /tmp */
    struct config_note *notes;  /* owns the strings, and knows where each key was set */
    unsigned share_count;
};

/*
 * Reads `path` (standard input if it is "-", nothing if it is NULL), applies each
 * "section.key=value" in `overrides`, fills in what follows from other keys and checks the whole.
 * Afterwards data_dir and the journal's path are set, and `cores` is empty or has one per worker.
 */
struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct error *error);

struct config_source {
    struct span text;
    const char *name; /* stands for the file in errors */
    /* Overrides from weir's command line, and then from weirctl. */
    const char *const *flags;
    size_t flag_count;
    const char *const *settings;
    size_t setting_count;
};

/* The same for a text in memory, which is not UTF-16. */
struct config *config_build(const struct config_source *source, struct error *error);
struct config *config_parse(struct span text, const char *name, struct error *error);

/* Adds an owner, on the same thread. Each of them frees it. */
struct config *config_share(const struct config *config);
void config_free(struct config *config);

/* Every key with its value, as text that parses to the same. The caller frees it. May be NULL. */
char *config_render(const struct config *config);

/* Prints the manual's tables of keys, in Markdown. */
void config_print_reference(FILE *out);

/* Puts the file and line that set `field`, which is a member of `config`, in front of an error. */
void config_blame(const struct config *config, const void *field, struct error *error);

/* NULL if there is none of that name. */
const struct database_config *config_database(const struct config *config, const char *name);

/* Takes the next name off a list such as value_columns. Returns false at its end. */
bool config_next_column(const char **list, struct span *column);

static inline bool config_has_auth(const struct config *config)
{
    return config->auth_file[0] != '\0';
}

static inline bool config_has_tls(const struct config *config)
{
    return config->tls_cert[0] != '\0';
}

static inline bool config_socket_has_tls(const struct config *config)
{
    return config_has_tls(config) && config->socket_enabled && config->tls_socket;
}

static inline bool config_dpdk_has_tls(const struct config *config)
{
    return config_has_tls(config) && config->dpdk_enabled && config->tls_dpdk;
}

/* Whether it has a statement, or a keyspace that is more than a cache. */
bool config_needs_journal(const struct config *config);
