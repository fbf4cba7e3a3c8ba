/* Ending the life of a libuv handle. */
#pragma once

#include <stdlib.h>
#include <uv.h>

static inline void loop_free_owner(uv_handle_t *handle)
{
    free(handle->data);
}

/* Closes a handle, and frees the memory that it lies in once the loop has let go of it. */
static inline void loop_close_and_free(void *handle, void *owner)
{
    ((uv_handle_t *)handle)->data = owner;
    uv_close(handle, loop_free_owner);
}
