#include "tunnel.h"

#include "credentials/certificates.h"
#include "loadgen/spell.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <string.h>

struct tunnel {
    SSL *ssl;
    tunnel_sender *send;
    void *context;
    struct span received; /* only during tunnel_read() */
    const char *failure;
};

static int write_transport(BIO *bio, const char *bytes, size_t length, size_t *count)
{
    const struct tunnel *tunnel = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *count = tunnel->send(tunnel->context, (struct span){bytes, length});
    if (*count == 0)
        BIO_set_retry_write(bio);
    return *count > 0;
}

static int read_transport(BIO *bio, char *bytes, size_t capacity, size_t *count)
{
    struct tunnel *tunnel = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *count = min_u64(capacity, tunnel->received.length);
    if (*count == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(bytes, tunnel->received.bytes, *count);
    tunnel->received = skip(tunnel->received, *count);
    return 1;
}

static long control_transport(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

/* Of "HOST:PORT" or "[IPV6]:PORT", which has been resolved, so it has that form. */
static void take_host(struct tunnel_settings *settings, const char *server)
{
    int brackets = server[0] == '[';

    snprintf(settings->host, sizeof(settings->host), "%.*s",
             (int)(strrchr(server, ':') - server) - 2 * brackets, server + brackets);
}

int tunnel_settings_load(struct tunnel_settings *settings, const struct options *options,
                         struct error *error)
{
    const char *identity = options->tls_cert;
    SSL_CTX *context = settings->context = SSL_CTX_new(TLS_client_method());

    settings->method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "transport");
    if (context == NULL || settings->method == NULL)
        return error_set(error, ENOMEM, "cannot set TLS up: %s", certificates_take_error());
    BIO_meth_set_write_ex(settings->method, write_transport);
    BIO_meth_set_read_ex(settings->method, read_transport);
    BIO_meth_set_ctrl(settings->method, control_transport);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    take_host(settings, options->server);
    if (SSL_CTX_load_verify_file(context, options->tls_ca) != 1)
        return error_set(error, EINVAL, "--tls-ca %s: %s", options->tls_ca,
                         certificates_take_error());
    if (*identity != '\0' &&
        (SSL_CTX_use_certificate_chain_file(context, identity) != 1 ||
         SSL_CTX_use_PrivateKey_file(context, identity, SSL_FILETYPE_PEM) != 1))
        return error_set(error, EINVAL, "--tls-cert %s must hold a certificate and its key: %s",
                         identity, certificates_take_error());
    return 0;
}

void tunnel_settings_free(struct tunnel_settings *settings)
{
    SSL_CTX_free(settings->context);
    BIO_meth_free(settings->method);
}

struct tunnel *tunnel_open(const struct tunnel_settings *settings, tunnel_sender *send,
                           void *context)
{
    struct tunnel *tunnel = malloc(sizeof(*tunnel));
    SSL *ssl = SSL_new(settings->context);
    BIO *bio = BIO_new(settings->method);

    if (tunnel == NULL || ssl == NULL || bio == NULL || SSL_set1_host(ssl, settings->host) != 1) {
        BIO_free(bio);
        SSL_free(ssl);
        free(tunnel);
        return NULL;
    }
    *tunnel = (struct tunnel){.ssl = ssl, .send = send, .context = context};
    BIO_set_data(bio, tunnel);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl, bio, bio);
    SSL_set_connect_state(ssl);
    return tunnel;
}

void tunnel_close(struct tunnel *tunnel)
{
    if (tunnel != NULL)
        SSL_free(tunnel->ssl);
    free(tunnel);
}

/* Call it after a read or a write has returned 0. */
static void note_failure(struct tunnel *tunnel)
{
    int code = SSL_get_error(tunnel->ssl, 0);
    long verdict = SSL_get_verify_result(tunnel->ssl);

    if (code == SSL_ERROR_WANT_READ || code == SSL_ERROR_WANT_WRITE)
        return;
    tunnel->failure = code == SSL_ERROR_ZERO_RETURN ? "the server closed the connection"
                      : verdict != X509_V_OK        ? X509_verify_cert_error_string(verdict)
                                                    : certificates_take_error();
    ERR_clear_error();
}

size_t tunnel_send(struct tunnel *tunnel, struct span bytes)
{
    size_t sent = 0;

    for (size_t count = 0; tunnel->failure == NULL && sent < bytes.length; sent += count) {
        if (SSL_write_ex(tunnel->ssl, bytes.bytes + sent, bytes.length - sent, &count) != 1) {
            note_failure(tunnel);
            break;
        }
    }
    return sent;
}

size_t tunnel_read(struct tunnel *tunnel, struct span *received, char *plain, size_t capacity,
                   const char **cause)
{
    size_t count = 0;

    tunnel->received = *received;
    if (tunnel->failure == NULL && SSL_read_ex(tunnel->ssl, plain, capacity, &count) != 1)
        note_failure(tunnel);
    *received = tunnel->received;
    tunnel->received = (struct span){0};
    *cause = tunnel->failure;
    return count;
}
