/* The contents of a file of passwords, or of a private key. */
#pragma once

#include "base/error.h"

#define SECRET_BYTES_MAX MIB

struct secret {
    char *bytes;
    size_t length;
};

/* Refuses a file that anybody can write to, and warns of one that anybody can read. */
int secret_read(struct secret *secret, const char *path, struct error *error);

/* Wipes and frees what was read. */
void secret_forget(struct secret *secret);
