/*
 * Components are found by Tarjan's algorithm, without recursion: a path can have millions of nodes.
 */
#include "graph.h"

#include <stdlib.h>
#include <string.h>

#define EDGE_NONE 0
#define UNSEEN 0
#define PLACED UINT32_MAX

/* Edges are kept at their heads. Walking them backwards finds the same components. */
struct edge {
    uint32_t from;
    uint32_t next;
};

struct node {
    uint32_t first_edge;
    uint32_t next_edge; /* to walk */
    uint32_t order;     /* UNSEEN, then its place in the search, then PLACED in a component */
    uint32_t low;       /* the least order that it is known to reach */
};

struct graph {
    struct node *nodes;
    uint32_t node_count;
    struct edge *edges;
    uint32_t edge_count;
    uint32_t edges_max;

    uint32_t seen_count;
    uint32_t *path;
    uint32_t path_length;
    uint32_t *unplaced;
    uint32_t unplaced_count;
};

struct graph *graph_create(uint32_t node_count, uint32_t edges_max)
{
    struct graph *graph = malloc(sizeof(*graph));

    if (graph == NULL)
        return NULL;
    *graph = (struct graph){
        .nodes = calloc((size_t)node_count + 1, sizeof(*graph->nodes)),
        .node_count = node_count,
        .edges = calloc((size_t)edges_max + 1, sizeof(*graph->edges)),
        .edges_max = edges_max,
        .path = calloc((size_t)node_count + 1, sizeof(*graph->path)),
        .unplaced = calloc((size_t)node_count + 1, sizeof(*graph->unplaced)),
    };
    if (graph->nodes && graph->edges && graph->path && graph->unplaced)
        return graph;
    graph_destroy(graph);
    return NULL;
}

void graph_destroy(struct graph *graph)
{
    if (graph == NULL)
        return;
    free(graph->nodes);
    free(graph->edges);
    free(graph->path);
    free(graph->unplaced);
    free(graph);
}

void graph_add_edge(struct graph *graph, uint32_t from, uint32_t to)
{
    ASSERT(from != to && graph->edge_count < graph->edges_max);
    graph->edges[++graph->edge_count] = (struct edge){from, graph->nodes[to].first_edge};
    graph->nodes[to].first_edge = graph->edge_count;
}

static void enter(struct graph *graph, uint32_t index)
{
    struct node *node = &graph->nodes[index];

    node->order = node->low = ++graph->seen_count;
    node->next_edge = node->first_edge;
    graph->path[graph->path_length++] = index;
    graph->unplaced[graph->unplaced_count++] = index;
}

/* Returns the least node of the root's component, or NODE_NONE if the root is alone in it. */
static uint32_t place_component(struct graph *graph, uint32_t root)
{
    bool is_alone = graph->unplaced[graph->unplaced_count - 1] == root;
    uint32_t least = root;
    uint32_t index;

    do {
        index = graph->unplaced[--graph->unplaced_count];
        graph->nodes[index].order = graph->nodes[index].low = PLACED;
        least = index < least ? index : least;
    } while (index != root);
    return is_alone ? NODE_NONE : least;
}

/* Takes one step of the search. Returns a member of a tangle if the step completed one. */
static uint32_t step(struct graph *graph)
{
    uint32_t index = graph->path[graph->path_length - 1];
    struct node *node = &graph->nodes[index];

    if (node->next_edge == EDGE_NONE) {
        graph->path_length--;
        return node->low == node->order ? place_component(graph, index) : NODE_NONE;
    }

    const struct edge *edge = &graph->edges[node->next_edge];
    const struct node *other = &graph->nodes[edge->from];

    if (other->order == UNSEEN) {
        /* The edge is taken again on the way back. */
        enter(graph, edge->from);
    } else {
        node->low = other->low < node->low ? other->low : node->low;
        node->next_edge = edge->next;
    }
    return NODE_NONE;
}

uint32_t graph_count_tangles(struct graph *graph, uint32_t *member)
{
    uint32_t count = 0;

    for (uint32_t root = 0; root < graph->node_count; root++) {
        if (graph->nodes[root].order == UNSEEN)
            enter(graph, root);
        while (graph->path_length > 0) {
            uint32_t found = step(graph);

            if (found != NODE_NONE && count++ == 0)
                *member = found;
        }
    }
    return count;
}

/* A breadth-first search backwards from the member, in the arrays that the count is done with. */
const uint32_t *graph_trace_cycle(struct graph *graph, uint32_t member)
{
    uint32_t *next = graph->path;
    uint32_t *queue = graph->unplaced;
    uint32_t queued = 0;

    memset(next, 0xff, graph->node_count * sizeof(*next));
    queue[queued++] = member;
    for (uint32_t taken = 0; next[member] == NODE_NONE; taken++) {
        ASSERT(taken < queued);
        for (uint32_t edge = graph->nodes[queue[taken]].first_edge; edge != EDGE_NONE;
             edge = graph->edges[edge].next) {
            uint32_t from = graph->edges[edge].from;

            if (next[from] == NODE_NONE) {
                next[from] = queue[taken];
                queue[queued++] = from;
            }
        }
    }
    return next;
}
