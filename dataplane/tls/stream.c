#include "tls/stream.h"

#include "credentials/certificates.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

static int give_incoming(BIO *bio, char *room, size_t size, size_t *given_bytes)
{
    struct tls_stream *stream = BIO_get_data(bio);
    struct span *incoming = &stream->incoming;

    BIO_clear_retry_flags(bio);
    *given_bytes = min_u64(size, incoming->length);
    if (*given_bytes == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(room, incoming->bytes, *given_bytes);
    *incoming = (struct span){incoming->bytes + *given_bytes, incoming->length - *given_bytes};
    return 1;
}

/* It never asks OpenSSL to try again, so no call is ever left half done. */
static int take_outgoing(BIO *bio, const char *bytes, size_t length, size_t *taken_bytes)
{
    struct tls_stream *stream = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    if (buffer_length(&stream->outgoing) + length > TLS_OUTGOING_BYTES_MAX)
        stream->failure = "it provokes replies and does not read them";
    if (stream->failure == NULL)
        buffer_append(&stream->outgoing, (struct span){bytes, length});
    if (stream->outgoing.failed)
        stream->failure = "buffer_memory ran out";
    *taken_bytes = stream->failure == NULL ? length : 0;
    return stream->failure == NULL;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

BIO_METHOD *tls_stream_method(void)
{
    BIO_METHOD *method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "weir");

    if (method != NULL) {
        BIO_meth_set_read_ex(method, give_incoming);
        BIO_meth_set_write_ex(method, take_outgoing);
        BIO_meth_set_ctrl(method, control);
    }
    return method;
}

static void note_failure(struct tls_stream *stream)
{
    const char *cause = certificates_take_error();
    long verdict = stream->ssl != NULL ? SSL_get_verify_result(stream->ssl) : X509_V_OK;

    if (stream->failure == NULL)
        stream->failure = verdict != X509_V_OK ? X509_verify_cert_error_string(verdict) : cause;
}

void tls_stream_begin(struct tls_stream *stream, SSL *ssl, const BIO_METHOD *method)
{
    BIO *bio = ssl != NULL ? BIO_new(method) : NULL;

    stream->ssl = ssl;
    if (bio == NULL) {
        note_failure(stream);
        return;
    }
    BIO_set_data(bio, stream);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl, bio, bio);
    SSL_set_accept_state(ssl);
}

/* SSL_get_error() would be misled by errors that were left in the thread's queue. */
static void note_pause(struct tls_stream *stream, int result)
{
    int cause = SSL_get_error(stream->ssl, result);

    if (cause == SSL_ERROR_ZERO_RETURN)
        stream->has_ended = true;
    else if (cause != SSL_ERROR_WANT_READ)
        note_failure(stream);
}

static bool shake_hands(struct tls_stream *stream)
{
    ERR_clear_error();

    int result = SSL_do_handshake(stream->ssl);

    stream->is_established = result == 1;
    if (!stream->is_established)
        note_pause(stream, result);
    return stream->is_established;
}

/* OpenSSL does not read ahead, and the room holds any record, so it keeps no whole one back. */
size_t tls_stream_read(struct tls_stream *stream, char room[static TLS_RECORD_BYTES])
{
    size_t length = 0;

    if (stream->failure != NULL || stream->has_ended || stream->incoming.length == 0 ||
        (!stream->is_established && !shake_hands(stream)))
        return 0;
    if (ERR_peek_error() != 0)
        ERR_clear_error();
    if (SSL_read_ex(stream->ssl, room, TLS_RECORD_BYTES, &length) == 1)
        return length;
    note_pause(stream, 0);
    return 0;
}

void tls_stream_write(struct tls_stream *stream, struct span plain)
{
    size_t written_bytes = 0;

    ASSERT(stream->is_established);
    if (stream->failure == NULL &&
        SSL_write_ex(stream->ssl, plain.bytes, plain.length, &written_bytes) != 1)
        note_failure(stream);
}

void tls_stream_finish(struct tls_stream *stream)
{
    if (stream->is_established && stream->failure == NULL && SSL_shutdown(stream->ssl) < 0)
        note_failure(stream);
}

void tls_stream_destroy(struct tls_stream *stream)
{
    SSL_free(stream->ssl);
    buffer_clear(&stream->outgoing);
}
