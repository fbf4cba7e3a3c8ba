/* Which core each thread runs on, and which NUMA node its memory comes from. */
#pragma once

#include "base/config.h"

/* Leaves `cores` empty if there are more workers than cores; they then run wherever they can. */
int placement_choose_cores(const struct config *config, struct core_list *cores,
                           struct error *error);

/* Pins the calling thread, and has its memory come from that core's node. */
int placement_enter_core(unsigned core, struct error *error);

/*
 * Keeps the calling thread, and those that it starts, off the workers' cores if any other is free.
 */
void placement_avoid_cores(const struct core_list *cores);

/* Warns if the device, the journal and the cores are not all on one node. -1 is "unknown". */
void placement_check_nodes(const struct core_list *cores, int device_node, int journal_node);

/* The node of a DAX device, or of the block device that holds a file, or -1. */
int placement_node_of_path(const char *path);
