/*
 * Connections to a database for tests of db.h: a new SQLite file, or the empty database at
 * WEIR_TEST_URL. Each test has a journal of its own.
 */
#pragma once

#include "db/db.h"
#include "unit/unit.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KEYSPACE(table, more) \
    "[keyspace " table ":]\nmode = write-back\ndatabase = main\ntable = " table "\n" more "\n"
#define COLUMNS "key_column = k\nvalue_column = v\n"
#define STATEMENT(name, text) "[statement " name "]\ndatabase = main\n" text "\n"

#define CALL(db, operation, ...) (db)->operations->operation(db, ##__VA_ARGS__, &rig.error)
#define EXPECT(expected, call) expect_status(expected, call, #call, __FILE__, __LINE__)
#define OK(call) EXPECT(0, call)

#define PUT(k, v)                                                                           \
    {                                                                                       \
        .keyspace = rig.config->keyspaces, .kind = DB_PUT, .key = SPAN(k), .value = SPAN(v) \
    }
#define DELETE(k)                                                            \
    {                                                                        \
        .keyspace = rig.config->keyspaces, .kind = DB_DELETE, .key = SPAN(k) \
    }
#define RUN(index, arguments)                                                                 \
    {                                                                                         \
        .statement = &rig.config->statements[index], .kind = DB_RUN, .value = SPAN(arguments) \
    }
#define COMMIT(...) \
    commit((struct db_write[]){__VA_ARGS__}, ARRAY_LENGTH(((struct db_write[]){__VA_ARGS__})))
#define EXPECT_ROW(k, v) assert_string_equal(load(SPAN(k))->text, v)
#define MISS "(miss)"

#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, rig_set_up, rig_tear_down)

static struct {
    char folder[32];
    char url[1024];
    uint64_t journal_id;
    struct config *config;
    struct db *db; /* has fenced */
    struct db *other;
    uint64_t epoch;
    struct error error;
} rig;

struct loaded {
    char text[512];
    size_t length;
    uint32_t flags;
};

static inline void expect_status(int expected, int status, const char *call, const char *file,
                                 int line)
{
    if (status == expected)
        return;
    print_error("gave %d and not %d: %s\n", status, expected, status != 0 ? rig.error.text : "");
    fail_msg_at(call, file, line);
}

static inline void expect_complaint(int status, const char *words)
{
    if (status == 0 || strstr(rig.error.text, words) == NULL)
        fail_msg("expected \"%s\", and got: %s", words, status == 0 ? "success" : rig.error.text);
}

static inline bool rig_is(const char *scheme)
{
    return strncmp(rig.url, scheme, strlen(scheme)) == 0;
}

static inline int rig_open(enum db_access access, struct db **db)
{
    struct db_request request = {rig.config->databases, rig.journal_id, access, .patience_ms = 1};

    db_close(db);
    return db_open(&request, db, &rig.error);
}

static inline void rig_close(void)
{
    db_close(&rig.db);
    db_close(&rig.other);
    config_free(rig.config);
    rig.config = NULL;
}

static inline void rig_parse(const char *sections)
{
    static char text[4096];

    rig_close();
    snprintf(text, sizeof(text), "[node]\ndata_dir = %s\n[database main]\nurl = %s\n%s", rig.folder,
             rig.url, sections);
    rig.config = config_parse((struct span){text, strlen(text)}, "rig", &rig.error);
    OK(rig.config == NULL);
}

/* Connects, fences, and returns what the checks of the tables and the statements say. */
static inline int rig_configure(const char *sections)
{
    int status = 0;

    rig_parse(sections);
    OK(rig_open(DB_CREATE, &rig.db));
    rig.epoch = 0;
    /* A server may not yet have ended the transaction of a connection that was closed. */
    while ((status = CALL(rig.db, fence, &rig.epoch)) == DB_BUSY)
        continue;
    OK(status);
    for (size_t i = 0; status == 0 && i < rig.config->keyspace_count; i++)
        status = CALL(rig.db, check_table, &rig.config->keyspaces[i]);
    for (size_t i = 0; status == 0 && i < rig.config->statement_count; i++)
        status = CALL(rig.db, check_statement, &rig.config->statements[i],
                      &rig.config->statements[i].arguments);
    return status;
}

static inline int commit(const struct db_write *writes, size_t count)
{
    OK(CALL(rig.db, begin, 0, rig.epoch));

    int status = CALL(rig.db, apply, writes, count);

    if (status == 0)
        return CALL(rig.db, commit, NULL);
    rig.db->operations->rollback(rig.db);
    return status;
}

static inline void take_loaded(void *context, size_t index, const struct db_row *row)
{
    struct loaded *loaded = (struct loaded *)context + index;
    struct span value = row->fault != NULL ? SPAN("(fault)") : row->value;

    require(value.length < sizeof(loaded->text));
    *loaded = (struct loaded){.length = value.length, .flags = row->flags};
    memcpy(loaded->text, value.bytes, value.length);
}

static inline const struct loaded *load_from(struct db *db, struct span key)
{
    static struct loaded loaded;

    loaded = (struct loaded){.text = MISS, .length = SIZE_MAX};
    OK(CALL(db, read, rig.config->keyspaces, &key, 1, take_loaded, &loaded));
    return &loaded;
}

static inline const struct loaded *load(struct span key)
{
    return load_from(rig.db, key);
}

static inline bool has_value(struct span key, struct span value)
{
    const struct loaded *loaded = load(key);

    return loaded->length == value.length && memcmp(loaded->text, value.bytes, value.length) == 0;
}

static inline int rig_set_up(void **state)
{
    const char *url = getenv("WEIR_TEST_URL");

    (void)state;
    rig.journal_id++;
    snprintf(rig.folder, sizeof(rig.folder), "/tmp/weir-database-XXXXXX");
    require(mkdtemp(rig.folder) != NULL);
    if (url != NULL)
        snprintf(rig.url, sizeof(rig.url), "%s", url);
    else
        snprintf(rig.url, sizeof(rig.url), "sqlite:%s/db", rig.folder);
    return 0;
}

static inline int rig_tear_down(void **state)
{
    static const char *const files[] = {"db", "db-wal", "db-shm"};
    char path[64];

    (void)state;
    rig_close();
    for (size_t i = 0; i < ARRAY_LENGTH(files); i++) {
        snprintf(path, sizeof(path), "%s/%s", rig.folder, files[i]);
        unlink(path);
    }
    return rmdir(rig.folder);
}
