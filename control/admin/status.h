/* A node's state as JSON, which the caller owns. docs/operations.md explains the fields. */
#pragma once

#include "supervisor.h"

/* NULL unless a dataplane is attached. */
const struct channel_memory *status_memory(const struct supervisor *supervisor);

json_t *status_of_node(const struct supervisor *supervisor);
json_t *status_of_drain(const struct supervisor *supervisor);
