/*
 * The first words on a connection that needs TLS or a password. It asks for the version, and logs
 * in only if that is refused, since a server without passwords would store the login as an item.
 */
#pragma once

#include "credentials/users.h"

#define LOGIN_PROBE SPAN("version\r\n")

struct login {
    char request[USER_BYTES_MAX + USER_PASSWORD_BYTES_MAX + 32];
    size_t length; /* 0 without a user */
};

int login_load(struct login *login, const char *user, const char *password_path,
               struct error *error);

/*
 * Takes a line from the server. Returns why the connection is of no use, or NULL with `*next` set
 * to what to send, which is empty once the server has let the client in.
 */
const char *login_hear(const struct login *login, struct span line, struct span *next);
