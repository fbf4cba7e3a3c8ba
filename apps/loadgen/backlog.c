#include "backlog.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static memcached_return_t hear_stat(const memcached_instance_st *server, const char *name,
                                    size_t name_length, const char *value, size_t value_length,
                                    void *bytes)
{
    (void)server;
    (void)name_length;
    (void)value_length;
    if (strcmp(name, "drain_backlog_bytes") == 0)
        *(uint64_t *)bytes = strtoull(value, NULL, 10);
    return MEMCACHED_SUCCESS;
}

int backlog_ask(const struct run *run, memcached_st **handle, uint64_t *bytes, struct error *error)
{
    if (*handle == NULL)
        *handle = memcached(run->cache_configuration, strlen(run->cache_configuration));
    ASSERT(*handle != NULL);
    *bytes = UINT64_MAX;
    if (memcached_stat_execute(*handle, NULL, hear_stat, bytes) != MEMCACHED_SUCCESS) {
        error_format(error, "cannot ask %s for its backlog: %s", run->options->server,
                     memcached_last_error_message(*handle));
        memcached_free(*handle);
        *handle = NULL;
        return -ENOTCONN;
    }
    if (*bytes == UINT64_MAX)
        return error_set(error, ENOTSUP, "%s has no backlog to drain: it is not Weir",
                         run->options->server);
    return 0;
}
