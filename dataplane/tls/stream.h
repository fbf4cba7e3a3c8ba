/* One connection's TLS, as bytes in and bytes out. Does no I/O. */
#pragma once

#include "buffer.h"

#include <openssl/bio.h>

#define TLS_RECORD_BYTES (16 * KIB)
/* Only a client that keeps provoking alerts, and reads none, comes near this. */
#define TLS_OUTGOING_BYTES_MAX (256 * KIB)

struct tls_stream {
    SSL *ssl;               /* NULL until it has begun */
    struct span incoming;   /* what has arrived, for tls_stream_read() to use up */
    struct buffer outgoing; /* for the owner to transmit */
    const char *failure;    /* why it can go no further, or NULL */
    bool is_established;
    bool has_ended; /* the client has sent close_notify */
};

/* How OpenSSL reaches a stream's bytes. It must outlast its streams. May be NULL. */
BIO_METHOD *tls_stream_method(void);

/* Takes over `ssl`. If that is NULL, the stream fails. */
void tls_stream_begin(struct tls_stream *stream, SSL *ssl, const BIO_METHOD *method);

/* Returns the plain text of the next record, or 0 if no more will come of `incoming`. */
size_t tls_stream_read(struct tls_stream *stream, char room[static TLS_RECORD_BYTES]);

/* On an established stream. Adds all of it to `outgoing`, or fails. */
void tls_stream_write(struct tls_stream *stream, struct span plain);

/* Adds close_notify to `outgoing`, if that can follow what has happened. */
void tls_stream_finish(struct tls_stream *stream);

void tls_stream_destroy(struct tls_stream *stream);
