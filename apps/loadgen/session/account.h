/*
 * A key as a transaction sees it. Its value is a balance in decimal, a space, and a piece (see
 * value.h) whose letters depend on the balance too. So a value that reads well is one that was
 * made.
 */
#pragma once

#include "base/config.h"
#include "loadgen/check/history.h"
#include "loadgen/value.h"

#define OPENING_BALANCE 1000
/* A value is at most this much longer than its piece. */
#define ACCOUNT_OVERHEAD_BYTES 21

struct account {
    uint32_t key;
    uint32_t version; /* of what was read; VERSION_MISSING until then */
    uint64_t balance; /* what was read, and then what is to be written */
    size_t name_length;
    char name[KEY_BYTES_MAX];
};

static inline struct span account_name(const struct account *account)
{
    return (struct span){account->name, account->name_length};
}

size_t account_value_bytes(const struct account *account, const struct value_format *format);

/* Returns the end of what it wrote. */
char *account_write(const struct account *account, const struct value_format *format,
                    uint32_t version, char *out);

/* Sets the balance and the version, which may be VERSION_FOREIGN. */
void account_read(struct account *account, const struct value_format *format, struct span value);
