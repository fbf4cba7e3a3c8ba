/* A directed graph of a fixed greatest size, and its cycles. All takes linear time. */
#pragma once

#include "base/util.h"

#define NODE_NONE UINT32_MAX

struct graph;

/* NULL if there is no memory. */
struct graph *graph_create(uint32_t node_count, uint32_t edges_max);
void graph_destroy(struct graph *graph);

/* The two nodes differ. */
void graph_add_edge(struct graph *graph, uint32_t from, uint32_t to);

/*
 * Counts the groups of nodes that cycles join: the strongly connected components with more than one
 * node. If there is one, `member` is its least node. Call it once, after the last edge.
 */
uint32_t graph_count_tangles(struct graph *graph, uint32_t *member);

/* Then, once: finds a shortest cycle through a member. The array gives each of its nodes' next. */
const uint32_t *graph_trace_cycle(struct graph *graph, uint32_t member);
