/* A private folder with a configuration, an SQLite database and, if asked for, a journal. */
#pragma once

#include "channel/channel.h"
#include "drain/drainer.h"
#include "journal/journal.h"
#include "preflight.h"
#include "unit/unit.h"

#include <ftw.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RIG_KEYSPACE_IN(mode, prefix, table)                                  \
    "[keyspace " prefix "]\nmode = " mode "\ndatabase = main\ntable = " table \
    "\nkey_column = k\nvalue_column = v\nflags_column = f\n"
#define RIG_KEYSPACE(prefix, table) RIG_KEYSPACE_IN("write-back", prefix, table)
#define RIG_STATEMENT(name, sql) "[statement " name "]\ndatabase = main\nsql = " sql "\n"

struct rig {
    char folder[64];
    struct config *config;
    sqlite3 *sqlite; /* the test's own connection */
    struct channel channel;
    struct held *held;
    struct journal *journal;
    uint16_t definitions[8]; /* of the keyspaces, in order */
    uint16_t statements[8];
    struct error error;
    char answer[256];
};

/* Runs statements, and returns the first column of the last row, or "" if there was none. */
static inline const char *rig_sql(struct rig *rig, const char *sql)
{
    rig->answer[0] = '\0';
    while (*sql != '\0') {
        sqlite3_stmt *statement = NULL;

        assert_int_equal(sqlite3_prepare_v2(rig->sqlite, sql, -1, &statement, &sql), SQLITE_OK);
        while (sqlite3_step(statement) == SQLITE_ROW)
            sqlite3_snprintf(sizeof(rig->answer), rig->answer, "%s",
                             sqlite3_column_text(statement, 0));
        assert_int_equal(sqlite3_finalize(statement), SQLITE_OK);
    }
    return rig->answer;
}

/* Returns what weir's check of the tables does. */
static inline int rig_configure(struct rig *rig, const char *more)
{
    char text[4096];
    int length = snprintf(text, sizeof(text),
                          "[node]\ndata_dir = %s\n[database main]\nurl = sqlite:%s/db\n%s",
                          rig->folder, rig->folder, more);

    config_free(rig->config);
    rig->config = config_parse((struct span){text, (size_t)length}, "rig", &rig->error);
    require(rig->config != NULL);
    return preflight_databases(rig->config, true, &rig->error);
}

/* Starts the journal as a dataplane does, keeping the definitions of earlier starts. */
static inline void rig_start_journal(struct rig *rig)
{
    struct channel_memory *memory = rig->channel.memory;
    struct journal_marks marks = {&memory->safe_lsn, &memory->head_lsn, &memory->drained_lsn};

    journal_close(rig->journal);

    struct medium *medium = medium_open(rig->config->journal_path, 32 * MIB, &rig->error);

    require(medium != NULL);
    rig->journal = journal_open(medium, 42, &rig->error);
    require(rig->journal != NULL);
    for (uint16_t number = 1; number < 16; number++)
        catalog_keep(rig->journal->catalog, number);
    for (size_t i = 0; i < rig->config->keyspace_count; i++)
        rig->definitions[i] =
            catalog_define(rig->journal->catalog, &rig->config->keyspaces[i], &rig->error);
    for (size_t i = 0; i < rig->config->statement_count; i++)
        rig->statements[i] = catalog_define_statement(rig->journal->catalog,
                                                      &rig->config->statements[i], &rig->error);
    assert_int_equal(journal_start(rig->journal, 1, marks, &rig->error), 0);
    memory->journal_id = rig->journal->id;
}

static inline uint64_t rig_record_bytes(const struct change *changes, size_t count)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < count; i++)
        bytes += change_bytes(changes[i].key.length, changes[i].value.length);
    return record_bytes(bytes);
}

/* Returns the end of the changes. */
static inline char *rig_fill(struct record *record, const struct change *changes, size_t count)
{
    char *end = (char *)(record + 1);

    record->type = RECORD_WRITE;
    record->change_count = (uint16_t)count;
    for (size_t i = 0; i < count; i++)
        end = record_put_change(end, &changes[i]);
    return end;
}

/* Returns the record's LSN. It is not safe before rig_sync(). */
static inline uint64_t rig_append_all(struct rig *rig, const struct change *changes, size_t count)
{
    struct journal_writer *writer = &rig->journal->writers[0];
    struct record *record = journal_reserve(writer, rig_record_bytes(changes, count), 0);

    require(record != NULL);
    journal_seal(writer, record, rig_fill(record, changes, count));
    return record->lsn;
}

static inline uint64_t rig_append(struct rig *rig, struct change change)
{
    return rig_append_all(rig, &change, 1);
}

static inline struct change rig_change(enum change_kind kind, uint16_t definition, const char *key,
                                       const char *value)
{
    return (struct change){.kind = kind,
                           .definition = definition,
                           .key = {key, strlen(key)},
                           .value = {value, strlen(value)}};
}

/* An array of changes and its length, as two arguments. */
#define RIG_CHANGES(...) \
    (struct change[]){__VA_ARGS__}, ARRAY_LENGTH(((struct change[]){__VA_ARGS__}))

static inline void rig_sync(struct rig *rig)
{
    journal_flush(&rig->journal->writers[0]);
    assert_int_equal(journal_sync(rig->journal, false, 0), 0);
}

/* It knows nothing of earlier progress, like one that starts after a crash. */
static inline void rig_open_drainer(struct rig *rig, struct drainer *drainer)
{
    struct channel_memory *memory = rig->channel.memory;
    struct drain_source source = {rig->config->journal_path, &memory->safe_lsn, &memory->head_lsn,
                                  rig->held};

    require(drainer_open(drainer, rig->config, rig->config->databases, source, JOURNAL_FIRST_LSN,
                         &rig->error) == 0);
}

static inline void rig_drain(struct rig *rig, struct drainer *drainer)
{
    for (int i = 0; i < 100000 && drainer->totals.lsn < journal_safe_lsn(rig->journal); i++)
        drainer_step(drainer, &rig->error);
    assert_int_equal(drainer->totals.lsn, journal_safe_lsn(rig->journal));
}

static inline int rig_retry(struct rig *rig, struct drainer *drainer, bool offers_refused)
{
    int status = 0;

    do
        status = drainer_retry(drainer, offers_refused, &rig->error);
    while (drainer->retry.is_running);
    return status;
}

static inline unsigned rig_number(struct rig *rig, const char *query)
{
    return (unsigned)strtoul(rig_sql(rig, query), NULL, 10);
}

static inline int rig_set_up(void **state)
{
    struct rig *rig = calloc(1, sizeof(*rig));
    char path[128];

    require(rig != NULL);
    /* In memory where possible: these tests sync often, and none is about the disk. */
    snprintf(rig->folder, sizeof(rig->folder), "%s/weir-rig-XXXXXX",
             access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    require(mkdtemp(rig->folder) != NULL);
    snprintf(path, sizeof(path), "%s/db", rig->folder);
    assert_int_equal(sqlite3_open(path, &rig->sqlite), SQLITE_OK);
    assert_int_equal(channel_create(&rig->channel, 1, &rig->error), 0);
    rig->held = held_open(rig->folder, 1, &rig->error);
    require(rig->held != NULL);
    log_set_level(LOG_LEVEL_ERROR);
    *state = rig;
    return 0;
}

static inline int rig_remove(const char *path, const struct stat *about, int kind, struct FTW *walk)
{
    (void)about;
    (void)kind;
    (void)walk;
    return remove(path);
}

static inline int rig_tear_down(void **state)
{
    struct rig *rig = *state;
    int status = nftw(rig->folder, rig_remove, 4, FTW_DEPTH | FTW_PHYS);

    sqlite3_close(rig->sqlite);
    journal_close(rig->journal);
    held_close(rig->held);
    channel_close(&rig->channel);
    config_free(rig->config);
    free(rig);
    return status;
}

#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)
