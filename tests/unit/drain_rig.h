/* A rig with one write-back table, for tests that run a drainer by hand. */
#pragma once

#include "unit/control_rig.h"

#define CONFIG(prefix) "[drain]\nbatch_size = 1K\n" RIG_KEYSPACE(prefix, "t")

static inline struct rig *start(void **state)
{
    struct rig *rig = *state;

    rig_sql(rig, "CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT, f)");
    assert_int_equal(rig_configure(rig, CONFIG("t:")), 0);
    rig_start_journal(rig);
    return rig;
}

static inline void append(struct rig *rig, const char *key, enum change_kind kind,
                          const char *value)
{
    rig_append(rig, rig_change(kind, rig->definitions[0], key, value));
    rig_sync(rig);
}
