/* What to ask of a device, given what it offers. Does no I/O. Private to lib/nic. */
#pragma once

#include "nic/device.h"

struct plan {
    struct rte_eth_conf conf;
    unsigned queue_count;
    bool is_steered; /* in software */
};

int plan_device(struct plan *plan, enum driver driver, const struct rte_eth_dev_info *offer,
                const struct nic_settings *settings, struct error *error);
