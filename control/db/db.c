/* Chooses the back end for a URL. */
#include "db/db.h"

#include "db/mongo/mongo.h"
#include "db/sql/driver.h"

#include <string.h>

static const struct {
    const char *scheme;
    int (*open)(const struct db_request *request, struct db **db, struct error *error);
} back_ends[] = {
    {.scheme = "sqlite:", .open = sqlite_open},
    {.scheme = "mysql://", .open = mariadb_open},
    {.scheme = "mariadb://", .open = mariadb_open},
    {.scheme = "postgresql://", .open = postgres_open},
    {.scheme = "postgres://", .open = postgres_open},
    {.scheme = "mongodb://", .open = mongo_open},
    {.scheme = "mongodb+srv://", .open = mongo_open},
};

int db_open(const struct db_request *request, struct db **db, struct error *error)
{
    *db = NULL;
    for (size_t i = 0; i < ARRAY_LENGTH(back_ends); i++) {
        const char *scheme = back_ends[i].scheme;

        if (strncasecmp(request->config->url, scheme, strlen(scheme)) == 0)
            return back_ends[i].open(request, db, error);
    }
    /* The URL is not repeated, because it may hold a password. */
    return error_set(error, EINVAL,
                     "its url is of a kind that this release does not support; it must start with "
                     "sqlite:, mysql://, postgresql:// or mongodb://");
}

void db_close(struct db **db)
{
    if (*db != NULL)
        (*db)->operations->close(*db);
    *db = NULL;
}
