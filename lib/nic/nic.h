/*
 * A DPDK device with a network stack on it for each thread. A process opens at most one, once.
 * Callers need no DPDK header.
 *
 * Each thread has a lane. Its turn is nic_poll(), any number of tcp_ calls on nic_stack(), then
 * nic_flush(). A flow always reaches the same lane: by RSS where the device has it and enough
 * queues, and otherwise through rings between the lanes.
 */
#pragma once

#include "net/net.h"

#define NIC_LANES_MAX 64

struct nic;
struct nic_lane;

struct nic_settings {
    const char *device; /* a PCI address, or a virtual device such as "net_af_xdp0,iface=eth1" */
    unsigned lane_count;
    const uint16_t *cores; /* the core of each lane, or NULL if the threads are not pinned */
    uint16_t mtu;          /* or 0 for 1500 */
    bool connects; /* Lanes open connections. Software then steers, as a lane has to foresee it. */
    struct net_settings net;
};

/* Leaves the calling thread's CPU affinity as it was. */
struct nic *nic_open(const struct nic_settings *settings, struct error *error);

/* After every lane has been detached. */
void nic_close(struct nic *nic);

/* The device's NUMA node, or -1. */
int nic_numa_node(const struct nic *nic);

/* Is shown frames as they come from the device or go to it, on the thread of that lane. */
typedef void nic_tapper(void *context, unsigned lane, const struct net_frame *frames, size_t count);

/*
 * From any thread. NULL takes the tapper off, though a lane may still be calling it. The context
 * must be the same every time.
 */
void nic_tap(struct nic *nic, nic_tapper *tapper, void *context);

/* Called on the thread that will use the lane, once it is pinned. Every lane must be polled. */
struct nic_lane *nic_attach(struct nic *nic, unsigned index, const struct net_handlers *handlers,
                            struct net_counters *counters, struct error *error);

/* Flushes, and destroys the lane's stack. */
void nic_detach(struct nic_lane *lane);

struct net *nic_stack(struct nic_lane *lane);

/* Runs timers and receives one burst, which calls the handlers. Returns false if it was idle. */
bool nic_poll(struct nic_lane *lane, uint64_t now_ns);

/* Transmits what is queued, and takes back the bytes that were lent to the handlers. */
void nic_flush(struct nic_lane *lane);
