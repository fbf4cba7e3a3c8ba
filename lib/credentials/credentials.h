/*
 * What [auth] and [tls] name: the users who may log in, and the certificates. One thread loads and
 * frees them, and any thread may use them meanwhile.
 */
#pragma once

#include "base/config.h"

#include <openssl/types.h>
#include <pthread.h>

struct credentials {
    pthread_mutex_t lock;
    struct users *users; /* NULL without auth.file */
    SSL_CTX *tls;        /* NULL without tls.cert */
};

void credentials_init(struct credentials *credentials);
void credentials_destroy(struct credentials *credentials);

/* Reads the files, for the first time or again. After a failure, all is as it was before. */
int credentials_load(struct credentials *credentials, const struct config *config,
                     struct error *error);

/* Whether the files would load. */
int credentials_check(const struct config *config, struct error *error);

bool credentials_admit(struct credentials *credentials, struct span user, struct span password);

/* The server's side of one connection, which keeps the certificates of this moment. May be NULL. */
SSL *credentials_begin_tls(struct credentials *credentials);
