#include "credentials/credentials.h"

#include "credentials/certificates.h"
#include "credentials/secret.h"
#include "credentials/users.h"

#include <errno.h>
#include <openssl/ssl.h>
#include <stdlib.h>

void credentials_init(struct credentials *credentials)
{
    *credentials = (struct credentials){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void credentials_destroy(struct credentials *credentials)
{
    free(credentials->users);
    SSL_CTX_free(credentials->tls);
    pthread_mutex_destroy(&credentials->lock);
}

static struct users *load_users(const struct config *config, struct error *error)
{
    struct secret file;
    struct users *users = NULL;

    if (secret_read(&file, config->auth_file, error) == 0) {
        users = users_parse((struct span){file.bytes, file.length}, error);
        secret_forget(&file);
    }
    if (users == NULL) {
        error_prefix(error, "auth.file %s", config->auth_file);
        config_blame(config, &config->auth_file, error);
    }
    return users;
}

static void swap_contents(struct credentials *in_use, struct credentials *other)
{
    struct users *users = in_use->users;
    SSL_CTX *tls = in_use->tls;

    pthread_mutex_lock(&in_use->lock);
    in_use->users = other->users;
    in_use->tls = other->tls;
    pthread_mutex_unlock(&in_use->lock);
    other->users = users;
    other->tls = tls;
}

int credentials_load(struct credentials *credentials, const struct config *config,
                     struct error *error)
{
    struct credentials fresh;

    credentials_init(&fresh);

    bool is_whole =
        (!config_has_auth(config) || (fresh.users = load_users(config, error)) != NULL) &&
        (!config_has_tls(config) || (fresh.tls = certificates_load(config, error)) != NULL);

    if (is_whole)
        swap_contents(credentials, &fresh);
    credentials_destroy(&fresh);
    return is_whole ? 0 : -EINVAL;
}

int credentials_check(const struct config *config, struct error *error)
{
    struct credentials trial;

    credentials_init(&trial);

    int status = credentials_load(&trial, config, error);

    credentials_destroy(&trial);
    return status;
}

bool credentials_admit(struct credentials *credentials, struct span user, struct span password)
{
    struct login_digest digest;

    if (!users_digest(user, password, &digest))
        return false;
    pthread_mutex_lock(&credentials->lock);

    bool is_known = credentials->users != NULL && users_include(credentials->users, &digest);

    pthread_mutex_unlock(&credentials->lock);
    return is_known;
}

SSL *credentials_begin_tls(struct credentials *credentials)
{
    pthread_mutex_lock(&credentials->lock);

    SSL *ssl = SSL_new(credentials->tls);

    pthread_mutex_unlock(&credentials->lock);
    return ssl;
}
