/* The accounts of the cache-aside workload, in a SQLite file. Each thread opens its own handle. */
#pragma once

#include "account.h"

struct database;

/* Creates the file and its table `loadgen_accounts` if they are missing. */
struct database *database_open(const char *path, const struct value_format *format,
                               struct error *error);
/* Accepts NULL. */
void database_close(struct database *database);

/* After one of the functions below has returned a negative errno. */
const struct error *database_error(const struct database *database);

/* Reads the accounts whose version is VERSION_MISSING, all at one moment. */
int database_read_missing(struct database *database, struct account *accounts, unsigned count);

/* One handle writes at a time, so this waits for any other to end its transaction. */
int database_begin(struct database *database);
int database_write(struct database *database, const struct account *accounts, unsigned count,
                   uint32_t version);
int database_commit(struct database *database);
/* Does nothing unless a transaction has begun. */
void database_roll_back(struct database *database);
