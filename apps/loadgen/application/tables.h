/* The main thread's work on an application's tables, before and after its clients run. */
#pragma once

#include "loadgen/run.h"

/* Prints the schema or the [statement] sections, as --print asks. */
void tables_print(const struct options *options, FILE *out);

/* Makes the tables and their rows anew; or with --no-load, checks that they are there. */
void tables_prepare(struct run *run);

/* Counts the conditions that the database breaks, and the transactions that it lacks or repeats. */
void tables_check(struct run *run);
