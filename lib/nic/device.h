/* The device, and what lib/nic's files share. Private to lib/nic. */
#pragma once

#include "base/clock.h" /* before DPDK, which defines NS_PER_S too */
#include "nic/nic.h"

#include <rte_ethdev.h>

#include <net/if.h>
#include <pthread.h>
#include <stdatomic.h>

#define DESCRIPTION_BYTES_MAX 1024
#define BURST_FRAMES 64
#define BACKLOG_FRAMES 1024  /* that a lane holds while the device is full */
#define STEERING_FRAMES 2048 /* in each ring between lanes */

enum driver { DRIVER_PCI, DRIVER_AF_XDP, DRIVER_AF_PACKET, DRIVER_MEMIF, DRIVER_OTHER_VIRTUAL };

/* What follows from the text that names a device. */
struct description {
    enum driver driver;
    char text[DESCRIPTION_BYTES_MAX]; /* for DPDK, with our defaults added */
    char interface[IF_NAMESIZE];      /* the kernel's, under af_xdp and af_packet; otherwise "" */
    uint16_t frame_room_bytes;        /* what an mbuf must hold */
};

/* Queue i belongs to lane i. Lanes past the last queue send through lane i % queue_count. */
struct queue {
    struct rte_mempool *pool;
    struct rte_ring *outbox; /* frames from those lanes; NULL if there are none */
};

/* Written on DPDK's interrupt thread, so that no lane waits for the device's registers. */
struct monitor {
    _Atomic uint32_t link_changes; /* odd while the link is up */
    _Atomic uint64_t missed;
    _Atomic uint64_t errors;
    atomic_bool is_stopping;
    int socket; /* to ask the kernel about `interface`, or -1 */

    /* Only for memif. A lane may use the device while it holds the gate. */
    atomic_bool is_gate_open;
    pthread_mutex_t gate;
};

struct nic {
    struct description description;
    struct net_settings net;
    struct net_device device; /* all but a lane's own fields */
    uint16_t port;
    bool has_port;
    bool is_steered; /* in software */
    _Atomic(nic_tapper *) tapper;
    _Atomic(void *) tapper_context;
    unsigned lane_count;
    unsigned queue_count;
    struct queue queues[NIC_LANES_MAX];
    struct rte_ring *inboxes[NIC_LANES_MAX]; /* frames steered to each lane, or shared with it */
    struct monitor monitor;
};

/* description.c */

int description_parse(struct description *description, const char *text, uint16_t mtu,
                      struct error *error);
/* Adds ",key=value" unless the key is there. */
void description_default(struct description *description, const char *key, unsigned value);
/* Copies the key's value, or "" if it is not there. */
void description_value(const struct description *description, const char *key, char *value,
                       size_t size);

/* host.c: the kernel's side of a virtual device */

/* Checks what the device will need, and clears away what a killed process has left. */
int host_prepare(const struct description *description, uint16_t mtu, struct error *error);
bool host_is_running(int socket, const char *interface);

/* eal.c */

/* `memory_bytes` decides whether the free hugepages are enough. `core` is a lane's, or NULL. */
int eal_start(struct description *description, uint64_t memory_bytes, const uint16_t *core,
              struct error *error);
/* From here on DPDK's complaints are logged. Until then they are kept for eal_fail(). */
void eal_started(void);
/* Says that `step` failed with a negative errno, and what DPDK had to say. Returns `code`. */
int eal_fail(struct error *error, int code, const char *step);

/* monitor.c */

int monitor_start(struct nic *nic, struct error *error);
void monitor_stop(struct nic *nic);

static inline bool device_enter(struct nic *nic)
{
    return nic->description.driver != DRIVER_MEMIF ||
           (atomic_load_explicit(&nic->monitor.is_gate_open, memory_order_relaxed) &&
            pthread_mutex_trylock(&nic->monitor.gate) == 0);
}

static inline void device_leave(struct nic *nic)
{
    if (nic->description.driver == DRIVER_MEMIF)
        pthread_mutex_unlock(&nic->monitor.gate);
}
