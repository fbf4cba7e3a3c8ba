/* Growing an array that lives on the heap. */
#pragma once

#include "base/error.h"

#include <errno.h>
#include <stdlib.h>

/* Makes room for `count` elements in `array`, which has `capacity`. False if memory ran out. */
#define ARRAY_RESERVE(array, capacity, count) \
    ((count) <= (capacity) || array_grow((void **)&(array), &(capacity), (count), sizeof(*(array))))

static inline bool array_grow(void **array, size_t *capacity, size_t count, size_t element_bytes)
{
    size_t larger = max_u64(count, 2 * *capacity + 16);
    void *moved = reallocarray(*array, larger, element_bytes);

    if (moved == NULL)
        return false;
    *array = moved;
    *capacity = larger;
    return true;
}

#define error_no_memory(error) error_set(error, ENOMEM, "out of memory")
