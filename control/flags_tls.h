/* memcached's -Z, and the ssl_ options of its -o, as keys of [tls]. */
#pragma once

#include "flags.h"

struct tls_flags {
    bool is_enabled;
    /* These point into the arguments, and are empty if the option was not given. */
    struct span chain_cert, key, ca_cert, ciphers, verify_mode, min_version;
};

/* Takes the argument of one -o. */
int tls_flags_take(struct tls_flags *tls, const char *list, struct error *error);

/* Once every flag has been seen. */
int tls_flags_settle(const struct tls_flags *tls, struct flags *flags, struct error *error);
