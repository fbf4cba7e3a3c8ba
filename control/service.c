#include "service.h"

#include <systemd/sd-daemon.h>

#define FEEDS_PER_PERIOD 4

static void feed(uv_timer_t *timer)
{
    (void)timer;
    sd_notify(false, "WATCHDOG=1");
}

void service_start(struct service *service, uv_loop_t *loop)
{
    uint64_t period_us = 0;

    uv_timer_init(loop, &service->watchdog);
    if (sd_watchdog_enabled(false, &period_us) > 0)
        uv_timer_start(&service->watchdog, feed, 0,
                       max_u64(period_us / 1000 / FEEDS_PER_PERIOD, 1));
}

static const char *message_for(const struct supervisor *supervisor)
{
    if (supervisor->is_leaving)
        return "STOPPING=1\nSTATUS=Leaving the dataplane to the next control process";
    switch (supervisor->phase) {
    case PHASE_STARTING:
        return "STATUS=Starting the dataplane";
    case PHASE_SERVING:
        return "READY=1\nSTATUS=Serving";
    case PHASE_DRAINING:
        return "STOPPING=1\nSTATUS=Draining";
    default:
        return "STOPPING=1\nSTATUS=Stopping";
    }
}

void service_report(struct service *service, const struct supervisor *supervisor)
{
    const char *message = message_for(supervisor);

    if (message != service->told)
        sd_notify(false, message);
    service->told = message;
}

void service_stop(struct service *service)
{
    uv_close((uv_handle_t *)&service->watchdog, NULL);
}
