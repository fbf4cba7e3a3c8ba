#include "sql_address.h"

#include "base/url.h"

#include <errno.h>
#include <string.h>

int sql_address_parse(const char *text, struct sql_address *address, struct error *error)
{
    struct url url;
    struct span host;

    if (strncmp(text, "mysql://", strlen("mysql://")) != 0)
        return error_set(error, EINVAL, "expected mysql://USER@HOST:PORT/DATABASE");
    if (url_split(text, &url, error) != 0 ||
        url_split_host(url.hosts, &host, &address->port, error) != 0 ||
        url_decode(host, address->host, sizeof(address->host), error) != 0 ||
        url_decode(url.user, address->user, sizeof(address->user), error) != 0 ||
        url_decode(url.password, address->password, sizeof(address->password), error) != 0 ||
        url_decode(url.database, address->database, sizeof(address->database), error) != 0)
        return -EINVAL;
    if (url.database.length == 0 || url.query.length > 0)
        return error_set(error, EINVAL, "the URL must end with the name of a database");
    return 0;
}
