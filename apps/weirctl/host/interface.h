/* What the kernel does with a PCI network device. */
#pragma once

#include "tree.h"

enum use { USE_NONE, USE_UP, USE_PART, USE_ELSEWHERE, USE_DEFAULT_ROUTE };

struct interface {
    char name[64]; /* "" if it has none; of several, the one that is most in use */
    enum use use;
};

bool device_is_nic(const char *device);
struct interface interface_of(const char *device);

/* Completes a sentence about the interface. */
const char *use_description(enum use use);
