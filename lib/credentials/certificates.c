#include "credentials/certificates.h"

#include "credentials/secret.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

const char *certificates_take_error(void)
{
    unsigned long code = ERR_peek_error();
    const char *cause = ERR_SYSTEM_ERROR(code) ? strerrordesc_np(ERR_GET_REASON(code))
                                               : ERR_reason_error_string(code);

    ERR_clear_error();
    return cause != NULL ? cause : "OpenSSL names no cause";
}

static int blame(const struct config *config, const char *key, const char *const *field,
                 struct error *error)
{
    error_prefix(error, "tls.%s %s", key, *field);
    config_blame(config, field, error);
    return -EINVAL;
}

/* Otherwise OpenSSL would ask at the terminal. */
static int give_no_passphrase(char *room, int size, int is_writing, void *context)
{
    (void)size;
    (void)is_writing;
    (void)context;
    room[0] = '\0';
    return -1;
}

static int use_chain(SSL_CTX *context, const char *path, struct error *error)
{
    if (SSL_CTX_use_certificate_chain_file(context, path) != 1)
        return error_set(error, EINVAL, "cannot use it as a PEM certificate: %s",
                         certificates_take_error());

    const X509 *own = SSL_CTX_get0_certificate(context);

    if (X509_cmp_current_time(X509_get0_notAfter(own)) < 0)
        log_warning("the certificate in %s has expired, so clients will refuse it", path);
    return 0;
}

static int use_key(SSL_CTX *context, const char *path, struct error *error)
{
    struct secret file;
    int status = secret_read(&file, path, error);

    if (status != 0)
        return status;

    BIO *source = BIO_new_mem_buf(file.bytes, (int)file.length);
    EVP_PKEY *key =
        source != NULL ? PEM_read_bio_PrivateKey(source, NULL, give_no_passphrase, NULL) : NULL;

    if (key == NULL)
        status = error_set(error, EINVAL,
                           "it has no private key in PEM without a passphrase; check tls.key");
    else if (X509_check_private_key(SSL_CTX_get0_certificate(context), key) != 1)
        status = error_set(error, EINVAL, "it is not the key of the first certificate in tls.cert");
    else if (SSL_CTX_use_PrivateKey(context, key) != 1)
        status = error_set(error, EINVAL, "cannot use it: %s", certificates_take_error());
    EVP_PKEY_free(key);
    BIO_free(source);
    secret_forget(&file);
    return status;
}

static int verify_clients(SSL_CTX *context, const struct config *config, struct error *error)
{
    STACK_OF(X509_NAME) *names = SSL_load_client_CA_file(config->tls_client_ca);

    SSL_CTX_set_client_CA_list(context, names);
    if (names == NULL || SSL_CTX_load_verify_file(context, config->tls_client_ca) != 1)
        return error_set(error, EINVAL, "cannot use it as PEM certificates: %s",
                         ERR_peek_error() != 0 ? certificates_take_error() : "it has none");
    SSL_CTX_set_verify(context,
                       SSL_VERIFY_PEER |
                           (config->tls_client_cert_optional ? 0 : SSL_VERIFY_FAIL_IF_NO_PEER_CERT),
                       NULL);
    return 0;
}

/* No session is resumed, so each connection is judged by the certificates of its own time. */
static void set_policy(SSL_CTX *context, const struct config *config)
{
    long version = strcmp(config->tls_version_min, "1.3") == 0 ? TLS1_3_VERSION : TLS1_2_VERSION;

    /* The system's openssl.cnf may ask for more. */
    if (SSL_CTX_get_min_proto_version(context) < version)
        SSL_CTX_set_min_proto_version(context, version);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                     SSL_OP_NO_TICKET | SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_default_passwd_cb(context, give_no_passphrase);
}

static int configure(SSL_CTX *context, const struct config *config, struct error *error)
{
    bool has_key_file = config->tls_key[0] != '\0';
    const char *const *key_path = has_key_file ? &config->tls_key : &config->tls_cert;

    set_policy(context, config);
    if (SSL_CTX_set_cipher_list(context, config->tls_ciphers) != 1) {
        error_format(error, "%s; try it with openssl ciphers", certificates_take_error());
        return blame(config, "ciphers", &config->tls_ciphers, error);
    }
    if (use_chain(context, config->tls_cert, error) != 0)
        return blame(config, "cert", &config->tls_cert, error);
    if (use_key(context, *key_path, error) != 0)
        return blame(config, has_key_file ? "key" : "cert", key_path, error);
    if (config->tls_client_ca[0] != '\0' && verify_clients(context, config, error) != 0)
        return blame(config, "client_ca", &config->tls_client_ca, error);
    return 0;
}

SSL_CTX *certificates_load(const struct config *config, struct error *error)
{
    ERR_clear_error();

    SSL_CTX *context = SSL_CTX_new(TLS_server_method());

    if (context == NULL) {
        error_format(error, "cannot start OpenSSL: %s", certificates_take_error());
    } else if (configure(context, config, error) != 0) {
        SSL_CTX_free(context);
        context = NULL;
    }
    ERR_clear_error();
    return context;
}
