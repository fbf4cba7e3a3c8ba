/* A server's URL: scheme://[user[:password]@][host][:port][/database][?name=value&...] */
#pragma once

#include "base/error.h"

#include <stdio.h>

/* The parts, still percent-encoded. One that is not there is empty. */
struct url {
    struct span user;
    struct span password;
    struct span hosts; /* all that is between the password and the path */
    struct span database;
    struct span query;
};

/* No error of this module repeats any of the URL, since a password may have strayed into it. */
int url_split(const char *text, struct url *url, struct error *error);

/* Splits "host:port" or "[IPv6]:port". The port is 0 if there is none. */
int url_split_host(struct span hosts, struct span *host, uint16_t *port, struct error *error);

/* Takes the next name=value off a query. Returns false at its end. */
bool url_next_option(struct span *query, struct span *name, struct span *value);

/* Decodes a part into a terminated string of at most `size` bytes. */
int url_decode(struct span part, char *text, size_t size, struct error *error);

#define URL_HIDDEN "***"

/* Prints that for each password or token, and for all of a URL that cannot be taken apart. */
void url_print_without_secrets(const char *text, FILE *out);
