/* What the files of the SQLite driver share. */
#pragma once

#include "db/sql/driver.h"

#include <sqlite3.h>

#define SQLITE_NUMBER_BYTES 32

extern const struct sql_catalog sqlite_catalog;
extern const struct sql_types sqlite_types;

/* Chooses the most natural type that the column gives back unchanged. It can hold any bytes. */
sql_fitter sqlite_fit;

void sqlite_write_match(struct sql_table *table);
