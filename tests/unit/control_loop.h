/* The drain and the loader on their own threads, with the test in the place of a worker. */
#pragma once

#include "load/loader.h"
#include "unit/control_rig.h"

#include <pthread.h>

struct control {
    uv_loop_t loop;
    uv_timer_t watch;
    pthread_t thread;
    atomic_bool must_stop;
    struct journal_reader *reader;
    struct drain *drain;
    struct loader *loader;
};

static inline void on_drain_changed(void *context)
{
    struct control *control = context;

    if (control->loader != NULL)
        loader_run(control->loader);
}

static inline void watch_for_stop(uv_timer_t *timer)
{
    struct control *control = CONTAINER_OF(timer, struct control, watch);

    if (control->must_stop && control->loader != NULL && loader_stop(control->loader))
        control->loader = NULL;
    if (control->loader == NULL && drain_stop(control->drain))
        uv_close((uv_handle_t *)timer, NULL);
}

static inline void *run_loop(void *loop)
{
    uv_run(loop, UV_RUN_DEFAULT);
    return NULL;
}

static inline void start_control(struct control *control, struct rig *rig, const char *config)
{
    *control = (struct control){0};
    rig_sql(rig, "CREATE TABLE IF NOT EXISTS t (k TEXT PRIMARY KEY, v BLOB, f)");
    assert_int_equal(rig_configure(rig, config), 0);
    rig_start_journal(rig);
    uv_loop_init(&control->loop);
    control->reader = journal_reader_open(rig->config->journal_path, &rig->error);
    require(control->reader != NULL);

    struct journal_link link = {rig->config, &rig->channel, control->reader, rig->held};

    control->drain = drain_start(&control->loop, link, on_drain_changed, control, &rig->error);
    control->loader = loader_start(&control->loop, link, control->drain, &rig->error);
    require(control->drain != NULL && control->loader != NULL);
    uv_timer_init(&control->loop, &control->watch);
    uv_timer_start(&control->watch, watch_for_stop, 5, 5);
    assert_int_equal(pthread_create(&control->thread, NULL, run_loop, &control->loop), 0);
}

static inline void stop_control(struct control *control)
{
    control->must_stop = true;
    pthread_join(control->thread, NULL);
    assert_int_equal(uv_loop_close(&control->loop), 0);
    journal_reader_close(control->reader);
}

/* Waits for as long as it takes. */
static inline void take(struct ring *ring, void *bytes, size_t length)
{
    for (size_t taken = ring_read(ring, bytes, length); taken < length;) {
        usleep(100);
        taken += ring_read(ring, (char *)bytes + taken, length - taken);
    }
}
