/*
 * Tells others how the node is: by HTTP if metrics.listen is set, and in the log when clients meet
 * a limit. It only reads what control can see anyway, so it costs the workers nothing. Only the
 * event loop's thread calls it.
 */
#pragma once

#include "supervisor.h"

#include <stdio.h>

#define COMPLAINTS_MAX 16

struct http_server {
    const struct supervisor *supervisor;
    struct MHD_Daemon *daemon; /* NULL if it is off */
    uv_poll_t poll;
    uv_timer_t timer;
};

struct complaints {
    const struct supervisor *supervisor;
    uv_timer_t timer;
    uint64_t started_wall_ns; /* of the dataplane that the counts are from */
    uint64_t told_counts[COMPLAINTS_MAX];
    uint64_t quiet_until_ms[COMPLAINTS_MAX];
};

/* The supervisor is not looked at until the loop runs. */
int http_start(struct http_server *server, uv_loop_t *loop, const char *address,
               const struct supervisor *supervisor, struct error *error);
void http_stop(struct http_server *server);

void complaints_start(struct complaints *complaints, uv_loop_t *loop,
                      const struct supervisor *supervisor);
void complaints_stop(struct complaints *complaints);

/* In Prometheus's text format, version 0.0.4. */
void metrics_write(const struct supervisor *supervisor, FILE *out);

enum health {
    HEALTH_OK,
    HEALTH_DEGRADED, /* clients are served, but something needs attention */
    HEALTH_DOWN,
};

/* Adds the causes to an array, unless that is NULL. They quote no client and no database. */
enum health health_judge(const struct supervisor *supervisor, json_t *causes);
const char *health_name(enum health health);
