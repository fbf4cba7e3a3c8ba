#include "db/password.h"

#include "base/url.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int from_file(const char *path, struct password *password, struct error *error)
{
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    ssize_t length = file >= 0 ? read(file, password->text, sizeof(password->text)) : -1;
    int status = length < 0 ? error_from_errno(error, "cannot read password_file %s", path) : 0;
    size_t end = 0;

    if (file >= 0)
        close(file);
    /* To a caller, -ENOENT would mean a database that is yet to be made. */
    if (status != 0)
        return -EACCES;
    while (end < (size_t)length && password->text[end] != '\n' && password->text[end] != '\r')
        end++;
    if (end == 0 || end > PASSWORD_BYTES_MAX || memchr(password->text, '\0', end) != NULL)
        return error_set(error, EINVAL,
                         "the first line of password_file %s must be text of 1 to %d bytes", path,
                         PASSWORD_BYTES_MAX);
    password->text[end] = '\0';
    return 0;
}

/* The variable's name is not repeated: somebody will put the password itself there. */
static int from_environment(const char *name, struct password *password, struct error *error)
{
    const char *value = getenv(name);

    if (value == NULL || value[0] == '\0' || strlen(value) > PASSWORD_BYTES_MAX)
        return error_set(error, EINVAL,
                         "the variable that password_env names must be set, to 1 to %d bytes",
                         PASSWORD_BYTES_MAX);
    memcpy(password->text, value, strlen(value) + 1);
    return 0;
}

int password_read(const struct database_config *config, struct password *password,
                  struct error *error)
{
    struct url url;

    if (config->password_file[0] != '\0')
        return from_file(config->password_file, password, error);
    if (config->password_env[0] != '\0')
        return from_environment(config->password_env, password, error);

    int status = url_split(config->url, &url, error);

    return status == 0 ? url_decode(url.password, password->text, sizeof(password->text), error)
                       : status;
}

void password_forget(struct password *password)
{
    explicit_bzero(password, sizeof(*password));
}
