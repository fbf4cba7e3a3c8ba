/* What the workers' DPDK ports share. Private to the DPDK port's files. */
#pragma once

#include "nic/nic.h"
#include "port/dpdk_capture.h"
#include "port/dpdk_guestbook.h"
#include "port/port.h"

struct dpdk_group {
    struct port_group group;
    struct nic *nic;
    struct guestbook *guestbook; /* NULL if its file could not be opened */
    struct capture *capture;     /* likewise for its socket */
    uint64_t idle_sleep_ns;
};

struct port *dpdk_port_open(struct port_group *base, struct worker *worker, unsigned index,
                            struct worker_counters *counters, struct error *error);
