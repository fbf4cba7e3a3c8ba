/* [tls] as an OpenSSL context. */
#pragma once

#include "base/config.h"

#include <openssl/types.h>

SSL_CTX *certificates_load(const struct config *config, struct error *error);

/* The first cause in this thread's queue of OpenSSL's errors, which is empty afterwards. */
const char *certificates_take_error(void);
