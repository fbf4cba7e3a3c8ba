/*
 * All that is understood before a client has authenticated: memcached's `set` of "USER PASSWORD",
 * and SASL PLAIN in the binary protocol. No other parser sees a byte until then.
 */
#pragma once

#include "proto/proto.h"

struct login {
    bool is_offered; /* the request asks to authenticate, rightly or not */
    struct span user;
    struct span password;
};

/*
 * As proto_parse(), but every request is a COMMAND_REPLY. That of an offered login is its refusal.
 * The caller limits how much input it waits for.
 */
struct parsed login_parse(struct parser *parser, struct span input, struct request *request,
                          struct login *login);

/* Turns the refusal of a login into its acceptance. */
void login_accept(const struct parser *parser, struct request *request);
