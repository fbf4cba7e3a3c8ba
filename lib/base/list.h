/* An intrusive, circular, doubly linked list. A node that is in no list points to itself. */
#pragma once

#include <stdbool.h>

struct list {
    struct list *next;
    struct list *previous;
};

/* The body may remove `node`, but no other. */
#define LIST_EACH(node, head)                                                                \
    for (struct list * (node) = (head)->next, *node##_next = (node)->next; (node) != (head); \
         (node) = node##_next, node##_next = (node)->next)

static inline void list_init(struct list *list)
{
    list->next = list;
    list->previous = list;
}

/* True of a head with no nodes, and of a node that is in no list. */
static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *head, struct list *node)
{
    node->next = head;
    node->previous = head->previous;
    head->previous->next = node;
    head->previous = node;
}

static inline void list_remove(struct list *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    list_init(node);
}

static inline void list_move_all(struct list *from, struct list *to)
{
    LIST_EACH (node, from) {
        list_remove(node);
        list_append(to, node);
    }
}
