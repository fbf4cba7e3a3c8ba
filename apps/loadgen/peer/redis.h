/* GET and SET in Redis's protocol, RESP2. These are like their namesakes in text.h. */
#pragma once

#include "loadgen/operation.h"

char *redis_write_request(const struct value_format *format, const struct operation *operation,
                          char *out);
size_t redis_read_reply(const struct value_format *format, const struct operation *operation,
                        struct span input, struct reply *reply);
