/* A client: libmemcached's handle, and a link to each server that has been used. */
#pragma once

#include "client/link.h"

#include <sys/types.h>

#define OPTION_COUNT (WEIR_OPTION_RESOLVE_MS + 1)
#define CREDENTIAL_BYTES_MAX 255

struct weir_client {
    memcached_st *memcached; /* NULL if opening failed */
    bool owns_memcached;
    pid_t owner;
    uint64_t options[OPTION_COUNT];
    char login[2 * CREDENTIAL_BYTES_MAX + 32]; /* the request that authenticates, or "" */
    struct link *links;
    struct failure failure;
};

/* Whether this process can use the client. */
weir_status client_check(weir_client *client);

/* Makes a failure the one that weir_message() tells of, and returns its status. */
weir_status client_report(weir_client *client, const struct failure *failure);

/* What libmemcached puts before each key. */
const char *client_namespace(const weir_client *client);

/* Sleeps for a random time that grows with `attempt`. Returns false if the deadline has passed. */
bool back_off(unsigned attempt, uint64_t deadline_ms);
