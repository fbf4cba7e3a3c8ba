/* A database's password, from wherever its section says that it is. */
#pragma once

#include "base/config.h"

#define PASSWORD_BYTES_MAX 4096

struct password {
    char text[PASSWORD_BYTES_MAX + 1]; /* empty if there is none */
};

/*
 * Takes it from password_file, or else password_env, or else the URL's "user:password@". A file is
 * read anew each time, so a changed password needs no restart.
 */
int password_read(const struct database_config *config, struct password *password,
                  struct error *error);

/* Call it when the driver has its own copy. */
void password_forget(struct password *password);
