/* One rig for each test, and transcripts against it. Peers 0 and 1 are on different workers. */
#pragma once

#include "sim/rig.h"
#include "unit/unit.h"

#include <stdlib.h>

#define RIG_TEST(name) cmocka_unit_test_teardown(name, destroy_rig)
#define SMALL_NODE "memory = 32M\nitem_max = 256K\nrequest_timeout = 1m\n"

static struct rig *rig;

static inline void start_rig(const char *settings, bool is_direct)
{
    rig = rig_create(settings, is_direct, 1);
    require(rig_start(rig));
}

static inline int destroy_rig(void **state)
{
    (void)state;
    rig_destroy(rig);
    return 0;
}

static inline void cut_power(void)
{
    rig_halt(rig);
    disk_cut_power(rig->disk);
}

static inline void restart(void)
{
    cut_power();
    if (!rig_start(rig))
        print_error("%s\n", rig->error.text);
    require(rig->node != NULL);
}

static inline struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

static inline void say(unsigned peer, const char *request)
{
    rig_send(rig, peer, span_of(request));
}

/* `line` is a storage command without its length. The value is that many x's. */
static inline void say_with_value(unsigned peer, const char *line, size_t length)
{
    struct buffer *unsent = &rig->peers[peer].unsent;

    buffer_printf(unsent, "%s %zu\r\n", line, length);

    char *value = buffer_reserve(unsent, length);

    require(value != NULL);
    buffer_commit(unsent, (char *)memset(value, 'x', length) + length);
    say(peer, "\r\n");
}

/* Runs the workers alone: nothing is synced, drained or loaded. */
static inline void run_workers(void)
{
    for (unsigned i = 0; i < 4 * RIG_WORKERS; i++)
        rig_turn(rig, i % RIG_WORKERS);
}

/* Takes what the peer has received. It lasts until the next call. */
static inline const char *heard(unsigned peer)
{
    static char text[4096];
    struct span received = buffer_span(&rig->peers[peer].received);

    snprintf(text, sizeof(text), "%.*s", (int)received.length, received.bytes);
    buffer_clear(&rig->peers[peer].received);
    return text;
}

static inline const char *ask_as(unsigned peer, const char *request)
{
    say(peer, request);
    rig_settle(rig);
    return heard(peer);
}

static inline const char *ask(const char *request)
{
    return ask_as(0, request);
}

static inline void let_pass(uint64_t seconds)
{
    rig->now_ns += seconds * NS_PER_S;
}

static inline const char *row_value(const char *key)
{
    struct row *row = table_row(&rig->table, span_of(key));

    if (row->value == NULL)
        return "(no row)";
    row->value[row->length] = '\0';
    return row->value;
}

#define assert_heard(peer, reply) assert_string_equal(heard(peer), reply)
#define assert_reply(request, reply) assert_string_equal(ask(request), reply)
#define assert_reply_to(peer, request, reply) assert_string_equal(ask_as(peer, request), reply)
