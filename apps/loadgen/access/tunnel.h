/* The client's side of TLS, over any transport. OpenSSL reads and writes the transport in place. */
#pragma once

#include "loadgen/options.h"

#include <openssl/types.h>

/* What all tunnels of a run share. */
struct tunnel_settings {
    SSL_CTX *context; /* NULL without --tls-ca */
    struct bio_method_st *method;
    char host[NI_MAXHOST]; /* which the certificate must name */
};

/* Free them whatever it returns. */
int tunnel_settings_load(struct tunnel_settings *settings, const struct options *options,
                         struct error *error);
void tunnel_settings_free(struct tunnel_settings *settings);

/* Returns how many of the bytes the transport took. */
typedef size_t tunnel_sender(void *context, struct span bytes);

struct tunnel *tunnel_open(const struct tunnel_settings *settings, tunnel_sender *send,
                           void *context);
void tunnel_close(struct tunnel *tunnel);

/*
 * After a short count, offer the rest again once the transport is writable or has received. The
 * first call begins the handshake. A failure is left for the next read to find.
 */
size_t tunnel_send(struct tunnel *tunnel, struct span bytes);

/*
 * Decrypts from the front of `*received` into `plain`. Returns 0 when it has used all of that, or
 * after a failure, which `*cause` then names.
 */
size_t tunnel_read(struct tunnel *tunnel, struct span *received, char *plain, size_t capacity,
                   const char **cause);
