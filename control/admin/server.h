/* The admin socket: takes weirctl's requests and sends their replies. Event loop's thread only. */
#pragma once

#include "base/list.h"
#include "supervisor.h"

struct admin_server {
    uv_pipe_t listener;
    struct supervisor *supervisor;
    struct list clients;
    size_t client_count;
};

/* The caller holds data_dir's lock. */
int admin_server_start(struct admin_server *server, uv_loop_t *loop, const char *data_dir,
                       struct supervisor *supervisor, struct error *error);

/* Answers the requests whose wait is over. */
void admin_server_poll(struct admin_server *server);

void admin_server_stop(struct admin_server *server);
