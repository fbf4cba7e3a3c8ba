#include "login.h"

#include "credentials/secret.h"
#include "loadgen/spell.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static int compose(struct login *login, const char *user, struct span password, struct error *error)
{
    while (password.length > 0 && (password.bytes[password.length - 1] == '\n' ||
                                   password.bytes[password.length - 1] == '\r'))
        password.length--;
    if (password.length == 0 || password.length > USER_PASSWORD_BYTES_MAX ||
        memchr(password.bytes, '\n', password.length) != NULL ||
        memchr(password.bytes, '\0', password.length) != NULL)
        return error_set(error, EINVAL, "it must hold one line of 1 to %d bytes",
                         USER_PASSWORD_BYTES_MAX);
    login->length = (size_t)snprintf(
        login->request, sizeof(login->request), "set login 0 0 %zu\r\n%s %.*s\r\n",
        strlen(user) + 1 + password.length, user, (int)password.length, password.bytes);
    ASSERT(login->length < sizeof(login->request));
    return 0;
}

int login_load(struct login *login, const char *user, const char *password_path,
               struct error *error)
{
    struct secret secret = {0};
    int status = secret_read(&secret, password_path, error);

    if (status == 0)
        status = compose(login, user, (struct span){secret.bytes, secret.length}, error);
    if (status != 0)
        error_prefix(error, "--password-file %s", password_path);
    secret_forget(&secret);
    return status;
}

const char *login_hear(const struct login *login, struct span line, struct span *next)
{
    *next = (struct span){0};
    if (take(&line, SPAN("VERSION ")) || take(&line, SPAN("STORED")))
        return NULL;
    if (take(&line, SPAN("CLIENT_ERROR authentication failure")))
        return "it refused the user or the password";
    if (!take(&line, SPAN("CLIENT_ERROR unauthenticated")))
        return "it does not answer as memcached does";
    if (login->length == 0)
        return "it wants a login; give --user and --password-file";
    *next = (struct span){login->request, login->length};
    return NULL;
}
