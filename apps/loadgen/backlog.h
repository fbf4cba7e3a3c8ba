/* Asks Weir how much it has yet to drain to its databases. */
#pragma once

#include "run.h"

#include <libmemcached/memcached.h>

/* The handle is made when it is needed, and again after a failure. Free it in the end. */
int backlog_ask(const struct run *run, memcached_st **handle, uint64_t *bytes, struct error *error);
