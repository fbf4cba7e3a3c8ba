/* A password file: lines of "user:password", as for memcached's -Y. Only digests are kept. */
#pragma once

#include "base/error.h"

#include <openssl/sha.h>

#define USERS_MAX 256
#define USER_BYTES_MAX 255
#define USER_PASSWORD_BYTES_MAX 255

/* Of a name and a password together. */
struct login_digest {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
};

struct users {
    size_t count;
    struct login_digest digests[USERS_MAX];
};

/* The caller frees the result. An error names a line, and never quotes it. */
struct users *users_parse(struct span text, struct error *error);

/* Returns false if no user could have them. */
bool users_digest(struct span user, struct span password, struct login_digest *digest);

/* Takes the same time whichever user matches, if any. */
bool users_include(const struct users *users, const struct login_digest *digest);
