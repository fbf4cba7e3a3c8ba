/* The MongoDB back end. docs/mongodb.md describes it. */
#pragma once

#include "db/db.h"

int mongo_open(const struct db_request *request, struct db **db, struct error *error);
