/*
 * Segments: who has them, and in what order they filled. A user appends to one open segment of each
 * queue, and takes the next from its own spares, so allocating under a key's lock cannot fail.
 */
#pragma once

#include "store/layout.h"

/* One to move a victim's survivors into, and one for the next write. */
#define SPARE_SEGMENTS_KEPT 2

void *heap_allocate(struct store_user *user, enum queue queue, uint32_t bytes);

/* Tells a segment when one of its items lapses; 0 is never. */
void heap_note_lapse(struct segment *segment, uint32_t lapse_s);

/* Adds a free segment to the user's spares. Returns false if there is none. */
bool heap_take_free(struct store_user *user);
/* For a user that joins, which may have one that was promised. */
void heap_take_first(struct store_user *user);
void heap_push_spare(struct store_user *user, uint32_t segment);
uint32_t heap_pop_spare(struct store_user *user);
void heap_return_spares(struct store_user *user, uint32_t kept);

/* Queues the user's open segment, however full it is. */
void heap_close_segment(struct store_user *user, enum queue queue);

/* Needs the heap's lock. */
void heap_dequeue(struct store *store, uint32_t number);
