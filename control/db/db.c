/* Chooses the back end for a URL. */
#include "db/db.h"

#include "db/sqlite.h"

#include <errno.h>
#include <string.h>

static const struct {
    const char *scheme;
    int (*open)(const char *name, const char *address, enum db_access access, unsigned patience_ms,
                struct db **db, struct error *error);
} back_ends[] = {
    {"sqlite:", sqlite_open},
};

int db_open(const struct database_config *config, enum db_access access, unsigned patience_ms,
            struct db **db, struct error *error)
{
    *db = NULL;
    for (size_t i = 0; i < ARRAY_LENGTH(back_ends); i++) {
        size_t length = strlen(back_ends[i].scheme);

        if (strncasecmp(config->url, back_ends[i].scheme, length) == 0)
            return back_ends[i].open(config->name, config->url + length, access, patience_ms, db,
                                     error);
    }
    /* The URL is not repeated, because it may hold a password. */
    return error_set(error, EINVAL,
                     "its url is of a kind that this release does not support; use sqlite:FILE");
}

void db_close(struct db **db)
{
    if (*db != NULL)
        (*db)->operations->close(*db);
    *db = NULL;
}
