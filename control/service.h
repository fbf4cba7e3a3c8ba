/* Tells systemd how the node is doing. Under any other parent, it does nothing. */
#pragma once

#include "supervisor.h"

struct service {
    uv_timer_t watchdog;
    const char *told; /* the latest message */
};

/* The watchdog is fed from the loop, so that it barks if the loop is stuck. */
void service_start(struct service *service, uv_loop_t *loop);
void service_report(struct service *service, const struct supervisor *supervisor);
void service_stop(struct service *service);
