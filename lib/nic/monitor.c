/*
 * Watches the link and the device's own drop counts, from an alarm on DPDK's interrupt thread.
 *
 * It also guards memif. When a peer leaves, that driver unmaps its rings on the interrupt thread,
 * without regard for a lane that is in the middle of a burst. So while the link is up, the alarm
 * keeps that thread asleep with the gate open, and shuts the gate for the moment in each period in
 * which the thread sees to its events.
 */
#include "base/log.h"
#include "nic/device.h"

#include <rte_alarm.h>

#include <sys/socket.h>
#include <unistd.h>

#define PERIOD_UP_US 100000
#define PERIOD_DOWN_US 5000
#define GATE_SHUT_US 20

static bool is_link_up(const struct nic *nic)
{
    struct rte_eth_link link;

    /* These drivers always say that it is up. */
    if (*nic->description.interface != '\0')
        return host_is_running(nic->monitor.socket, nic->description.interface);
    return rte_eth_link_get_nowait(nic->port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

static void read_drops(struct nic *nic)
{
    struct rte_eth_stats stats;

    if (rte_eth_stats_get(nic->port, &stats) != 0)
        return;
    nic->monitor.missed = stats.imissed + stats.rx_nombuf;
    nic->monitor.errors = stats.ierrors;
}

static void open_gate_for_a_period(struct monitor *monitor)
{
    struct timespec period = clock_timespec(PERIOD_UP_US * NS_PER_US);

    monitor->is_gate_open = true;
    pthread_mutex_unlock(&monitor->gate);
    nanosleep(&period, NULL);
    monitor->is_gate_open = false;
    pthread_mutex_lock(&monitor->gate);
}

static void look(void *context)
{
    struct nic *nic = context;
    struct monitor *monitor = &nic->monitor;
    bool is_up = is_link_up(nic);
    uint64_t wait_us = is_up ? PERIOD_UP_US : PERIOD_DOWN_US;

    if (is_up != (monitor->link_changes & 1)) {
        log_write(monitor->link_changes == 0 ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
                  "the DPDK port's link is %s", is_up ? "up" : "down");
        monitor->link_changes++;
    }
    if (nic->description.driver != DRIVER_MEMIF) {
        read_drops(nic);
    } else if (is_up) {
        open_gate_for_a_period(monitor);
        wait_us = GATE_SHUT_US;
    }
    if (!monitor->is_stopping && rte_eal_alarm_set(wait_us, look, nic) < 0)
        log_error("the DPDK port's link is no longer watched: out of memory");
}

/* The gate is the interrupt thread's own, except while it sleeps. */
static void begin(void *context)
{
    struct nic *nic = context;

    pthread_mutex_lock(&nic->monitor.gate);
    look(nic);
}

int monitor_start(struct nic *nic, struct error *error)
{
    struct monitor *monitor = &nic->monitor;

    pthread_mutex_init(&monitor->gate, NULL);
    monitor->socket = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (monitor->socket < 0)
        return error_from_errno(error, "cannot make a socket");

    int result = rte_eal_alarm_set(1, begin, nic);

    return result < 0 ? eal_fail(error, result, "cannot watch its link") : 0;
}

void monitor_stop(struct nic *nic)
{
    if (nic->monitor.socket < 0)
        return;
    nic->monitor.is_stopping = true;
    rte_eal_alarm_cancel(begin, nic);
    rte_eal_alarm_cancel(look, nic);
    close(nic->monitor.socket);
}
